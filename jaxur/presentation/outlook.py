"""An answer in numbers: each series' latest level, its direction and what comes next."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel
from jaxur.data.population import population_of
from jaxur.presentation.answer import Answer, Band
from jaxur.presentation.trend import Trend, completed, recent_trend, window_sums

SURE, LIKELY = 0.975, 0.9
DIRECTIONS = "falling", "probably falling", "no clear change", "probably rising", "rising"
# Where the forecast goes against the reports by more than `_AGAINST`, neither word would hold.
TURNS = "down, but forecast higher", "up, but forecast lower"
_AGAINST = 1.05
ARROWS = dict(zip(DIRECTIONS + TURNS, "↓↘→↗↑↶↷", strict=True))
# Fewer leave R a coefficient of variation above 0.3 (Cori et al. 2013), however the model smooths it.
FEWEST_FOR_R = 12
# A sum stands for all its series while those with a value have this share of the cases.
_NEARLY_ALL = 0.95
PER = 100_000


class Curve(NamedTuple):
    """A band whose first period is at the position `start` of the reports' calendar."""

    start: int
    band: Band


@dataclass(frozen=True, eq=False)
class Outlook:
    """Daily counts are told by the week, because of weekday patterns. Bands of levels have a value a series.

    The outlook of a sum has the mask of its `parts` among all series.
    """

    answer: Answer
    parts: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.answer.reported)

    @property
    def names(self) -> list[str]:
        return list(map(str, self.answer.reported.names))

    @functools.cached_property
    def calendar(self) -> Calendar:
        """With the periods of the forecast."""
        forecast = self.answer.forecast
        return self.answer.reported.calendar.extend(0 if forecast is None else forecast.shape[2])

    @property
    def length(self) -> int:
        return len(self.answer.reported.calendar)

    @functools.cached_property
    def end(self) -> int:
        """The position after the last period with a report or a nowcast."""
        empty = np.isnan(self.answer.reported.values).all(axis=0)
        return self.length if self.answer.nowcast is not None else self.length - int(np.argmax(~empty[::-1]))

    @property
    def window(self) -> int:
        return 7 if self.calendar.unit == "day" and self.answer.counts and self.end >= 7 else 1

    @functools.cached_property
    def so_far(self) -> np.ndarray:
        return window_sums(self._values[:, -self.window :])

    @functools.cached_property
    def latest(self) -> Band:
        return self._band(window_sums(completed(self._values, self.answer.nowcast, self.window)))

    @functools.cached_property
    def population(self) -> np.ndarray:
        return np.where(self.answer.counts, population_of(self.answer.reported, latest=True), np.nan)

    @functools.cached_property
    def rate(self) -> Band | None:
        """`latest` among `PER` people."""
        return Band(*(PER * x / self.population for x in self.latest)) if np.isfinite(self.population).any() else None

    @property
    def ahead(self) -> int:
        """How many periods `coming` adds up."""
        return min(self.window, len(self.calendar) - self.length)

    @functools.cached_property
    def coming(self) -> Band | None:
        forecast = self.answer.forecast
        return None if forecast is None else self._band(forecast[:, :, : self.ahead].sum(axis=2))

    @functools.cached_property
    def later(self) -> Band | None:
        """The forecast's last `window`, if that comes after the `coming` one."""
        forecast = self.answer.forecast
        if forecast is None or forecast.shape[2] < 2 * self.window:
            return None
        return self._band(forecast[:, :, -self.window :].sum(axis=2))

    @functools.cached_property
    def r(self) -> Band | None:
        r = self.answer.r
        return r and Band(*(np.where(self.too_few_for_r, np.nan, part[:, self.end - 1]) for part in r))

    @functools.cached_property
    def too_few_for_r(self) -> np.ndarray:
        """Judged by the cases that can have caused the latest ones, or by all of them if R does not drift."""
        follows = self.answer.drifts and not self.r_is_constant
        earlier = self.expected(3 * self.window + 2 if follows else self.end)[:, :-1]
        cases = np.nansum(earlier, axis=1)
        return ((np.full(len(self), cases.sum()) if self.r_is_shared else cases) < FEWEST_FOR_R) & self.answer.counts

    @functools.cached_property
    def r_is_shared(self) -> bool:
        """One R holds for all series together."""
        r = self.answer.r
        if r is None or not self.answer.joint or np.isfinite(r.middle).any(axis=1).sum() < 2:
            return False
        return not (np.fmax.reduce(r.middle, axis=0) > np.fmin.reduce(r.middle, axis=0)).any()

    @functools.cached_property
    def typical_r(self) -> float:
        """The median over the latest cases, so that a large series counts for more than a small one."""
        r = np.full(len(self), np.nan) if self.r is None else self.r.middle
        known = np.isfinite(r)
        if (known & self.answer.reported.counted_once).any():
            known &= self.answer.reported.counted_once
        weights = np.nan_to_num(self.latest.middle[known]) + 1e-9 if self.answer.counts else None
        return float(np.quantile(r[known], 0.5, weights=weights, method="inverted_cdf")) if known.any() else np.nan

    @functools.cached_property
    def r_is_constant(self) -> bool:
        r = self.answer.r
        return r is not None and not (np.fmax.reduce(r.middle, axis=1) > np.fmin.reduce(r.middle, axis=1)).any()

    @functools.cached_property
    def trend(self) -> Trend:
        return recent_trend(self._values, self.answer.nowcast, self.window, self.answer.counts)

    @property
    def rising(self) -> np.ndarray:
        return self.trend.rising

    @functools.cached_property
    def direction(self) -> np.ndarray:
        """One of `DIRECTIONS` or `TURNS`, or "" where there are too few reports to tell."""
        words = np.array(DIRECTIONS)[np.digitize(self.rising, [1 - SURE, 1 - LIKELY, LIKELY, SURE])]
        if self.coming is not None and self.ahead == self.window:
            latest, coming = self.latest.middle, self.coming.middle
            margin = (_AGAINST - 1) * np.abs(latest)
            higher, lower = coming > latest + margin, coming < latest - margin
            words = np.select([(self.rising < 1 - LIKELY) & higher, (self.rising >= LIKELY) & lower], TURNS, words)
        return np.where(np.isnan(self.rising), "", words)

    @functools.cached_property
    def alerted(self) -> np.ndarray:
        """A mask (series, time)."""
        mask, alerts = np.zeros((len(self), self.length), bool), self.answer.alerts
        if alerts is not None:
            panel = self.answer.reported
            rows, periods = panel.names.get_indexer(alerts["series"]), panel.times.get_indexer(alerts["time"])
            found = (rows >= 0) & (periods >= 0)
            mask[rows[found], periods[found]] = True
        return mask

    @functools.cached_property
    def curves(self) -> dict[str, Curve]:
        """The nowcast and the forecast, if they are known. The nowcast begins where it leaves the reports."""
        answer, curves = self.answer, {}
        if answer.nowcast is not None:
            periods = answer.nowcast.shape[2]
            changed = (np.abs(answer.nowcast - answer.reported.values[:, -periods:]) > 0).any(axis=(0, 1))
            first = max(int(np.argmax(changed)) - 1, 0) if changed.any() else periods - 1
            curves["nowcast"] = Curve(self.length - periods + first, self._band(answer.nowcast[:, :, first:]))
        if answer.forecast is not None:
            curves["forecast"] = Curve(self.length, self._band(answer.forecast))
        return curves

    @property
    def _values(self) -> np.ndarray:
        return self.answer.reported.values[:, : self.end]

    def expected(self, periods: int) -> np.ndarray:
        """The last periods, with the late reports."""
        latest = completed(self._values, self.answer.nowcast, periods)
        return latest[0] if len(latest) == 1 else np.median(latest, axis=0)

    def _band(self, draws: np.ndarray) -> Band:
        tail = (1 - self.answer.level) / 2
        return Band(*np.quantile(draws, [0.5, tail, 1 - tail], axis=0, method="inverted_cdf"))


def subject_of(outlook: Outlook) -> Outlook:
    """What the first screen is about: the only series, the file's own total, the sum, or the largest rate."""
    answer, known = outlook.answer, np.isfinite(outlook.latest.middle)
    if len(outlook) == 1:
        return outlook
    summed = known & answer.reported.counted_once if answer.counts else np.zeros(len(outlook), bool)
    if summed.sum() < 2:
        eligible = summed if summed.any() else known
        return Outlook(_one(answer, int(np.argmax(np.where(eligible, outlook.latest.middle, -np.inf)))))
    name = f"All {len(outlook):,} series" if summed.all() else f"{summed.sum():,} of {len(outlook):,} series"
    return Outlook(summed_up(answer, summed, f"{name} together"), summed)


def _one(answer: Answer, row: int) -> Answer:
    rows = [row]
    nowcast, forecast = (None if draws is None else draws[:, rows] for draws in (answer.nowcast, answer.forecast))
    bands = {name: getattr(answer, name) for name in ("r", "true", "other_r")}
    bands = {name: band and Band(*(part[rows] for part in band)) for name, band in bands.items()}
    return replace(answer, reported=answer.reported.take(rows), nowcast=nowcast, forecast=forecast, charts=(), **bands)


def summed_up(answer: Answer, summed: np.ndarray, name: str) -> Answer:
    values = answer.reported.values[summed]
    sizes = pd.DataFrame(np.abs(values)).mean(axis=1).fillna(0).to_numpy() + 1e-9

    def added(array: np.ndarray) -> np.ndarray:
        """Over the axis of series, which is the last but one."""
        return np.where(sizes @ np.isfinite(array) >= _NEARLY_ALL * sizes.sum(), np.nansum(array, axis=-2), np.nan)

    nowcast, forecast = (
        None if draws is None else added(draws[:, summed])[:, None] for draws in (answer.nowcast, answer.forecast)
    )
    people = population_of(answer.reported, latest=True)[summed].sum()
    covariates = {"population": people} if np.isfinite(people) else None
    panel = Panel(added(values), [name], answer.reported.calendar, covariates)
    return Answer(panel, answer.level, nowcast, forecast, counts=answer.counts, noun=answer.noun)
