"""A fit to counts that are themselves uncertain, as a nowcast's are.

The model is fitted to the median counts, and again to each of several draws. Intervals add the variance between those
fits to the variance within them, by Rubin's rules, and a forecast takes its paths from all of them.
"""

import dataclasses
import functools
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from jaxur.data import Panel, Triangle
from jaxur.engine.running.chunks import take
from jaxur.engine.running.keys import name_numbers
from jaxur.engine.running.progress import progress_bar
from jaxur.engine.storage.archive import Kind
from jaxur.engine.storage.kinds import announce
from jaxur.errors import tail_probability, whole_number
from jaxur.inference.execution import Execution
from jaxur.inference.problem import Problem
from jaxur.model import Derives, ask
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.estimates import Errors
from jaxur.results.fit import Fit
from jaxur.results.forecast import DRAWS, Forecast

IMPUTATIONS = 20
_LATEST = 5


@runtime_checkable
class Nowcasted(Protocol):
    """A nowcast, as the other families know it: `draws` (draw, series, time) of its triangle's totals."""

    @property
    def draws(self) -> np.ndarray: ...

    @property
    def triangle(self) -> Triangle: ...


class Completed(NamedTuple):
    """A nowcast's `median` counts, and `IMPUTATIONS` draws for each series in turn."""

    median: Panel
    draws: np.ndarray

    @classmethod
    def of(cls, nowcast: Nowcasted) -> "Completed":
        """The draws are spread evenly over the range of each series' latest level, which decides R and a forecast."""
        triangle = nowcast.triangle
        draws = np.round(nowcast.draws[:, :, : len(triangle.calendar)])
        median = np.quantile(draws, 0.5, axis=0, method="inverted_cdf")
        # In one order for all, the series' forecasts would be high or low together.
        strata = np.array([np.random.default_rng(n).permutation(IMPUTATIONS) for n in name_numbers(triangle.names)])
        ranks = ((strata + 0.5) * len(draws) / IMPUTATIONS).astype(int)
        levels = np.nansum(np.log1p(draws[..., -_LATEST:]) * np.arange(1, _LATEST + 1)[-draws.shape[2] :], axis=2)
        chosen = np.take_along_axis(np.argsort(levels, axis=0, kind="stable").T, ranks, axis=1)
        copies = draws[chosen, np.arange(len(median))[:, None]].reshape(-1, median.shape[1])
        panel = Panel(median, triangle.names, triangle.calendar, source=triangle.source)
        return cls(panel._with(codes=triangle.codes, _is_tallied=True), copies)


def counts_and_draws(data: Any) -> tuple[Any, np.ndarray | None]:
    """Data other than a nowcast have no draws."""
    if isinstance(data, Completed):
        return data
    return Completed.of(data) if isinstance(data, Nowcasted) else (data, None)


class ImputedFit(Fit):
    """`_copies` has up to `IMPUTATIONS` rows a series. Build one with `imputed`, which keeps the family's methods."""

    _central: Fit
    _copies: Fit

    def take(self, positions: Any) -> "ImputedFit":
        rows = self._rows(positions)
        return imputed(self._central.take(rows), self._copies.take(self._copy_rows[rows].ravel()))

    def update(self, data: Any, **options: Any) -> Fit:
        """As for any fit, but `data` may be a newer nowcast."""
        counts, draws = counts_and_draws(data)
        newer = self._central.update(counts, **options)
        return newer if draws is None else with_draws(newer, draws)

    def reconstruct(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        table, copies = (fit.reconstruct(level, **options) for fit in (self._central, self._copies))
        mean, *band = (self._by_series(copies[name].to_numpy()) for name in ("mean", "median", "lower", "upper"))
        pooled = _pooled(*band, level=level).reshape(3, -1)
        reported = np.nan_to_num(self._by_series(self._copies.panel.values).min(axis=1)).ravel()
        median, lower, upper = np.maximum(pooled, reported).round() if self.model.counts else pooled
        return table.assign(mean=mean.mean(axis=1).ravel(), median=median, lower=lower, upper=upper)

    def sample_paths(self, draws: int = DRAWS, *, seed: int = 0, **options: Any) -> np.ndarray:
        each = -(-whole_number("draws", draws) // IMPUTATIONS)
        parts = [
            self._copies.take(rows).sample_paths(each, seed=seed * IMPUTATIONS + k, **options)
            for k, rows in enumerate(self._usable.T)
        ]
        paths = np.stack(parts, axis=1).reshape(-1, *self.panel.values.shape)[:draws]
        return np.where(self._solution.succeeded[:, None], paths, np.nan)

    def forecast_draws(self, horizon: int, *, draws: int = DRAWS, seed: int = 0, **options: Any) -> Forecast:
        if not self._is_joint:
            return super().forecast_draws(horizon, draws=draws, seed=seed, **options)
        each = -(-whole_number("draws", draws) // IMPUTATIONS)
        parts = [
            self._copies.take(rows).forecast_draws(horizon, draws=each, seed=seed * IMPUTATIONS + k, **options)
            for k, rows in enumerate(self._usable.T)
        ]
        return interleaved(parts, draws, self._solution.succeeded, self.panel)

    def _forecast(self, count: int, **wanted: Any) -> Forecast:
        each, series = -(-wanted["draws"] // IMPUTATIONS), np.tile(np.arange(len(self)), IMPUTATIONS)
        future = take(self._future(wanted["horizon"], wanted["covariates"]), series)
        copies = self._copies.take(self._usable.T.ravel())
        found = copies._forecast(min(count, each), **wanted | {"draws": each, "covariates": future})
        paths = (np.split(x, IMPUTATIONS, axis=1) for x in (found.reported, found.true))
        parts = [Forecast(reported, true, found.times, self.panel) for reported, true in zip(*paths, strict=True)]
        return interleaved(parts, wanted["draws"], self._solution.succeeded, self.panel)

    @plotted
    def plot(self, *arguments: Any, **options: Any) -> Sheet:
        from jaxur.plotting.series import of_completed_counts

        return of_completed_counts(sheet_of(super().plot)(*arguments, **options))

    def __reduce__(self) -> tuple[Any, ...]:
        return imputed, (self._central, self._copies)

    def _band(self, name: str, level: float) -> np.ndarray:
        band = np.array([self._by_series(part) for part in self._copies._band(name, level)])
        low, high = ask(self.model, Derives).derived_range(name)
        if np.isinf(low):
            return _pooled(*band, level=level)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.minimum(low + np.exp(_pooled(*np.log(band - low), level=level)), high)

    def _covariance(self, errors: Errors) -> np.ndarray:
        estimates = self._copies._natural[self._usable]
        centred = estimates - estimates.mean(axis=1, keepdims=True)
        between = centred.swapaxes(1, 2) @ centred / (IMPUTATIONS - 1)
        return self._central._covariance(errors) + (1 + 1 / IMPUTATIONS) * between

    def _by_series(self, values: np.ndarray) -> np.ndarray:
        """From the copies' values over time to (series, imputation, time)."""
        values = values.reshape(len(self._copies), -1)[self._usable]
        return np.where(self._solution.succeeded[:, None, None], values, np.nan)

    @property
    def _copy_rows(self) -> np.ndarray:
        """(series, imputation). Where a series has fewer copies, each stands for several."""
        places = len(self) * IMPUTATIONS
        return (np.arange(places) * len(self._copies) // places).reshape(-1, IMPUTATIONS)

    @functools.cached_property
    def _usable(self) -> np.ndarray:
        """`_copy_rows`, with a series' other copies in the place of any that failed. If most did, they stay."""
        succeeded = self._copies._solution.succeeded
        if self._is_joint:  # a system's series stay together
            whole = (succeeded[self._copy_rows] >= self._solution.succeeded[:, None]).all(axis=0)
            succeeded = np.tile(whole, len(self))
        kept = (rows[succeeded[rows]] if succeeded[rows].mean() > 0.5 else rows for rows in self._copy_rows)
        return np.array([np.resize(rows, IMPUTATIONS) for rows in kept])


def with_draws(central: Fit, draws: np.ndarray, progress: bool | None = None, client: Any = None) -> Fit:
    """Refit to each of a nowcast's draws, from the estimates for its median."""
    copies = completions(central._problem, draws)
    with progress_bar("Refitting to the nowcast's draws", len(copies.panel), progress) as advance:
        return imputed(central, central._refitted_copies(copies, advance, Execution(client)))


def interleaved(parts: Sequence[Forecast], draws: int, usable: np.ndarray, past: Panel) -> Forecast:
    """The first `draws` of the forecasts' draws in turn, for the `usable` series."""
    reported, true = (
        np.where(usable[:, None], np.stack([getattr(part, name) for part in parts], axis=1), np.nan)
        for name in ("reported", "true")
    )
    reported, true = (paths.reshape(-1, *paths.shape[2:])[:draws] for paths in (reported, true))
    return dataclasses.replace(parts[0], reported=reported, true=true, past=past)


def completions(problem: Problem, draws: np.ndarray) -> Problem:
    """Each series once for each of its draws. They use the programs that the series themselves did."""
    rows = np.repeat(np.arange(len(problem.panel)), len(draws) // len(problem.panel))
    copies = problem.take(rows, np.where(problem.seen[rows], draws, np.nan))
    copies.batch_size, copies.brief = problem.batch_size, problem.brief
    return copies


def imputed(central: Fit, copies: Fit) -> ImputedFit:
    copies._problem.brief = central._problem.brief  # also where they were loaded from a file
    fit: ImputedFit = object.__new__(_extended(type(central)))
    vars(fit).update(vars(central), _central=central, _copies=copies)
    return fit


@functools.cache
def _extended(fit_type: type) -> type:
    if fit_type is Fit:
        return ImputedFit
    extended = type(f"Imputed{fit_type.__name__}", (ImputedFit, fit_type), {})
    announce(_KIND._replace(type=extended))  # or a family's own kind would claim it, and drop the copies
    return extended


def _pooled(centre: np.ndarray, lower: np.ndarray, upper: np.ndarray, *, level: float) -> np.ndarray:
    """One band from those (series, imputation, time) of the copies. Each side keeps its own width."""
    z = -NormalDist().inv_cdf(tail_probability(level))
    between = z * z * (1 + 1 / IMPUTATIONS) * centre.var(axis=1, ddof=1)
    below, above = (np.sqrt(((end - centre) ** 2).mean(axis=1) + between) for end in (lower, upper))
    middle = centre.mean(axis=1)
    return np.stack([middle, middle - below, middle + above])


_KIND = Kind("imputed_fit", ImputedFit, lambda fit: {"central": fit._central, "copies": fit._copies}, imputed)
announce(_KIND)
