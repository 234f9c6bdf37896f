"""The result of fitting an INAR hidden Markov model."""

import contextlib
import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxur.data.labels import find_series
from jaxur.engine.keys import Stream, key_data
from jaxur.engine.progress import progress_bar
from jaxur.errors import InputError, tail_probability, whole_number
from jaxur.inar import result_kernels as kernels
from jaxur.inar.forecast import carried_over, forecast_columns, forecast_laws
from jaxur.inar.laws import least_density
from jaxur.inar.sir import sir_parameters
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome, search
from jaxur.results.fit import Fit
from jaxur.results.tables import tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Groups = Mapping[Any, Sequence[Any]]

_PARAMETER_DRAWS = 24
_Z = 1.96
_NOT_IDENTIFIED = (
    "omega and q are not identified: the counts are compatible with full reporting (omega = 0 or q = 1), "
    "so the estimates and the reconstruction say little"
)
_NO_ANCHOR = (
    "at most one period looks fully reported, so the scale of the true counts deserves little trust; "
    "check that the largest count is no error"
)


class InarFit(Fit):
    def __init__(self, problem: Problem, outcome: Outcome, streams: np.ndarray | None = None) -> None:
        super().__init__(problem, outcome, streams)
        if streams is None:
            self._reject_outliers()

    @property
    def max_count(self) -> pd.Series:
        """The largest hidden count that each series' likelihood sums over."""
        top = self._problem.series.known.get("top", self._outcome.grid[:, None] - 1)[:, 0]
        return self._column("max_count", np.where(self._solution.succeeded, top, np.nan))

    @property
    def identified(self) -> pd.Series:
        """False where the fit failed, or where a 95% Wald interval reaches ω = 0 or q = 1: one then hides the other."""
        return self._column("identified", self._solution.succeeded & ~self._near_full_reporting)

    @property
    def anchored(self) -> pd.Series:
        """False where the fit failed, or where ω leaves at most one period fully reported to set the scale."""
        return self._column("anchored", self._solution.succeeded & ~self._seldom_in_full)

    @property
    def message(self) -> pd.Series:
        messages = super().message
        for doubtful, doubt in (self._near_full_reporting, _NOT_IDENTIFIED), (self._seldom_in_full, _NO_ANCHOR):
            messages = messages.mask(doubtful, (messages + "; " + doubt).str.removeprefix("; "))
        return messages

    def reconstruct(self, level: float = 0.95, *, seed: int = 0, parameter_uncertainty: bool = True) -> pd.DataFrame:
        """The true counts: series, time, reported, mean, median, lower, upper, viterbi, under_reported.

        All are given every report. `viterbi` is the likeliest path at the estimates, and `under_reported` the
        probability that the period was under-reported.
        """
        tail = tail_probability(level)
        positions, levels = (
            self._positions(_PARAMETER_DRAWS * parameter_uncertainty, seed),
            np.array([[0.5, tail, 1 - tail]]),
        )
        mean, thinned, median, lower, upper = self._widened(parameter_uncertainty)._paths(
            kernels.smoothed, 5, positions, levels
        )
        band = {"mean": mean, "median": median, "lower": lower, "upper": upper}
        return self._over_time(reported=self.panel.values, **band, viterbi=self._viterbi, under_reported=thinned)

    def sample_paths(self, draws: int = 1000, *, seed: int = 0, parameter_uncertainty: bool = True) -> np.ndarray:
        """Whole paths of the true counts given all reports, as an array (draw, series, time)."""
        draws, rows = whole_number("draws", draws), self._fitted_rows
        positions = self._positions(min(draws, _PARAMETER_DRAWS) * parameter_uncertainty, seed)
        paths, grids = (
            np.full((draws, *self.panel.values.shape), np.nan),
            self._widened(parameter_uncertainty)._outcome.grid,
        )
        each = -(-draws // positions.shape[1])
        for block in self._problem.blocks(rows, draws):
            arguments = positions, key_data(seed, Stream.HIDDEN_PATHS), self._streams
            found = self._problem.evaluate(kernels.paths, block, grids, *arguments, static=(each,), width=8)
            paths[:, block] = np.moveaxis(self._problem.on_calendar(found[..., :draws], block), -1, 0)
        return paths

    def reported_share(
        self,
        level: float = 0.95,
        *,
        groups: Groups | None = None,
        draws: int = 1000,
        seed: int = 0,
        parameter_uncertainty: bool = True,
    ) -> pd.DataFrame:
        """Totals over the observed periods, and the share of cases reported.

        The columns are series, reported, viterbi, true, true_lower, true_upper, share, lower, upper.
        `true` is the median of sampled paths. `groups` maps a name to the series to sum, and adds a row for each;
        with several series, the default is their "total". A group with a series that was not fitted gets NaN.
        """
        tail, seen = tail_probability(level), self._problem.seen
        members = {name: find_series(self.panel.names, list(names)) for name, names in self._groups(groups).items()}
        options: dict[str, Any] = {"seed": seed, "parameter_uncertainty": parameter_uncertainty}
        blocks = self._problem.blocks(np.arange(len(self)), whole_number("draws", draws))
        totals = [self.take(rows).sample_paths(draws, **options).sum(axis=2, where=seen[rows]) for rows in blocks]
        sums = np.vstack([*(x.sum(axis=1, where=seen) for x in (self.panel.values, self._viterbi)), np.hstack(totals)])
        sums[1:, ~self._solution.succeeded] = np.nan
        sums = np.column_stack([sums, *(sums[:, rows].sum(axis=1) for rows in members.values())])
        true, low, high = np.quantile(sums[2:], [0.5, tail, 1 - tail], axis=0)
        counts = {"reported": sums[0], "viterbi": sums[1], "true": true, "true_lower": low, "true_upper": high}
        shares = {"share": sums[0] / true, "lower": sums[0] / high, "upper": sums[0] / low}
        return pd.DataFrame({"series": [*self.panel.names, *members]} | counts | shares)

    def fatality_ratio(self, deaths: Any, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Deaths a case: series, deaths, on_reported, on_viterbi, on_true, lower, upper.

        `deaths` is one total a series, or maps names of series and of `groups` to totals. The options are those of
        `reported_share`. The interval carries the uncertainty of the true count alone.
        """
        given = self._by_series(deaths, "deaths", list(groups := self._groups(options.get("groups"))))
        for name, names in groups.items():
            given.setdefault(name, sum(given.get(member, np.nan) for member in names))
        table = self.reported_share(level, **options)
        dead = np.array([given.get(name, np.nan) for name in table["series"]])
        cases = {
            "on_reported": "reported",
            "on_viterbi": "viterbi",
            "on_true": "true",
            "lower": "true_upper",
            "upper": "true_lower",
        }
        ratios = table[["series"]].assign(deaths=dead, **{name: dead / table[column] for name, column in cases.items()})
        return ratios.dropna(subset="deaths").reset_index(drop=True)

    def sir_parameters(self, affected: Any = None) -> pd.DataFrame:
        """The SIR model behind the curve: series, affected, beta, gamma, population, message.

        `affected` is the number affected when growth is fastest, one a series. By default it is the sum of the
        Viterbi path up to its peak. Where no SIR model fits, the row has NaN and a message.
        """
        model: Any = self.model
        if not model.epidemic:
            raise InputError("β, γ and N belong to the epidemic model: fit HiddenINAR(innovations='sir').")
        given, rows = {} if affected is None else self._by_series(affected, "affected"), []
        for row, (name, estimates) in enumerate(self.estimates.iterrows()):
            found = {"series": name, "message": "The series was not fitted."}
            if self._solution.succeeded[row]:
                if name not in given:
                    path = np.nan_to_num(self._viterbi[row])
                    given[name] = path[: path.argmax() + 1].sum()
                curve = estimates[["alpha", "size", "growth"]].to_dict()
                curve["initial_size"] = estimates.get("initial_size", model.initial_size)
                found |= {"affected": given[name], "message": "No SIR model has this curve and this number affected."}
                with contextlib.suppress(InputError):
                    found |= sir_parameters(**curve, affected=given[name])._asdict() | {"message": ""}
            rows.append(found)
        return pd.DataFrame(rows, columns=["series", "affected", "beta", "gamma", "population", "message"])

    def predict(
        self, horizon: int, level: float = 0.95, *, covariates: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Static forecasts of the reports: series, time, horizon, point, std_error, mean, median, lower, upper.

        `point` is the paper's mean predictor, which starts from the last report alone, and `std_error` its error from
        the estimates. The other columns describe `forecast_distribution`.
        """
        future, origins, times = self._ahead(horizon, covariates)
        columns = forecast_columns(future, self._outcome, origins, len(times), level)
        return tidy({"series": self.panel.names, "time": times}, horizon=np.arange(1, len(times) + 1), **columns)

    def forecast_distribution(self, horizon: int, *, covariates: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """The probability of each count to come, at the estimates: series, time, count, horizon, reported, true."""
        future, origins, times = self._ahead(horizon, covariates)
        laws = forecast_laws(future, self._outcome, origins, len(times))
        axes = {"series": self.panel.names, "time": times, "count": list(range(laws.shape[-1]))}
        return tidy(axes, horizon=np.arange(1, len(times) + 1)[:, None], reported=laws[:, :, 0], true=laws[:, :, 1])

    def rolling_forecast(
        self, periods: int, horizon: int = 1, level: float = 0.95, *, refit: bool = True, progress: bool | None = None
    ) -> pd.DataFrame:
        """Forecast each of the last `periods` from the reports up to `horizon` periods before it.

        The columns are those of `predict`, with `reported` and the `status` of the fit. With `refit` (dynamic
        forecasts) the model is fitted anew at each origin, all in one batch. Without, the first origin's fit is kept.
        """
        periods, horizon, length = (
            whole_number("periods", periods),
            whole_number("horizon", horizon),
            len(self.panel.times),
        )
        if periods + horizon > length:
            raise InputError(
                f"periods + horizon is {periods + horizon}, which leaves none of the {length} periods to fit."
            )
        rows = np.repeat(np.arange(len(self)), periods)
        origins = np.tile(np.arange(length - periods, length) - horizon + 1, len(self))
        past = self._problem.take(rows, np.where(np.arange(length) < origins[:, None], self.panel.values[rows], np.nan))
        fitted = past if refit else past.take(np.arange(0, len(rows), periods))
        with progress_bar(f"Fitting {len(fitted.panel):,} stretches", len(fitted.panel), progress) as advance:
            outcome = InarFit(fitted, search(fitted, advance))._outcome
        if not refit:
            outcome = jax.tree.map(lambda array: array[rows], outcome)
            outcome = carried_over(
                outcome._replace(grid=np.maximum(outcome.grid, self._outcome.grid[rows])),
                past.cases(np.arange(len(rows))).basis,
            )
        columns = {name: x[:, -1] for name, x in forecast_columns(past, outcome, origins, horizon, level).items()}
        columns |= {"reported": self.panel.values[:, -periods:], "status": outcome.solution.status.astype(str)}
        axes = {"series": self.panel.names, "time": self.panel.times[-periods:]}
        return tidy(axes, horizon=np.array(horizon), **{name: x.reshape(-1, periods) for name, x in columns.items()})

    def pseudo_residuals(self) -> pd.DataFrame:
        """series, time, lower, upper, residual: P(Y < y) and P(Y ≤ y) given the other reports;  Φ⁻¹ of the mean."""
        lower, upper = self._left_out
        return self._over_time(lower=lower, upper=upper, residual=self._residuals("pseudo", 0))

    def plot(self, kind: str = "fit", level: float = 0.95, **options: Any) -> "Figure":
        """Besides the usual kinds: "pseudo_residuals", and "rolling_forecast" with the options of that method."""
        from jaxur.inar.plots import plot_pseudo_residuals, plot_rolling_forecast, plot_true_counts

        match kind if self.succeeded.any() else None:
            case "reconstruction":
                return plot_true_counts(self, level, **options)
            case "pseudo_residuals":
                return plot_pseudo_residuals(self, **options)
            case "rolling_forecast":
                return plot_rolling_forecast(self, level=level, **options)
        return super().plot(kind, level=level, **options)

    def _residuals(self, kind: str, seed: int) -> np.ndarray:
        from scipy.special import ndtri

        return (
            ndtri(self._left_out.mean(axis=0).clip(1e-16, 1 - 1e-16))
            if kind == "pseudo"
            else super()._residuals(kind, seed)
        )

    def _headline(self) -> str:
        count = self._near_full_reporting.sum()
        return super()._headline() + (f". In {count:,}, omega and q are not identified: see .message" if count else "")

    @functools.cached_property
    def _left_out(self) -> np.ndarray:
        return np.where(self._problem.seen, self._paths(kernels.left_out_probabilities, 2), np.nan)

    @functools.cached_property
    def _viterbi(self) -> np.ndarray:
        informed = np.cumsum(self._problem.seen[:, ::-1], axis=1)[:, ::-1] > 0
        return np.where(informed, self._paths(kernels.viterbi, 1)[0], np.nan)

    @functools.cached_property
    def _near_full_reporting(self) -> np.ndarray:
        """A parameter that follows a formula needs one period in which its band is clear of full reporting."""
        estimates, errors, names = self.estimates, self.std_errors, self._problem.names
        if not all(any(n == name or n.startswith(f"{formula}.") for n in names) for name, formula in _FORMULAS.items()):
            return np.zeros(len(self), bool)
        near = []
        for name, full in ("omega", 0.0), ("q", 1.0):
            if name in names:
                loose = self._undetermined[:, names.index(name)]
                near.append(loose | (np.abs(estimates[name] - full) <= _Z * errors[name].fillna(0)).to_numpy())
            else:
                estimate, *ends = np.abs(self._band(name, 0.95) - full)
                clear = np.where(np.isnan(ends[0]), estimate > 0.5, np.minimum(*ends) > 0.01)
                near.append(~(clear & self._problem.seen).any(axis=1))
        return self._solution.succeeded & np.any(near, axis=0)

    @property
    def _seldom_in_full(self) -> np.ndarray:
        """One wild count can pass for the only full report, and so multiply every other period's true count."""
        if "omega" not in self._problem.names:
            return np.zeros(len(self), bool)
        in_full = (1 - self.estimates["omega"].to_numpy()) * self._problem.seen.sum(axis=1)
        return self._solution.succeeded & (in_full < 1.5) & ~self._near_full_reporting

    def _reject_outliers(self) -> None:
        """The search caps the cost of a report. A maximum that relies on the cap is not the model's."""
        cap = np.log(least_density(np.float64)) + 20
        for row in np.flatnonzero(self._solution.succeeded & (self._solution.log_likelihood < cap)):
            densities = np.nan_to_num(self.take(row)._paths(kernels.log_densities, 1)[0, 0])
            if densities[worst := int(densities.argmin())] < cap:
                self._solution.status[row] = "outlier"
                self._outcome.message[row] = (
                    f"The count {self.panel.values[row, worst]:g} at {self.panel.calendar.name(worst)} is impossible "
                    "under the best fit. Correct it, mark it as missing, or use family='negbin'."
                )

    def _widened(self, wanted: bool) -> "InarFit":
        """Draws of the parameters can put the hidden counts higher than the estimates do."""
        sizes = np.array(self.model.grid_sizes())
        grid = self._outcome.grid
        wider = np.take(sizes, np.searchsorted(sizes, grid + 24), mode="clip")
        return InarFit(self._problem, self._outcome._replace(grid=wider), self._streams) if wanted else self

    def _ahead(self, horizon: int, covariates: Mapping[str, Any] | None) -> tuple[Problem, np.ndarray, pd.Index]:
        future, length = self._problem.extend(whole_number("horizon", horizon), covariates), len(self.panel.times)
        return future, np.full(len(self), length), future.panel.times[length:]

    def _groups(self, groups: Groups | None) -> Groups:
        if groups is None:
            return {"total": list(self.panel.names)} if len(self) > 1 and "total" not in self.panel.names else {}
        if taken := [name for name in groups if name in self.panel.names]:
            raise InputError(f"The group {taken[0]!r} has the name of a series. Give it another.")
        return groups

    def _by_series(self, values: Any, what: str, others: Sequence[Any] = ()) -> dict[Any, float]:
        if not isinstance(values, Mapping | pd.Series):
            if np.size(values) != len(self):
                raise InputError(
                    f"{what} has {np.size(values)} values for {len(self)} series. Give one each, or a dict by name."
                )
            values = dict(zip(self.panel.names, np.ravel(values), strict=True))
        for name, value in values.items():
            if name not in others:
                find_series(self.panel.names, name)
            if not (isinstance(value, int | float | np.number) and 0 <= value < np.inf):
                raise InputError(f"{what} is {value!r} for {name!r}; it must be a number of 0 or more.")
        return {name: float(value) for name, value in values.items()}


_FORMULAS = {"omega": "frequency", "q": "intensity"}
