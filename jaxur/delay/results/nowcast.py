"""The result of a nowcast."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel, Triangle
from jaxur.delay.fitting.censoring import expected_cells
from jaxur.delay.fitting.fitted import Fitted
from jaxur.delay.fitting.strata import AnyModel, Members, Stratum, by_name, reporting_is_known
from jaxur.delay.fitting.tail import FEWEST_DELAYS, draw_tails
from jaxur.delay.model import Ensemble
from jaxur.delay.results.checks import Replicates
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, option, tail_probability, whole_number
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.answer import Answer
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.saving import Saveable
from jaxur.results.scoring import LEVELS, draw_quantiles
from jaxur.results.tables import tidy
from jaxur.status import Status

PI_AS_KNOWN = (
    "The true counts take the share that is ever reported as known, so their intervals omit any doubt about it."
)


@stored("nowcast", "triangle model method draws true_draws _strata", added="window longest")
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Nowcast(Saveable):
    """Joint `draws` (draw, series, time) of the totals that will have been reported within the longest delay.

    `true_draws` add the cases that are never reported, if the model has `reporting`. In the tables `horizon` is 0
    in the triangle's last period, negative before it, and positive in the forecast. After `rolling`, a period stands
    for the `window` periods that end with it. After `eventual`, totals reach to the delay `longest`.
    """

    triangle: Triangle
    model: AnyModel
    method: str
    draws: np.ndarray
    true_draws: np.ndarray | None
    _strata: tuple[Stratum, ...]
    window: int = 1
    longest: float | None = None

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
        return pd.DataFrame(_rolled(counts, self.window).T, self.triangle.times, self.names)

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
        so_far = np.pad(self.triangle.reported + self.triangle.pending, ((0, 0), (self.window - 1, self._horizons[-1])))
        so_far = np.nan_to_num(_rolled(so_far, self.window)[:, self.window - 1 :])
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

        Without `end` it stops at the triangle's last period. `now[names].total()` sums some of the series. A
        series that is the total of others is not added to them.
        """
        if self.window > 1:
            raise InputError("Rolling sums overlap, so their total counts cases many times. Take it before rolling().")
        once = self.triangle.counted_once
        periods = (self.triangle.calendar if end is None else self.calendar).window(start, end)
        targets = self._targets()
        sums = np.stack([draws[:, once, periods].sum(axis=(1, 2)) for draws in targets.values()], axis=1)
        return tidy({"target": list(targets)}, **_band(sums, level, counts=True))

    def rolling(self, periods: int) -> "Nowcast":
        """The nowcast of the sums of `periods` periods, each dated by its last. The first, partial sums are NaN."""
        periods = whole_number("periods", periods)
        if self.window > 1:
            raise InputError(f"This nowcast is already one of sums over {self.window} periods.")
        if periods > self.draws.shape[2]:
            raise InputError(f"A sum over {periods} periods needs that many, but there are {self.draws.shape[2]}.")
        true = None if self.true_draws is None else _rolled(self.true_draws, periods)
        return dataclasses.replace(self, draws=_rolled(self.draws, periods), true_draws=true, window=periods)

    def eventual(self, max_delay: int | None = None, seed: int = 0) -> "Nowcast":
        """The nowcast of the totals with the reports that take longer than the triangle shows, up to `max_delay`.

        The decay of the triangle's last delays is carried on. Every period gains, the complete ones too.
        """
        last = self.triangle.max_delay
        if self.window > 1 or self.longest is not None:
            raise InputError("Call eventual() once, and before rolling().")
        if last < FEWEST_DELAYS:
            raise InputError(f"A tail is learned from {FEWEST_DELAYS} delays or more, but max_delay is {last}.")
        if max_delay is not None:
            max_delay = whole_number("max_delay", max_delay, last)
        rng = np.random.default_rng(whole_number("seed", seed, 0))
        order, timely = by_name(self.names), self.triangle._without_late()
        cells = np.stack(list(map(expected_cells, timely.signed, timely.censored)))
        later = draw_tails(rng, cells[order], self.draws[:, order], max_delay)[:, np.argsort(order)]
        already_in = np.maximum(self.triangle.reported - timely.reported, 0)
        later = np.maximum(later - np.pad(already_in, ((0, 0), (0, self._horizons[-1]))), 0)
        true = self.true_draws
        if true is not None:
            true = np.rint(true * (self.draws + later + 0.5) / (self.draws + 0.5))
        return dataclasses.replace(self, draws=self.draws + later, true_draws=true, longest=max_delay or np.inf)

    def members(self) -> pd.DataFrame:
        """series, member, time, weight, mean, relative_score, scored: each member, and the total that it expects.

        `relative_score` is its past error over the members' mean one, on as many earlier dates as it was `scored`.
        """

        def table(x: Members, at: pd.Index) -> pd.DataFrame:
            record, scored = (np.reshape(np.nan if y is None else y, (-1, 1)) for y in (x.record, x.scored))
            columns = {"weight": x.weights, "mean": x.means, "relative_score": record, "scored": scored}
            return tidy({"member": x.names, "time": at}, **columns)

        return self._of_members(table)

    def calibration(self) -> pd.DataFrame:
        """series, time, bias, widening: the cases added to the members' mean, and the spread over the GDM's own."""
        return self._of_members(lambda x, at: tidy({"time": at}, bias=x.bias, widening=x.widening))

    def completeness(self) -> pd.DataFrame:
        """The expected share of each period's total that is in: a row a period and a column a series."""
        known = ~np.isnan(self.triangle.counts)
        shares = np.where(self.triangle.complete, 1.0, np.nan)
        for row, fitted in self._fits():
            recent = known[row, fitted.first :]
            expected = (fitted.delay_shares().mean(axis=0)[: len(recent)] * recent).sum(axis=1)
            shares[row, fitted.first :] = np.where(recent[:, -1], 1.0, np.minimum(expected, 1.0))
        if self.triangle.undated is not None:
            dated = self.triangle.reported.sum(axis=1, keepdims=True) + 1e-9
            shares *= dated / (dated + self.triangle.undated.sum(axis=1, keepdims=True))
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

        def table(row: int, fitted: Fitted) -> pd.DataFrame:
            effects = fitted.effects()
            if reporting := self._strata[row].reporting:
                effects.append(("reporting", reporting.names, reporting.coefficients))
            return pd.concat(
                pd.DataFrame({"effect": name, "at": pd.Series(list(levels), dtype=object), **_band(values, level)})
                for name, levels, values in effects
            )

        return self._tables(table)

    def parameters(self, level: float = 0.95) -> pd.DataFrame:
        """series, parameter, mean, median, lower, upper: the dispersions and the terms' standard deviations."""

        def table(_: int, fitted: Fitted) -> pd.DataFrame:
            draws = fitted.parameters()
            return tidy({"parameter": list(draws)}, **_band(np.column_stack(list(draws.values())), level))

        return self._tables(table)

    def reporting(self, level: float = 0.95) -> pd.DataFrame:
        """series, time, mean, median, lower, upper of the probability that a case is ever reported."""
        found = {name: x.reporting for name, x in zip(self.names, self._strata, strict=True) if x.reporting}
        if not found:
            raise InputError("The reporting probability is estimated only by a model with reporting=UnderReporting().")
        return _stacked({name: tidy({"time": self.times}, **_band(x.probability, level)) for name, x in found.items()})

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

    def _answer(self, **known: Any) -> Answer:
        length = len(self.triangle.calendar)
        so_far = Panel(self.triangle.reported + self.triangle.pending, self.names, self.triangle.calendar)
        ahead = self.draws[:, :, length:] if self.draws.shape[2] > length else None
        joint = isinstance(self.model, Ensemble) or getattr(self.model, "pooled", False)
        own: dict[str, Any] = {"nowcast": self.draws[:, :, :length], "forecast": ahead, "joint": joint}
        return Answer(so_far, **own | known)

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        if self.window > 1:
            return displayed(self._heading, plot=sheet_of(self.plot))
        return displayed(self._heading, answer=self._answer())

    @plotted
    def plot(self, periods: int | None = None) -> Sheet:
        """The latest `periods` of each series: what is in, and what it will come to."""
        from jaxur.delay.plots import plot_nowcast

        return plot_nowcast(self, periods)

    @plotted
    def plot_delays(self) -> Sheet:
        from jaxur.delay.plots import plot_delays

        return plot_delays(self)

    @plotted
    def plot_effects(self) -> Sheet:
        from jaxur.delay.plots import plot_effects

        return plot_effects(self)

    @plotted
    def plot_checks(self, seed: int = 0) -> Sheet:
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
        return dataclasses.replace(self, triangle=triangle, draws=self.draws[:, rows], true_draws=true, _strata=strata)

    def __repr__(self) -> str:
        table = self[:6].summary()
        table = table[(table.horizon > (-6 if len(self) == 1 else -2)) & (table.target == "reported")]
        failed = [f"{name}: {status}" for name, status in self.status.items() if status != Status.CONVERGED]
        shown = table.drop(columns=["target", "mean"]).to_string(index=False, float_format="{:,.0f}".format)
        weights = [f"weights in the last period: {text}"] if (text := self._weights_in_words()) else []
        known = [PI_AS_KNOWN] * reporting_is_known(self.model)
        return "\n".join([self._heading, self.triangle.describe(), shown, *weights, *known, *failed[:10]])

    @property
    def _heading(self) -> str:
        sums = f", sums of {self.window} periods" * (self.window > 1)
        tail = ", with the delays beyond the triangle" * (self.longest is not None)
        return f"Nowcast({type(self.model).__name__} by {self.method}, {len(self.draws):,} draws{sums}{tail})"

    def _weights_in_words(self) -> str:
        """The members' weights in the last period, averaged over the series."""
        members = [x.members for x in self._strata if x.members and x.members.weights.size]
        if not members:
            return ""
        weights = np.mean([x.weights[:, -1] for x in members], axis=0)
        return ", ".join(f"{name} {weight:.0%}" for name, weight in zip(members[0].names, weights, strict=True))

    def _of_members(self, table: Callable[[Members, pd.Index], pd.DataFrame]) -> pd.DataFrame:
        found = {name: x.members for name, x in zip(self.names, self._strata, strict=True) if x.members}
        if not found:
            raise InputError("Only a nowcast by the default model, Ensemble(), has members and a calibration.")
        return _stacked({name: table(x, self.times[x.first :][: len(x.bias)]) for name, x in found.items()})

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

    def _checkable(self, row: int) -> np.ndarray:
        """Those of a series' fitted periods that are complete, with every version known."""
        triangle, fitted = self.triangle.take(row), self._strata[row].fitted
        assert fitted is not None
        return np.flatnonzero((triangle.complete[0] & ~triangle.censored[0].any(axis=1))[fitted.first :])

    def _replicates(self, row: int, fitted: Fitted, seed: int, multinomial: bool = False) -> Replicates:
        periods = self._checkable(row)
        if len(periods) < 3:
            raise InputError(f"Checks need 3 complete periods, but series {self.names[row]!r} has {len(periods)}.")
        rng = np.random.default_rng(seed)
        counts, starts = fitted.replicate(rng)
        if multinomial:
            shares = np.add.reduceat(fitted.delay_shares(), starts, axis=2)
            counts = rng.multinomial(counts.sum(axis=2).astype(np.int64), shares / shares.sum(axis=2, keepdims=True))
        observed = np.add.reduceat(
            self.triangle.take(row)._without_late().counts[0, fitted.first + periods], starts, axis=1
        )
        return Replicates(observed, counts[:, periods], self.times[fitted.first + periods], starts)


def _band(draws: np.ndarray, level: float, *, counts: bool = False) -> dict[str, np.ndarray]:
    levels = [0.5, tail_probability(level), 1 - tail_probability(level)]
    median, lower, upper = draw_quantiles(draws, levels) if counts else np.quantile(draws, levels, axis=0)
    return {"mean": draws.mean(axis=0), "median": median, "lower": lower, "upper": upper}


def _rolled(values: np.ndarray, periods: int) -> np.ndarray:
    sums = np.full(values.shape, np.nan)
    sums[..., periods - 1 :] = np.lib.stride_tricks.sliding_window_view(values, periods, axis=-1).sum(axis=-1)
    return sums


def _stacked(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["series"]).reset_index("series").reset_index(drop=True)
