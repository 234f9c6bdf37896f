"""What the latest periods of a reporting triangle will add up to."""

import functools
import warnings
from collections import Counter
from typing import Any, Literal

import jax
import numpy as np

from jaxur.data import Triangle
from jaxur.delay import GDM
from jaxur.delay.fitted import draw_missed
from jaxur.delay.fitting import (
    AnyModel,
    Covariates,
    Plan,
    Stratum,
    make_jobs,
    reporting_path,
    run_jobs,
)
from jaxur.delay.results import Nowcast
from jaxur.engine.progress import progress_bar
from jaxur.errors import InputError, JaxurWarning, whole_number
from jaxur.status import Status

_REMEDIES: dict[str, str] = {
    Status.NO_REPORTS: "No cell of theirs is in, so their draws are NaN.",
    Status.NOT_CONVERGED: "Their incomplete periods are NaN. "
    "Try a simpler model, such as GDM(drift=None) or ChainLadder().",
    Status.NOT_MIXED: "Do not rely on their draws: see `diagnostics`, and raise draws= and warmup=.",
}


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
    """Draw each period's eventual total, and those of `horizon` more periods, under `model` (by default `GDM()`).

    `covariates` are for the model's formulas, and cover the forecast too. There are 2,000 `draws` by default. With
    `method="nuts"` there are 4,000, shared among `chains`, each after `warmup` steps. `chunk_size` strata are fitted
    together under `vmap`.
    """
    triangle, model = as_triangle(triangle), GDM() if model is None else model
    horizon, seed = whole_number("horizon", horizon, 0), whole_number("seed", seed, 0)
    draws = count_draws(method, draws)
    path = reporting_path(model, triangle, horizon) if isinstance(model, AnyModel) else None
    jobs = make_jobs(model, triangle, horizon, covariates, path, seed)
    shares = _reporting_draws(model, path, draws, seed)
    sampler = choose_sampler(method, draws, chains, warmup)
    chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size)
    with progress_bar("Nowcasting", len(jobs), progress) as advance:
        strata = [x for group in run_jobs(jobs, Plan.of(jobs, draws, chunk_size, sampler), advance) for x in group]

    totals = assemble(triangle, horizon, draws, strata)
    true = None if shares is None else _true_counts(totals, strata, shares, seed)
    warn_of_failures([stratum.status for stratum in strata], "series")
    _warn_of_unseen_delays(triangle, model)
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
    from jaxur.delay.nuts import sample_posterior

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


def warn_of_failures(statuses: list[str], what: str) -> None:
    for status, count in Counter(statuses).items():
        if status != Status.CONVERGED:
            message = f"{count:,} of {len(statuses):,} {what} have the status {status!r}. {_REMEDIES[status]}"
            warnings.warn(message, JaxurWarning, stacklevel=3)


def _warn_of_unseen_delays(triangle: Triangle, model: AnyModel) -> None:
    reached = int((~np.isnan(triangle.counts)).sum(axis=2).max()) - 1
    if reached < triangle.max_delay:
        assumption = "to be empty" if type(model).__name__ == "ChainLadder" else "to follow on from those seen"
        warnings.warn(
            f"No period is old enough to show delays {reached + 1} to {triangle.max_delay}. They are taken "
            f"{assumption}, which the data cannot check.",
            JaxurWarning,
            stacklevel=3,
        )


def _reporting_draws(model: AnyModel, path: np.ndarray | None, draws: int, seed: int) -> np.ndarray | None:
    """π as (draw or 1, series or 1, time or 1). The counts say nothing about it, so its prior is its posterior."""
    if model.reporting is None or path is not None:
        return None if path is None else path[None]
    with jax.enable_x64(True):
        shares = np.asarray(model.reporting.sample(jax.random.key(seed), (draws,)), float)
    if shares.ndim != 1 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError("The prior for reporting must be that of one number between 0 and 1, such as Beta(43, 957).")
    return shares[:, None, None]


def _true_counts(totals: np.ndarray, strata: list[Stratum], shares: np.ndarray, seed: int) -> np.ndarray:
    true, shares = np.full(totals.shape, np.nan), np.broadcast_to(shares, totals.shape)
    for row, stratum in enumerate(strata):
        if stratum.fitted is None:
            continue
        # Before the fitted window nothing is assumed of the mean: this is the limit of Jeffreys' prior.
        mean, size = np.full(totals[:, row].shape, np.inf), np.full(totals[:, row].shape, 0.5)
        first = stratum.fitted.first
        for whole, part in zip((mean, size), stratum.fitted.total_law(), strict=True):
            whole[:, first:] = part[stratum.source, : totals.shape[2] - first]
        rng = np.random.default_rng((seed, row, 1))
        true[:, row] = totals[:, row] + draw_missed(rng, totals[:, row], mean, size, shares[:, row])
    return true
