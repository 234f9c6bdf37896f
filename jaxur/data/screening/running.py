"""Running totals, told from new cases by how seldom they fall."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxur.data.screening.stretches import count, mean

LIKELY, CERTAIN = 5.0, 14.0  # minus the log of the chance that new cases would fall so seldom
_LEAST_VARIATION = 0.04  # of real counts from one period to the next, however large they are
_USUAL_VARIATION = 0.12  # assumed where the first value is no larger than a step, as in a total
_MEDIAN_OF_A_SQUARE = 0.455  # of a standard normal number
_UNDOING = 2.4  # second differences have 3 times the variance of the first in counts, and 2 times in a total
_SELDOM_EQUAL = 10  # two Poisson counts of this size
_LEAST_LEVEL = 3  # smaller counts often stay as they are, most of all in a table that leaves out its zeros


class Evidence(NamedTuple):
    """For each series: how often it falls, and how often new cases with its trend would.

    `expected` (2, series) allows for Poisson noise alone, and then for the further noise that real counts have.
    """

    falls_seldom: np.ndarray
    steps: np.ndarray
    falls: np.ndarray
    expected: np.ndarray

    def surprise(self, rows: Any, *, beyond_doubt: bool = False) -> float:
        """Of the series at `rows` together."""
        falls, expected = self.falls[rows].sum(), self.expected[0 if beyond_doubt else 1, rows].sum()
        return _divergence(falls, expected, self.steps[rows].sum()) if falls < 0.4 * expected else 0.0

    def rows(self, least_surprise: float) -> np.ndarray:
        """The series that are running totals on their own evidence."""
        return np.array([row for row in np.flatnonzero(self.steps) if self.surprise(row) > least_surprise], int)


def in_series(values: np.ndarray) -> Evidence:
    """`values` is (series, time). A running total may fall now and then: at a correction, or at a new year."""
    before = (carried_on(values) if np.isnan(values).any() else values)[:, :-1]
    falls, rises = count(values[:, 1:] < before), count(values[:, 1:] > before)
    evidence = Evidence(falls <= np.ceil(0.2 * rises), np.zeros(len(values), int), falls, np.zeros((2, len(values))))
    for row in np.flatnonzero(evidence.falls_seldom & (rises >= 3)):
        series = values[row, ~np.isnan(values[row])]
        if len(series) >= 6 and not _is_formula(series):
            chances = _chances_of_falling(series)
            evidence.steps[row], evidence.expected[:, row] = chances.shape[1], chances.sum(axis=1)
    return evidence


def carried_on(values: np.ndarray) -> np.ndarray:
    """With each gap filled by the value before it."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(values.shape[1])), axis=1)
    return np.take_along_axis(values, latest, axis=1)


def _is_formula(series: np.ndarray) -> bool:
    """Whether it is too regular for counts of either kind, as made-up examples are."""
    change = np.diff(series)
    return bool(np.ptp(change[change > 0]) == 0 or np.mean(np.diff(change) ** 2) < 0.3 * np.abs(change).mean())


def _chances_of_falling(series: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr

    change, level = np.diff(series), np.maximum((series[1:] + series[:-1]) / 2, 0)
    growth = np.maximum(mean(sliding_window_view(np.pad(change, 2, constant_values=np.nan), 5)), 0)
    # By level, and not by time, since a total may start anew each year.
    bends, by_level = np.diff(change), np.argsort(level[1:], kind="stable")
    early, late = (np.median(half) for half in np.array_split((change / (level + 1))[1:][by_level], 2))
    roughness = [np.mean(half) for half in np.array_split((bends**2 / (6 * level[1:] + 1))[by_level], 2)]
    # Exponential growth need never fall, and nor need a rise that is just as rough as Poisson counts are.
    is_exponential = late > 0.6 * early > 0
    first_steps = np.median(change[:5])
    speeds_up = np.median(change[len(change) // 2 :]) > 6 * first_steps + 6
    opens_with_a_step = not (is_exponential or speeds_up) and series[0] <= 3 * first_steps
    is_rough_as_counts = all(0.5 < half < 2 for half in roughness) and np.mean(bends**2) > _UNDOING * change.var()
    may_be_smooth = is_rough_as_counts or ((is_exponential or speeds_up) and not _has_noise_of_a_sum(series))
    variation = np.array([[0], [0 if may_be_smooth else _USUAL_VARIATION if opens_with_a_step else _LEAST_VARIATION]])
    noise = np.sqrt(2 * (level + (variation * level) ** 2)) + 1e-9
    return ndtr(-(growth + 0.5) / noise)[:, level >= _LEAST_LEVEL]


def _has_noise_of_a_sum(series: np.ndarray) -> bool:
    """Whether its changes are as rough as counts of their size, while it is not as rough as Poisson counts are.

    Third differences have a variance of 6 times the level in a branching process, and 20 times in Poisson counts.
    """
    bends, sizes = np.diff(series, 3) ** 2, (series[2:-1], np.diff(series)[1:-1])
    by_level, by_change = (bends / (np.abs(size) + 1) / _MEDIAN_OF_A_SQUARE for size in sizes)
    parts = np.array_split(by_level, 2 if len(series) >= 60 else 1)
    return bool(len(series) >= 20 and np.median(by_change) > 2 and not all(2 < np.median(p) < 50 for p in parts))


def _divergence(observed: float, expected: float, trials: float) -> float:
    """Chernoff's exponent for a binomial number that far from its mean."""
    outcomes, means = np.array([observed, trials - observed]), np.array([expected, trials - expected])
    return float(np.sum(outcomes * np.log(np.maximum(outcomes, 1e-9) / means)))


def in_reports(earlier: np.ndarray, later: np.ndarray, adjacent: np.ndarray, is_last: np.ndarray) -> float:
    """How surprising successive counts for the same event would be as new reports.

    Each pair is `adjacent` if no report date lies between, and `is_last` if it ends its event's reports. A running
    total comes to rest, so its pairs lie closer than Poisson counts can; and it rises much more often than it falls.
    """
    started = earlier > 0
    earlier, later, adjacent, is_last = earlier[started], later[started], adjacent[started], is_last[started]
    change = later - earlier
    rises, falls, pairs = int((change > 0).sum()), int((change < 0).sum()), len(change)
    is_formula = np.ptp(change) == 0 and adjacent.all() if pairs else True
    if is_formula:
        return 0.0
    is_close = adjacent & (np.abs(change) <= 0.25 * np.sqrt(np.abs(earlier + later)))
    close, large = int(is_close.sum()), is_close[earlier >= _SELDOM_EQUAL]
    if -change[change < 0].sum() > 0.04 * earlier.sum():  # new reports, or totals that are revised far down
        return (LIKELY + 1) * bool(len(large) >= 20 and large.mean() > 0.8)
    rests = _divergence(close, 0.4 * pairs, pairs) if close > 0.55 * pairs and rises + falls else 0.0
    climbs = _divergence(falls, 0.45 * (rises + falls), rises + falls) if falls < 0.2 * rises else 0.0
    # New reports climb too if the delays are cut off before their peak, though small ones still fall by chance.
    growth = later[is_last].sum() / max(earlier[is_last].sum(), 1)
    could_fall = np.mean(change < 2 * np.sqrt(np.abs(earlier + later))) > 0.8 and not falls
    if growth > 1.2:
        climbs = min(climbs, LIKELY + 1) if is_last.mean() < 0.6 or growth < 1.4 or could_fall else 0.0
    return max(rests, climbs)


def in_cells(cells: np.ndarray) -> float:
    """The same for a triangle's cells, whose last axis is the delay."""
    known = ~np.isnan(cells[..., 1:])
    is_last = known & ~np.pad(known[..., 1:], [(0, 0)] * (cells.ndim - 1) + [(0, 1)])
    return in_reports(cells[..., :-1][known], cells[..., 1:][known], known[known], is_last[known])
