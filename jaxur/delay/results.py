"""The result of a nowcast."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Triangle
from jaxur.delay.checks import Replicates
from jaxur.delay.fitted import Fitted
from jaxur.delay.fitting import AnyModel, Stratum
from jaxur.engine.kinds import stored
from jaxur.errors import InputError, option, tail_probability
from jaxur.results.saving import Saveable
from jaxur.results.scoring import LEVELS, draw_quantiles
from jaxur.results.tables import tidy
from jaxur.status import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored("nowcast", "triangle model method draws true_draws _strata")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Saveable):
    """Joint `draws` (draw, series, time) of the totals that will have been reported within the longest delay.

    `true_draws` add the cases that are never reported, if the model has `reporting`. In the tables `horizon` is 0
    in the triangle's last period, negative before it, and positive in the forecast.
    """

    triangle: Triangle
    model: AnyModel
    method: str
    draws: np.ndarray
    true_draws: np.ndarray | None
    _strata: tuple[Stratum, ...]

    @property
    def names(self) -> pd.Index:
        return self.triangle.names

    @property
    def calendar(self) -> Calendar:
        return self.triangle.calendar.extend(self.draws.shape[2] - len(self.triangle.calendar))

    @property
    def times(self) -> pd.Index:
        return self.calendar.labels

    @property
    def status(self) -> pd.Series:
        """For each series "converged", "no_reports", "not_converged" or, of chains that disagree, "not_mixed"."""
        return pd.Series([stratum.status for stratum in self._strata], self.names, name="status")

    @property
    def reported(self) -> pd.DataFrame:
        """The counts so far that `completeness` refers to: a row a period and a column a series."""
        counts = np.where(np.isnan(self.triangle.counts[:, :, 0]), np.nan, self.triangle.reported)
        return pd.DataFrame(counts.T, self.triangle.times, self.names)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """series, parameter, r_hat, ess_bulk, ess_tail and the run's divergences. Pooled ones are under the first."""
        tables = {
            name: x.diagnostics for name, x in zip(self.names, self._strata, strict=True) if x.diagnostics is not None
        }
        if not tables:
            raise InputError("There are no chains to diagnose: those come from a regression model with method='nuts'.")
        return _stacked(tables)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """series, target ("reported" or "true"), time, horizon, so_far, mean, median, lower, upper."""
        targets = self._targets()
        bands = [_band(draws, level, counts=True) for draws in targets.values()]
        columns = {name: np.stack([band[name] for band in bands], axis=1) for name in bands[0]}
        so_far = np.pad(self.triangle.reported + self.triangle.pending, ((0, 0), (0, self._horizons[-1])))
        axes = {"series": self.names, "target": list(targets), "time": self.times}
        return tidy(axes, horizon=self._horizons, so_far=so_far[:, None].astype(np.int64), **columns)

    def quantiles(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """series, target, time, quantile, horizon, value."""
        targets = self._targets()
        values = np.stack([draw_quantiles(draws, levels) for draws in targets.values()], axis=2)
        axes = {"series": self.names, "target": list(targets), "time": self.times, "quantile": np.ravel(levels)}
        return tidy(axes, horizon=self._horizons[:, None], value=np.moveaxis(values, 0, -1))

    def total(self, start: Any = None, end: Any = None, level: float = 0.95) -> pd.DataFrame:
        """target, mean, median, lower, upper of the sum over all series and the periods from `start` to `end`.

        Without `end` it stops at the triangle's last period. `now[names].total()` sums some of the series.
        """
        periods = (self.triangle.calendar if end is None else self.calendar).window(start, end)
        targets = self._targets()
        sums = np.stack([draws[:, :, periods].sum(axis=(1, 2)) for draws in targets.values()], axis=1)
        return tidy({"target": list(targets)}, **_band(sums, level, counts=True))

    def completeness(self) -> pd.DataFrame:
        """The expected share of each period's total that is in: a row a period and a column a series."""
        known = ~np.isnan(self.triangle.counts)
        shares = np.where(self.triangle.complete, 1.0, np.nan)
        for row, fitted in self._fits():
            recent = known[row, fitted.first :]
            expected = (fitted.delay_shares().mean(axis=0)[: len(recent)] * recent).sum(axis=1)
            shares[row, fitted.first :] = np.where(recent[:, -1], 1.0, np.minimum(expected, 1.0))
        return pd.DataFrame(shares.T, self.triangle.times, self.names)

    def delay_distribution(self, level: float = 0.95, *, cumulative: bool = False) -> pd.DataFrame:
        """series, time, delay, mean, median, lower, upper of the expected share at each delay, where fitted."""

        def table(_: int, fitted: Fitted) -> pd.DataFrame:
            times = self.triangle.times[fitted.first :]
            shares = fitted.delay_shares()[:, : len(times)]
            shares = np.cumsum(shares, axis=2) if cumulative else shares
            return tidy({"time": times, "delay": list(range(shares.shape[2]))}, **_band(shares, level))

        return self._tables(table)

    def effects(self, level: float = 0.95) -> pd.DataFrame:
        """series, effect, at, mean, median, lower, upper: each term of the predictors, on their link scale."""

        def table(_: int, fitted: Fitted) -> pd.DataFrame:
            return pd.concat(
                pd.DataFrame({"effect": name, "at": pd.Series(list(levels), dtype=object), **_band(values, level)})
                for name, levels, values in fitted.effects()
            )

        return self._tables(table)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """series, parameter, mean, median, lower, upper: the dispersions and the terms' standard deviations."""

        def table(_: int, fitted: Fitted) -> pd.DataFrame:
            draws = fitted.parameters()
            return tidy({"parameter": list(draws)}, **_band(np.column_stack(list(draws.values())), level))

        return self._tables(table)

    def replicates(self, seed: int = 0, *, multinomial: bool = False) -> Replicates:
        """New copies, drawn from the model, of the complete periods to which a single series was fitted.

        With `multinomial` each copy's total is split by the expected shares alone, without the Dirichlet layer.
        """
        if len(self.names) != 1:
            raise InputError("Replicates are of one series: choose it with now[name].replicates().")
        return self._replicates(*next(self._fits(required=True)), seed, multinomial)

    def check(self, seed: int = 0) -> pd.DataFrame:
        """Posterior predictive checks: series, statistic, observed, median, lower, upper and p_value."""
        return self._tables(lambda row, fitted: self._replicates(row, fitted, seed).statistics())

    def _hub_draws(self, quantity: str) -> tuple[np.ndarray, pd.Index, Calendar, int, np.ndarray]:
        draws = self.draws if quantity == "reported" else self.true_draws
        if draws is None:
            raise InputError("This nowcast has no true counts: those need a model with ", option("reporting"), ".")
        return draws, self.names, self.triangle.calendar, 0, (self.status == Status.CONVERGED).to_numpy()

    def plot(self, periods: int | None = None) -> "Figure":
        """The latest `periods` of each series: what is in, and what it will come to."""
        from jaxur.delay.plots import plot_nowcast

        return plot_nowcast(self, periods)

    def plot_delays(self) -> "Figure":
        from jaxur.delay.plots import plot_delays

        return plot_delays(self)

    def plot_effects(self) -> "Figure":
        from jaxur.delay.plots import plot_effects

        return plot_effects(self)

    def plot_checks(self, seed: int = 0) -> "Figure":
        from jaxur.delay.plots import plot_checks

        return plot_checks(self.replicates(seed))

    def __len__(self) -> int:
        return len(self.names)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __getitem__(self, names: Any) -> "Nowcast":
        triangle = self.triangle[names]
        rows = self.names.get_indexer(triangle.names)
        true = None if self.true_draws is None else self.true_draws[:, rows]
        strata = tuple(self._strata[row] for row in rows)
        return Nowcast(triangle, self.model, self.method, self.draws[:, rows], true, strata)

    def __repr__(self) -> str:
        heading = f"Nowcast({type(self.model).__name__} by {self.method}, {len(self.draws):,} draws)"
        table = self[:6].summary()
        table = table[(table.horizon > (-6 if len(self) == 1 else -2)) & (table.target == "reported")]
        failed = [f"{name}: {status}" for name, status in self.status.items() if status != Status.CONVERGED]
        shown = table.drop(columns=["target", "mean"]).to_string(index=False, float_format="{:,.0f}".format)
        return "\n".join([heading, self.triangle.describe(), shown, *failed[:10]])

    @property
    def _horizons(self) -> np.ndarray:
        return np.arange(self.draws.shape[2]) - len(self.triangle.calendar) + 1

    def _targets(self) -> dict[str, np.ndarray]:
        return {"reported": self.draws} | ({} if self.true_draws is None else {"true": self.true_draws})

    def _fits(self, required: bool = False) -> Iterator[tuple[int, Fitted]]:
        fits = [(row, stratum.fitted) for row, stratum in enumerate(self._strata) if stratum.fitted is not None]
        if required and not fits:
            raise InputError(f"No series was fitted: the status is {self.status.iloc[0]!r}.")
        return iter(fits)

    def _tables(self, table: Callable[[int, Fitted], pd.DataFrame]) -> pd.DataFrame:
        return _stacked({self.names[row]: table(row, fitted) for row, fitted in self._fits(required=True)})

    def _replicates(self, row: int, fitted: Fitted, seed: int, multinomial: bool = False) -> Replicates:
        periods = np.flatnonzero(self.triangle.complete[row, fitted.first :])
        if len(periods) < 3:
            raise InputError(f"Checks need 3 complete periods, but series {self.names[row]!r} has {len(periods)}.")
        rng = np.random.default_rng(seed)
        counts, starts = fitted.replicate(rng)
        if multinomial:
            shares = np.add.reduceat(fitted.delay_shares(), starts, axis=2)
            counts = rng.multinomial(counts.sum(axis=2).astype(np.int64), shares / shares.sum(axis=2, keepdims=True))
        observed = np.add.reduceat(self.triangle.counts[row, fitted.first + periods], starts, axis=1)
        return Replicates(observed, counts[:, periods], self.times[fitted.first + periods], starts)


def _band(draws: np.ndarray, level: float, *, counts: bool = False) -> dict[str, np.ndarray]:
    levels = [0.5, tail_probability(level), 1 - tail_probability(level)]
    median, lower, upper = draw_quantiles(draws, levels) if counts else np.quantile(draws, levels, axis=0)
    return {"mean": draws.mean(axis=0), "median": median, "lower": lower, "upper": upper}


def _stacked(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["series"]).reset_index("series").reset_index(drop=True)
