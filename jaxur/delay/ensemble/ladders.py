"""Chain ladders that follow the recent past. Each says what to expect in the cells that are not in yet.

A row's running total grows at delay d by the factor 1 + f[d]. The factors are averages that forget old reports, with
a pattern by the weekday of the report. They are taken from signed counts, so they are net of downward revisions.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxur.delay.ensemble import tuning
from jaxur.delay.ensemble.tuning import Pace
from jaxur.delay.fitting.stoppages import report_periods
from jaxur.delay.fitting.tail import continued


class Ladder(NamedTuple):
    """fast: follow the latest few report periods.

    trust: how much a row leans on its neighbours, as a share of a complete row.
    load: the factors grow as this power of the incidence, as they do where an office is overrun.
    """

    fast: bool
    trust: float
    load: float = 0.0

    def expect(self, cells: Float[np.ndarray, "time delay"], pace: Pace, rows: int) -> np.ndarray:
        """The expected count of every cell in the last `rows` rows."""
        known = ~np.isnan(cells)
        running = np.maximum(np.cumsum(np.nan_to_num(cells), axis=1), 0)
        shares = _shares(running, known, pace, self.fast, np.ones((len(cells), 1)))
        totals = _totals(running[:, -1], (shares * known).sum(axis=1), pace, self.trust)
        if self.load:
            week = np.ones(pace.cycle)
            level = np.convolve(totals, week)[: len(cells)] / np.convolve(np.ones(len(cells)), week)[: len(cells)] + 10
            shares = _shares(running, known, pace, self.fast, (level[:, None] / level[-1]) ** self.load)
            totals = _totals(running[:, -1], (shares * known).sum(axis=1), pace, self.trust)
        return (totals[:, None] * shares)[-rows:]


LADDERS = {
    "ladder": Ladder(fast=False, trust=0.05),
    "fast ladder": Ladder(fast=True, trust=0.05),
    "trend ladder": Ladder(fast=True, trust=1.5),
    "load ladder": Ladder(fast=False, trust=0.5, load=0.35),
}


def _shares(running: np.ndarray, known: np.ndarray, pace: Pace, fast: bool, load: np.ndarray) -> np.ndarray:
    """Each delay's share of its row's total."""
    new, before, period = np.diff(running, axis=1), running[:, :-1] * load, report_periods(running.shape)[:, 1:]
    age = np.maximum(period[known[:, 1:]].max(initial=0) - period, 0)
    weights = known[:, 1:] * np.exp2(-age / pace.slow)
    arrived, exposed = (weights * new).sum(axis=0), (weights * before).sum(axis=0)
    factors = continued(arrived / (exposed + 0.1), np.asarray(known[:, 1:].any(axis=0)), exposed)
    if pace.cycle > 1:
        factors = _by_weekday(factors, new, before, weights, period % pace.cycle)
    if fast:
        factors = _lately(factors, new, before, known[:, 1:] * np.exp2(-age / pace.fast))
    complete = np.cumprod(1 / (1 + np.maximum(factors * load, -0.5))[:, ::-1], axis=1)[:, ::-1]
    return np.diff(complete, axis=1, prepend=0, append=1)


def _by_weekday(
    factors: np.ndarray, new: np.ndarray, before: np.ndarray, weights: np.ndarray, weekday: np.ndarray
) -> np.ndarray:
    """A factor for each report day and delay, shrunk to that day's effect on the nearby delays."""
    delays = len(factors)
    cell = weekday * delays + np.arange(delays)
    arrived, exposed, weeks = (
        np.bincount(cell.ravel(), x.ravel(), 7 * delays).reshape(7, delays)
        for x in (weights * new, weights * before, weights)
    )
    nearby = _nearby(delays, tuning.NEARBY_WEEKDAYS)
    guess = factors * (np.maximum(arrived @ nearby, 0) + 1) / ((exposed * np.abs(factors)) @ nearby + 1)
    size = np.maximum(np.abs(guess), 1e-4)
    prior = np.minimum(
        tuning.PRIOR_CASES / size + tuning.PRIOR_WEEKS * exposed / np.maximum(weeks, 1e-9), tuning.MOST_PRIOR / size
    )
    return ((arrived + prior * guess) / (exposed + prior)).ravel()[cell]


def _lately(factors: np.ndarray, new: np.ndarray, before: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """One scoring step towards what the latest reports say, in the logarithm of the factors."""
    share, after = factors / (1 + np.abs(factors)), new + before
    nearby = _nearby(new.shape[1], tuning.NEARBY_CHANGES)
    surprise = (weights * (new - share * after)).sum(axis=0) @ nearby
    information = (weights * np.abs(share) * (1 - share) * after).sum(axis=0) @ nearby
    change = surprise / (
        information * (1 + tuning.PRIOR_PERIODS / np.maximum(weights.sum(axis=0), 1e-9)) + tuning.PRIOR_CASES
    )
    return factors + np.abs(factors) * np.where(change > 0, change, np.expm1(np.minimum(change, 0)))


def _totals(reported: np.ndarray, seen: np.ndarray, pace: Pace, trust: float) -> np.ndarray:
    """Each row's mean, between its own completed count and a local log-linear trend through its neighbours."""
    weekday = _weekday_effects(reported, seen) if pace.cycle > 1 else 1.0
    reach = int(np.log(0.02) / np.log(pace.recall))
    lag = np.arange(-reach, reach + 1)
    counts, exposure = (
        np.lib.stride_tricks.sliding_window_view(np.pad(x, reach), len(lag)) * pace.recall ** np.abs(lag)
        for x in (reported, seen * weekday)
    )
    cases, slope = counts.sum(axis=1) + 0.3, np.zeros(len(seen))
    # The counts are overdispersed, so however many they are, they weigh as 50 at most.
    weight = 1 / (1 / cases + 0.02)
    for _ in range(3):
        expected = exposure * np.exp(slope[:, None] * lag)
        expected /= expected.sum(axis=1, keepdims=True) + 1e-12
        centre = expected @ lag
        score = weight * (counts @ lag - centre * (cases - 0.3)) / cases - slope / pace.slope**2
        slope += score / (weight * (expected @ lag**2 - centre**2) + pace.slope**-2)
    trend = cases / np.maximum((exposure * np.exp(slope[:, None] * lag)).sum(axis=1), 0.02) * weekday
    prior = tuning.LEVEL_CASES + trust * trend
    return (reported + prior) / (seen + prior / trend)


def _weekday_effects(reported: np.ndarray, seen: np.ndarray) -> np.ndarray:
    week, days = np.ones(7), np.arange(len(seen))
    level = np.convolve(reported, week)[3:-3] / np.maximum(np.convolve(seen, week)[3:-3], 0.02)
    weights = np.exp2(-days[::-1] / tuning.DAILY.slow) * (level[-14:].mean() + 5) / (level + 5)
    observed, expected = (np.bincount(days % 7, weights * x) for x in (reported, level * seen))
    return ((observed + 10) / (expected + 10))[days % 7]


@lru_cache(maxsize=16)
def _nearby(delays: int, distance: float) -> np.ndarray:
    place = np.log(np.arange(delays) + 2)
    return np.exp(-np.abs(place[:, None] - place) / distance)
