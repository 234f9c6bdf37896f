"""The result of fitting a coupled model."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxur.coupled.drawing import draw_replicate
from jaxur.coupled.fitting.search import Mode, find_mode
from jaxur.coupled.fitting.system import Regional, System
from jaxur.coupled.results import outputs
from jaxur.coupled.results.forecasting import draw_forecast
from jaxur.coupled.results.uncertainty import Uncertainty, normal_reach
from jaxur.engine.running.keys import Stream, key_data
from jaxur.engine.storage.kinds import stored
from jaxur.errors import tail_probability, whole_number
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method
from jaxur.model import ask
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import MOST_SERIES, Sheet
from jaxur.results.draws import FEW_DRAWS
from jaxur.results.estimates import Errors
from jaxur.results.fit import DRAWS
from jaxur.results.forecast import Forecast
from jaxur.results.joint import JointFit
from jaxur.results.one_step import CountLaw

_FORECAST_VALUES = 50
_RECENT_PERIODS = 4


@stored("coupled_fit", "_whole _mode _shown")
class CoupledFit(JointFit):
    """Tables have a row a series, as for any fit. A selection of series still rests on the whole system."""

    def __init__(self, whole: Problem, mode: Mode, shown: np.ndarray | None = None) -> None:
        self._mode = mode
        super().__init__(whole, mode.outcome, shown)

    @classmethod
    def of(cls, problem: Problem, start: Mapping[str, Any], method: Method) -> Self:
        system = System(problem)
        fit = cls(problem, find_mode(system, start, method))
        fit._system, fit._method = system, method
        return fit

    def _showing(self, shown: np.ndarray | None) -> Self:
        part = type(self)(self._whole, self._mode, shown)
        part._system, part._uncertainty, part._method = self._system, self._uncertainty, self._method
        return part

    def system_reproduction_number(self, level: float = 0.95) -> pd.DataFrame:
        """time, r_eff, lower, upper. `reproduction_number` repeats this for each series."""
        estimate, lower, upper = np.broadcast_to(self._system_band(level), (3, len(self.panel.times)))
        return pd.DataFrame({"time": self.panel.times, "r_eff": estimate, "lower": lower, "upper": upper})

    def sources(self) -> pd.DataFrame:
        """The expected true cases by where they come from: series, time, endemic, local, imported."""
        parts = self._of_shown(lambda: outputs.sources(self._system, self._values), 3)
        return self._over_time(**dict(zip(outputs.SOURCES, parts, strict=True)))

    def source_shares(self) -> pd.DataFrame:
        """A row a series: the shares of its cases that are endemic, local and imported."""
        owners = np.repeat(np.arange(len(self)), len(self.panel.times))
        totals = self.sources()[list(outputs.SOURCES)].groupby(owners).sum()
        return totals.div(totals.sum(axis=1), axis=0).set_axis(self.panel.names)

    def transmission(self) -> pd.DataFrame:
        """How many cases one case in the column's series causes in the row's, on average over time."""
        names = self._whole.panel.names
        own, eta, others = outputs.generations(self._system, self._values)
        matrix = np.diag(own.mean(axis=0)) + eta.mean(axis=0)[:, None] * (others @ np.eye(len(names)))
        return pd.DataFrame(matrix, names.rename("to"), names.rename("from")).iloc[self._shown]

    def random_effects(self, level: float = 0.95) -> pd.DataFrame:
        """For each parameter under partial pooling: its value in a `typical` series, and the `sd` between series, each
        with an interval. The sd is on the log scale, or the logit scale for a parameter with two bounds."""
        layout, z = self._system.layout, normal_reach(level)
        centre = layout.chart.coordinates(self._mode.position * layout.joined(True, False))[0] @ layout.basis.T
        error = self._uncertainty.typical_errors() if self._uncertainty else np.nan
        typical = np.transpose([layout.chart.unlinked(centre + move * error) for move in (0, -z, z)])
        table = pd.DataFrame(typical, [column.name for column in layout.columns], ["typical", "lower", "upper"])
        spread = self._mode.scales[:, None] * np.exp(self._mode.scale_errors[:, None] * [0, -z, z])
        scales = pd.DataFrame(spread, layout.scale_names(), ["sd", "sd_lower", "sd_upper"])
        return table.join(scales, how="inner").rename_axis("parameter")

    @property
    def effective_parameters(self) -> float:
        """Of the whole system. A pooled parameter counts as far as the data, and not the other series, set it."""
        return self._mode.parameters

    @property
    def aic(self) -> pd.Series:
        """Each series bears an equal share of the parameters, so compare models by the sum."""
        return (2 * self._parameters_each - 2 * self.log_likelihood).rename("aic")

    @property
    def bic(self) -> pd.Series:
        return (np.log(max(self._whole.seen.sum(), 1)) * self._parameters_each - 2 * self.log_likelihood).rename("bic")

    def confidence_intervals(self, level: float = 0.95, errors: Errors = "hessian") -> pd.DataFrame:
        """As for any fit. Under partial pooling they are symmetric on the log or logit scale."""
        table, layout = super().confidence_intervals(level, errors), self._system.layout
        natural = self._values[self._shown][:, layout.free]
        for i in np.flatnonzero(layout.linked):
            rows = table["parameter"] == layout.columns[i].name
            half = normal_reach(level) * table.loc[rows, ["std_error"]].to_numpy() / layout.chart.stretch(natural)
            for end, move in ("lower", -half), ("upper", half):
                table.loc[rows, end] = layout.chart.unlinked(layout.chart.linked(natural) + move)[:, i]
        return table

    def reconstruct(self, level: float = 0.95, *, seed: int = 0, parameter_uncertainty: bool = True) -> pd.DataFrame:
        """The true counts given every series' reports: series, time, reported, mean, median, lower, upper."""
        tail, values = tail_probability(level), self._draws(FEW_DRAWS * parameter_uncertainty, seed)
        columns = np.full((4, *self.panel.values.shape), np.nan)
        if (rows := self._fitted_rows).size:
            columns[:, rows] = outputs.reconstruction(self._system, values, self._shown[rows], tail)
        names = "mean", "median", "lower", "upper"
        return self._over_time(reported=self.panel.values, **dict(zip(names, columns, strict=True)))

    def forecast_draws(
        self,
        horizon: int,
        *,
        draws: int = DRAWS,
        seed: int = 0,
        covariates: Mapping[str, Any] | None = None,
        parameter_uncertainty: bool = True,
        residual_shocks: bool = True,
    ) -> Forecast:
        """Each draw is one future of all series, so sums over series and periods have valid intervals.

        With `residual_shocks` the draws also follow what the residuals have in common across series and over time.
        """
        horizon, draws = whole_number("horizon", horizon), whole_number("draws", draws)
        values = self._draws(min(draws, _FORECAST_VALUES) * parameter_uncertainty, seed)
        scales = {name: np.full(len(values), scale) for name, scale in self._scales.items()}
        chosen = self._system, values, scales, self._shown, self._solution.succeeded
        return draw_forecast(*chosen, horizon, draws, seed, covariates, residual_shocks)

    @plotted
    def plot(self, kind: str = "fit", level: float = 0.95, **options: Any) -> Sheet:
        """Besides the kinds of any fit: "sources", "transmission", and "map" if the neighbours came from one.

        A map shows the recent reports, the imported share and the local spread; or else `values`, by series.
        """
        from jaxur.coupled import plots

        match kind if (rows := self._fitted_rows).size else None:
            case "sources":
                return plots.plot_sources(self.panel.names[rows], self.take(rows[:MOST_SERIES]).sources())
            case "r_eff":
                return plots.plot_r_eff(self.system_reproduction_number(level), level)
            case "transmission":
                return plots.plot_transmission(self.transmission())
            case "map":
                neighbours = ask(self.model, Regional).neighbours
                return plots.plot_map(neighbours, self._whole.panel.names, self._map_layers(**options))
        return sheet_of(super().plot)(kind, level, **options)

    def _map_layers(self, values: pd.Series | None = None) -> dict[str, pd.Series]:
        if values is not None:
            return {getattr(values, "name", None) or "": pd.Series(values)}
        recent, unit = self.panel.to_frame().iloc[-_RECENT_PERIODS:], self.panel.calendar.unit or "period"
        return {
            f"Reported in the last {len(recent)} {unit}s": recent.sum(min_count=1),
            "Share of cases that are imported": self.source_shares()["imported"],
            "Further cases that one case causes": self.transmission().sum(),
        }

    @functools.cached_property
    def _system(self) -> System:
        return System(self._whole)

    @functools.cached_property
    def _values(self) -> np.ndarray:
        return self._system.layout.chart.values(self._mode.position)

    @functools.cached_property
    def _uncertainty(self) -> Uncertainty | None:
        covariance = self._mode.covariance
        return None if covariance is None else Uncertainty(self._system, self._mode.position, covariance)

    @property
    def _scales(self) -> dict[str, float]:
        return dict(zip(self._system.layout.scale_names(), self._mode.scales, strict=True))

    @property
    def _parameters_each(self) -> float:
        return self._mode.parameters / max(self._mode.outcome.solution.succeeded.sum(), 1)

    def _refit(self, problem: Problem, warm: bool = True) -> "CoupledFit":
        rows = self._whole.panel.names.get_indexer(problem.panel.names)
        names = [column.name for column in self._system.structure.columns()]
        start: dict[str, Any] = dict(zip(names, np.where(rows < 0, np.nan, self._values[rows].T), strict=True))
        start |= {f"{name} sd": scale for name, scale in self._scales.items()}
        start = {name: value for name, value in start.items() if name not in problem.fixed}
        return self.of(problem, start if warm and self._mode.covariance else {}, self._method)

    def _one_step(self, values: np.ndarray, rows: np.ndarray, seed: int, *, periods: int, draws: int) -> CountLaw:
        step = outputs.one_step(self._system, self._draws(draws, seed), self._among_all(values))
        usable = self._solution.succeeded[rows, None]
        return CountLaw(*(np.where(usable, moment[:, self._shown[rows], -periods:], np.nan) for moment in step[:2]))

    def _replicate(self, seed: int, number: int) -> "CoupledFit":
        entropy, everyone = key_data(seed, Stream.BOOTSTRAP)[0], np.arange(len(self._whole.panel))
        system = self._system
        drawn = system.run(draw_replicate, self._values, entropy, number, system.ranks)[:, : system.periods]
        values = np.where(self._whole.seen & np.isfinite(drawn).all(), drawn, np.nan)
        return self._refit(self._whole.take(everyone, values)).take(self._shown)

    def _draws(self, count: int, seed: int) -> np.ndarray:
        """Values (draw, region, column) that carry the uncertainty of the estimates; for 0, the estimates alone."""
        return self._uncertainty.draws(count, seed) if count and self._uncertainty else self._values[None]

    def _of_shown(self, compute: Callable[[], Any], count: int) -> np.ndarray:
        """Arrays (count, series, time) from those of all regions, with NaN for a series whose fit failed."""
        if not self._solution.succeeded.any():
            return np.full((count, *self.panel.values.shape), np.nan)
        found = np.broadcast_to(compute(), (count, *self._whole.panel.values.shape))
        return np.where(self._solution.succeeded[:, None], found[:, self._shown], np.nan)

    def _moments(self) -> np.ndarray:
        return self._of_shown(lambda: np.concatenate(outputs.one_step(self._system, self._values[None])[:2]), 2)

    def _covariance(self, errors: Errors) -> np.ndarray:
        plain = super()._covariance("hessian" if errors == "sandwich" else errors)
        if errors == "hessian" or self._uncertainty is None:
            return plain
        return np.where(np.isnan(plain), np.nan, self._uncertainty.sandwich()[self._shown])

    def _derived_shapes(self) -> dict[str, Any]:
        return outputs.derived_shapes(self._system)

    def _band(self, name: str, level: float) -> np.ndarray:
        self._require_derived(name)
        if name == "r_eff":
            return self._of_shown(lambda: self._system_band(level)[:, None], 3)
        uncertainty: Any = self._uncertainty
        return self._of_shown(lambda: uncertainty.regional_band(name, level), 3)

    def _system_band(self, level: float) -> np.ndarray:
        if self._uncertainty is None or not self._solution.succeeded.any():
            return np.full((3, 1), np.nan)
        return self._uncertainty.system_band(level)
