"""What the latest periods of a reporting triangle will add up to."""

import functools
from typing import Any, Literal

import jax
import numpy as np

from jaxur.data import Triangle
from jaxur.data.screening import screened
from jaxur.delay import Ensemble
from jaxur.delay.ensemble.mixture import run_ensemble
from jaxur.delay.fitting.strata import (
    AnyModel,
    Covariates,
    FitSettings,
    Stratum,
    by_series,
    make_jobs,
    reporting_path,
    run_jobs,
)
from jaxur.delay.fitting.undated import imputation_noise, with_imputed_dates
from jaxur.delay.results.caveats import warn_of_failures, warn_of_limits
from jaxur.delay.results.nowcast import Nowcast
from jaxur.delay.results.true_counts import given_reporting, true_counts, with_reporting
from jaxur.engine.running.progress import progress_bar
from jaxur.errors import InputError, whole_number


def nowcast(
    triangle: Triangle | Any,
    model: AnyModel | None = None,
    *,
    method: Literal["laplace", "nuts"] = "laplace",
    horizon: int = 0,
    draws: int | None = None,
    seed: int = 0,
    covariates: Covariates = None,
    chains: int = 4,
    warmup: int = 300,
    chunk_size: int | None = None,
    progress: bool | None = None,
) -> Nowcast:
    """Draw the total that each period will come to, once its late reports are in.

    Args:
        triangle: A `Triangle`, or an array (time, delay) or (series, time, delay) with NaN in the cells to come.
        model: `Ensemble()` by default. Or `GDM()`, `GLM()`, `GLMPlus()` or `ChainLadder()`.
        method: "laplace" takes about a second a series. "nuts" samples the exact posterior, and takes minutes.
        horizon: How many further periods to forecast.
        draws: How many joint draws: by default 2,000, or 4,000 by NUTS.
        seed: A series' draws depend on this and on its name.
        covariates: Values for the model's formulas, which cover the forecast too.
        chains: How many chains share the draws of NUTS.
        warmup: How many steps each chain takes first.
        chunk_size: How many strata are fitted together under `vmap`. By default it suits the device.
        progress: Whether to show a progress bar. By default a terminal gets one.

    Returns:
        A `Nowcast`, whose `draws` are (draw, series, time). A series that failed has NaN there, and a `status`.

    Example:
        >>> import jaxur
        >>> ladder, truth = jaxur.ChainLadder(), {"mean": 200, "shares": [0.5, 0.3, 0.2]}
        >>> triangle = jaxur.simulate(ladder, truth, length=30).triangle
        >>> last = jaxur.nowcast(triangle, ladder).summary().iloc[-1]
        >>> bool(last.so_far < last.lower < last.upper)
        True
    """
    triangle, model = screened(as_triangle(triangle)), Ensemble() if model is None else model
    horizon, seed = whole_number("horizon", horizon, 0), whole_number("seed", seed, 0)
    draws = count_draws(method, draws)
    path = reporting_path(model, triangle, horizon) if isinstance(model, AnyModel) else None
    dated = with_imputed_dates(triangle)
    jobs = make_jobs(model, dated, horizon, covariates, path, seed)
    given = given_reporting(model, path, draws, seed)
    sampler = choose_sampler(method, draws, chains, warmup)
    chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size)
    with progress_bar("Nowcasting", len(jobs), progress) as advance:
        settings = FitSettings.of(jobs, draws, chunk_size, sampler)
        if isinstance(model, Ensemble):
            (strata,) = run_ensemble([(dated, jobs)], settings, advance)
        else:
            strata = by_series(jobs, [x for group in run_jobs(jobs, settings, advance) for x in group])

    totals = assemble(dated, horizon, draws, strata)
    if triangle.undated is not None:
        past = totals[:, :, : len(triangle.calendar)]
        past[:] = np.maximum(past + imputation_noise(triangle, draws, seed), 0)
    strata = with_reporting(model, dated, totals, strata, covariates, seed)
    warn_of_failures([stratum.status for stratum in strata], "series")
    warn_of_limits(triangle, model, strata)
    true = true_counts(totals, triangle.names, strata, given, seed)
    return Nowcast(triangle, model, method, totals, true, tuple(strata))


def as_triangle(data: Any) -> Triangle:
    if isinstance(data, Triangle):
        return data
    if not isinstance(data, np.ndarray | jax.Array | list):
        raise InputError(f"A Triangle is needed, not a {type(data).__name__}. Read a file or table with read_triangle.")
    return Triangle(data)


def count_draws(method: str, draws: int | None) -> int:
    """NUTS gets more, because its draws are correlated and R-hat needs long chains."""
    if draws is None:
        return 4000 if method == "nuts" else 2000
    return whole_number("draws", draws)


def choose_sampler(method: str, draws: int, chains: int, warmup: int) -> Any:
    if method not in ("laplace", "nuts"):
        raise InputError(f"method is {method!r}; it must be 'laplace' or 'nuts'.")
    if method == "laplace":
        return None
    from jaxur.delay.fitting.nuts import sample_posterior

    return functools.partial(sample_posterior, draws, whole_number("chains", chains), whole_number("warmup", warmup))


def assemble(triangle: Triangle, horizon: int, draws: int, strata: list[Stratum]) -> np.ndarray:
    """(draw, series, time): the totals of complete periods, and the draws of the others."""
    known = np.pad(
        np.where(triangle.complete, triangle.reported, np.nan), ((0, 0), (0, horizon)), constant_values=np.nan
    )
    totals = np.tile(known, (draws, 1, 1))
    for row, stratum in enumerate(strata):
        if stratum.fitted is not None and stratum.totals is not None:
            first = stratum.fitted.first
            unknown = np.flatnonzero(np.isnan(known[row]))
            totals[:, row, unknown] = stratum.totals[:, unknown - first]
    return totals
