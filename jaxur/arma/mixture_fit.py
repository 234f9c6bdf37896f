"""The iterative mixture estimator of Moriña, Fernández-Fontelo, Cabaña and Puig, with its bootstrap.

It labels each point by a mixture of two normals, which ignores the order of the points. An ARMA fit to each group
gives q as the ratio of their means, and a new start for the mixture. When q and ω settle, the misreported points are
divided by q and a last ARMA is fitted. It is here for comparison: `jaxur.fit` is the more accurate.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
import pandas as pd

from jaxur.arma import MisreportedARMA
from jaxur.arma.fitting import tuning
from jaxur.arma.fitting.mixture import TwoNormals, fit_two_normals
from jaxur.arma.fitting.screening import regress
from jaxur.data import Panel
from jaxur.engine.running.chunks import map_chunks, put
from jaxur.engine.running.keys import Stream, key_data
from jaxur.engine.running.progress import progress_bar
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, JaxurWarning, whole_number
from jaxur.inference.problem import Problem
from jaxur.inference.refusals import refuse
from jaxur.inference.search import search
from jaxur.inference.simulation import draw_paths
from jaxur.model import Refusal, Series
from jaxur.results.bootstrap import Bootstrap
from jaxur.results.fit import Fit
from jaxur.results.saving import Saveable
from jaxur.results.tables import tidy
from jaxur.status import Status

_MESSAGES = {
    Status.DEGENERATE: "The mixture collapsed onto one value, or its means gave no factor q in the given direction.",
    Status.NOT_CONVERGED: (
        "The rounds did not settle, as when the groups of points overlap, or one is too small or too regular for an "
        "ARMA fit. The likelihood's fit may still work."
    ),
}


@stored("mixture_fit", "estimates status message misreported true panel bootstrap")
@dataclasses.dataclass(frozen=True, eq=False)
class MixtureFit(Saveable):
    """Tables have a row a series. `misreported` holds the labels (series, time), and `true` the rescaled series."""

    estimates: pd.DataFrame
    status: pd.Series
    message: pd.Series
    misreported: np.ndarray
    true: np.ndarray
    panel: Panel
    bootstrap: Bootstrap | None

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """series, parameter, estimate and status; after a bootstrap also bias, std_error, lower, upper and failures."""
        axes = {"series": self.estimates.index, "parameter": self.estimates.columns}
        table = self.bootstrap.summary(level) if self.bootstrap else tidy(axes, estimate=self.estimates.to_numpy())
        return table.assign(status=np.repeat(self.status.to_numpy(), self.estimates.shape[1]))

    def reconstruct(self) -> pd.DataFrame:
        """series, time, reported, misreported, true."""
        axes = {"series": self.panel.names, "time": self.panel.times}
        return tidy(axes, reported=self.panel.values, misreported=self.misreported, true=self.true)

    def __repr__(self) -> str:
        table = self.estimates.assign(status=self.status).to_string(max_rows=20, float_format="{:.4g}".format)
        return f"Iterative mixture estimates of {len(self.estimates):,} series\n{table}"


class _Estimate(NamedTuple):
    table: pd.DataFrame
    status: np.ndarray
    misreported: np.ndarray


class _PlainARMA(MisreportedARMA):
    """Fitted with ω fixed at 0, where zeros do no harm."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)

    def refusals(self, batch: Series) -> list[Refusal]:
        return [refusal for refusal in super().refusals(batch) if refusal.status != Status.EXACT_ZEROS]

    def chunk_size(self, series: int) -> int:
        return 16


def fit_mixture(
    model: MisreportedARMA,
    data: Any,
    *,
    replicates: int = 500,
    resampling: Literal["stationary", "parametric"] = "stationary",
    seed: int = 0,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    progress: bool | None = None,
) -> MixtureFit:
    """Estimate a misreported ARMA model as the authors' package MisRepARMA does.

    The terms of the mean's formula are taken out by least squares first, and count as fully reported.

    Args:
        model: The orders, the direction of the misreporting and the mean's formula.
        data: Values in any form that `fit` takes.
        replicates: The size of the bootstrap, or 0 for none.
        resampling: "stationary" joins blocks of random length from the series. "parametric" simulates from the
            estimates.
        seed: The seed of the random draws.
        covariates: Values for the model's formulas, by name.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        A `MixtureFit`, with the `estimates`, the periods that were `misreported`, and the rescaled `true` series.

    Example:
        >>> model = jaxur.MisreportedARMA(1, 0)
        >>> truth = dict(ar1=0.7, mean=10, variance=1, omega=0.3, q=0.3)
        >>> values = jaxur.simulate(model, truth, length=300).reported[0]
        >>> mixture = jaxur.fit_mixture(model, values, replicates=0)
        >>> round(mixture.estimates["q"].item(), 1)
        0.3
    """
    if not isinstance(model, MisreportedARMA):
        raise InputError("fit_mixture takes a model such as jaxur.MisreportedARMA(1, 0).")
    if resampling not in ("stationary", "parametric"):
        raise InputError(f"resampling is {resampling!r}; it must be 'stationary' or 'parametric'.")
    replicates = whole_number("replicates", replicates, least=0) and whole_number("replicates", replicates, least=2)
    problem = Problem.bind(_PlainARMA(model.p, model.r, model.direction, model.mean), data, None, covariates)
    panel, names = problem.panel, problem.names
    if "mean" not in names and "mean.intercept" not in names:
        raise InputError(f"The mixture estimator needs an intercept in the mean, which {model.mean!r} lacks.")
    status, message = refuse(problem, problem.cases(np.arange(len(panel))))
    terms, slopes = _terms(problem)
    values = np.where((status == "")[:, None], panel.values - terms, np.nan)
    found = _estimate(model, values)
    status = np.where(status == "", found.status, status)
    message = np.array([given or _MESSAGES.get(kind, "") for kind, given in zip(status, message, strict=True)])
    fitted = np.flatnonzero(status == Status.CONVERGED)
    if len(fitted) < len(panel):
        warnings.warn(
            f"The mixture estimator failed on {len(panel) - len(fitted):,} of {len(panel):,} series: see their status.",
            JaxurWarning,
            2,
        )

    estimates = pd.DataFrame(_with_slopes(found.table, slopes, names), panel.names, pd.Index(names, name="parameter"))
    draws = np.full((len(panel), replicates, len(names)), np.nan)
    with progress_bar("Bootstrapping the mixture estimator", len(fitted), progress if replicates else False) as advance:
        for row in fitted.tolist() if replicates else ():
            stream = int(problem.streams[row])
            if resampling == "stationary":
                copies = _stationary_copies(
                    values[row], replicates, np.random.default_rng([*key_data(seed, Stream.MIXTURE)[0], stream])
                )
            else:
                copies = _simulated_copies(model, found.table.iloc[row], values[row], replicates, seed, stream)
            again = problem.take(np.full(replicates, row), copies + terms[row])
            new_terms, new_slopes = _terms(again)
            draws[row] = _with_slopes(_estimate(model, again.panel.values - new_terms).table, new_slopes, names)
            advance(1)
    true = terms + values / np.where(found.misreported, found.table[["q"]], 1.0) + 0 * found.table[["q"]].to_numpy()
    labelled = (
        pd.Series(x, panel.names, name=name, dtype=str) for name, x in (("status", status), ("message", message))
    )
    return MixtureFit(
        estimates,
        next(labelled),
        next(labelled),
        found.misreported,
        true,
        panel,
        Bootstrap(draws, estimates) if replicates else None,
    )


def _terms(problem: Problem) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The least-squares fit of the mean without its intercept, and its coefficients."""
    series, columns = problem.series, [parameter.name for parameter in problem.free if parameter.design]
    if not columns:
        return np.zeros_like(series.values), {}
    regression = regress(series)
    slopes = (regression.of_values - regression.of_offset)[:, 1:]
    terms = (series.designs["mean"][..., 1:] @ slopes[..., None])[..., 0] + series.known.get("mean.offset", 0.0)
    return terms, dict(zip(columns[1:], slopes.T, strict=True))


def _with_slopes(table: pd.DataFrame, slopes: dict[str, np.ndarray], names: list[str]) -> np.ndarray:
    full = table.assign(**slopes, **{"mean.intercept": table["mean"]})[names].to_numpy()
    return np.where(table[["q"]].notna(), full, np.nan)


def _estimate(model: MisreportedARMA, values: np.ndarray) -> _Estimate:
    side, seen = int(model.direction == "over"), ~np.isnan(values)
    mixture, lower = _first_mixture(values)
    with np.errstate(all="ignore"):
        omega, q = mixture.weight[:, side].copy(), mixture.mean[:, side] / mixture.mean[:, 1 - side]
    status = np.where(np.isfinite(omega), Status.CONVERGED, Status.DEGENERATE).astype(object)
    labels, rows = np.zeros_like(seen), np.flatnonzero(np.isfinite(omega))
    for _ in range(tuning.MIXTURE_ROUNDS):
        if not rows.size:
            break
        labels[rows] = seen[rows] & (np.abs(side - lower[rows]) >= 0.5)
        groups = np.concatenate([np.where(labels[rows] == label, values[rows], np.nan) for label in (True, False)])
        means, variances = _plain_fit(model, groups)[["mean", "variance"]].to_numpy().T.reshape(2, 2, -1)
        with np.errstate(all="ignore"):
            new_q = np.where(means[0] / means[1] >= 0, means[0] / means[1], np.sqrt(variances[0] / variances[1]))
        start = TwoNormals(np.c_[omega[rows], 1 - omega[rows]], means.T, _mean_and_sd(groups)[1].reshape(2, -1).T)
        mixture, lower[rows], settled = map_chunks(fit_two_normals, (), (values[rows], start), chunk_size=4)
        moved = np.hypot(new_q - q[rows], mixture.weight[:, side] - omega[rows])
        status[rows] = np.select(
            [np.isnan(new_q), np.isnan(moved), (moved >= tuning.MIXTURE_SETTLED) | ~settled],
            [Status.NOT_CONVERGED, Status.DEGENERATE, Status.NOT_CONVERGED],
            Status.CONVERGED,
        )
        omega[rows], q[rows], rows = mixture.weight[:, side], new_q, rows[moved >= tuning.MIXTURE_SETTLED]

    status[(status == Status.CONVERGED) & ~((q > 1) if side else (q > 1e-6) & (q < 1))] = Status.DEGENERATE
    q[status != Status.CONVERGED] = np.nan
    table = _plain_fit(model, values / np.where(labels | np.isnan(q)[:, None], q[:, None], 1.0)).assign(
        omega=omega, q=q
    )
    status[(status == Status.CONVERGED) & table["mean"].isna()] = Status.NOT_CONVERGED
    table[status != Status.CONVERGED] = np.nan
    return _Estimate(table, status, labels & (status == Status.CONVERGED)[:, None])


def _first_mixture(values: np.ndarray) -> tuple[TwoNormals, np.ndarray]:
    """From the authors' start, ω = q = ½. That can end with one wide law over both groups, and is then replaced by
    the mixture that starts from a split at the mean."""
    mean, sd = (moment[:, None] for moment in _mean_and_sd(values))
    halves = np.full((len(values), 2), 0.5)
    starts = (
        TwoNormals(halves, mean / [1, 0.75], sd / [1, 0.625**0.5]),
        TwoNormals(halves, mean + sd * [-1, 1], sd * halves),
    )
    usual, split = (map_chunks(fit_two_normals, (), (values, start), chunk_size=4)[:2] for start in starts)

    def log_likelihood(mixture: TwoNormals) -> np.ndarray:
        weight, mean, sd = (part.T[..., None] for part in mixture)
        with np.errstate(invalid="ignore", divide="ignore"):
            terms = np.logaddexp(*(np.log(weight / sd) - 0.5 * ((values - mean) / sd) ** 2))
        return terms.sum(axis=1, where=~np.isnan(values))

    replaced = log_likelihood(split[0]) > log_likelihood(usual[0]) + tuning.CLEARLY_BETTER
    put(usual, replaced, jax.tree.map(lambda part: part[replaced], split))
    return usual


def _plain_fit(model: MisreportedARMA, values: np.ndarray) -> pd.DataFrame:
    plain = _PlainARMA(model.p, model.r, memory=1 if model.r or model.p > 1 else None)
    problem = Problem.bind(plain, values, {"omega": 0.0, "q": 1.0})
    return Fit(problem, search(problem, lambda _: None)).estimates


def _mean_and_sd(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    frame = pd.DataFrame(values)
    return frame.mean(axis=1).to_numpy(), frame.std(axis=1).to_numpy()


def _stationary_copies(values: np.ndarray, replicates: int, rng: np.random.Generator) -> np.ndarray:
    """Politis and Romano's bootstrap, with the mean block length 3.15·n^(1/3) that the authors' package uses."""
    first, last = np.flatnonzero(~np.isnan(values))[[0, -1]]
    length = last + 1 - first
    periods = np.arange(length)
    block_start = np.maximum.accumulate(
        periods * (rng.random((replicates, length)) < 1 / (3.15 * length ** (1 / 3))), axis=1
    )
    origins = np.take_along_axis(rng.integers(length, size=(replicates, length)), block_start, axis=1)
    copies = np.full((replicates, len(values)), np.nan)
    copies[:, first : last + 1] = values[first + (origins + periods - block_start) % length]
    return copies


def _simulated_copies(
    model: MisreportedARMA, estimates: pd.Series, values: np.ndarray, replicates: int, seed: int, stream: int
) -> np.ndarray:
    source = MisreportedARMA(model.p, model.r, model.direction)  # type: ignore[arg-type]
    limits = source.parameters()[-1]
    params = estimates.to_dict() | {"q": np.clip(estimates["q"], limits.lower, limits.upper)}
    blank = Panel(np.full((replicates, len(values)), np.nan))
    streams = (stream * replicates + np.arange(replicates)) % 2**32
    return draw_paths(source, params, blank, seed, streams).reported + 0 * values
