"""Changes that are too sudden for transmission: a count far above its neighbours, and a lasting step."""

import math

import numpy as np

from jaxur.data.screening.stretches import Stretches, count, mean, median, rank, windows

_SPIKE_RATIO, _SPIKE_EXCESS, _SPIKE_SCORE = 3.0, 25, 6.5
_STEP_RATIO, _STEP_REACH, _LEAST_PROMINENCE = 1.8, 28, 1.2
_LEAST_ON_TREND = 3.3


def spikes(values: np.ndarray) -> Stretches:
    """Single periods. The score is on the scale of cube roots, where overdispersed counts are close to normal."""
    if values.shape[1] < 2:
        return Stretches.none()
    beside = np.empty_like(values)
    np.fmax(values[:, :-2], values[:, 2:], out=beside[:, 1:-1])
    beside[:, [0, -1]] = values[:, [1, -2]]
    beside *= 2
    beside += _SPIKE_EXCESS / 2
    row, period = np.divmod(np.flatnonzero(values > beside), values.shape[1])
    if not len(row):
        return Stretches.none()
    cases, around = values[row, period], windows(values, row, period, np.r_[-14:0, 1:15])
    level = np.fmax(median(around[:, 9:14]), median(around[:, 14:19]))
    second_highest = -np.partition(-np.nan_to_num(around), 1, axis=1)[:, 1]
    roots = np.cbrt(around)
    steps = np.sort(np.abs(np.diff(roots, axis=1)), axis=1)
    known = (~np.isnan(steps)).sum(axis=1)
    ordinary = np.where(np.arange(steps.shape[1]) < known[:, None] - 2, steps, np.nan)  # another spike makes two
    noise = np.maximum(np.sqrt(0.75 * mean(ordinary**2)), np.maximum(level, 1) ** (-1 / 6) / 3)
    score = (np.cbrt(cases) - np.cbrt(level)) / noise / np.sqrt(1 + 6 / np.maximum(known, 1))
    is_high = (cases > _SPIKE_RATIO * np.fmax.reduce([level, *around[:, 12:16].T]) + _SPIKE_EXCESS) & (
        cases > 2 * second_highest
    )
    # Where a series often jumps like this, it is the series' nature.
    ratio = cases / (level + 1)
    highest = np.zeros(len(values))
    np.fmax.at(highest, row, ratio)
    is_rare = np.bincount(row, ratio > 0.4 * highest[row])[row] <= 3
    found = np.flatnonzero(is_high & is_rare & (known >= 10) & (score > _SPIKE_SCORE))
    # A local outbreak can look the same, so a modest spike must also dwarf the series' ordinary peaks.
    peaks = [np.quantile(values[series][values[series] > 0], 0.9, method="lower") for series in row[found]]
    is_gross = cases[found] > np.minimum(2.5 * np.array(peaks), 6 * level[found] + 4 * _SPIKE_EXCESS)
    return Stretches(row, period, period).keep(found[is_gross])


def steps(values: np.ndarray, is_daily: bool) -> Stretches:
    """The periods between which a series may have stepped up or down."""
    if values.shape[1] < 21:
        return Stretches.none()
    row, period, prominence = _abrupt_changes(values)
    lower = mean(windows(values, row, period, np.arange(-14, 14)).reshape(-1, 2, 14)).min(axis=1)
    # Small counts come in bursts, and a season can begin or end within a week.
    kept = prominence > np.select([lower >= 10, lower >= 4], [_LEAST_PROMINENCE, 1.8], np.inf)
    if not kept.any():
        return Stretches.none()
    offsets = np.arange(-_STEP_REACH, _STEP_REACH)
    counts = windows(values, row[kept], period[kept], offsets)
    logs, prominence = np.log(counts + 0.1 * lower[kept, None] + 1), prominence[kept]
    logs = _without_weekdays(logs) if is_daily else logs
    # The step is measured against a flat level, a trend, and a wave, on whose flank a few counts can pass for one.
    level, trend, wave = (np.c_[offsets >= 0, np.vander(offsets / _STEP_REACH, terms)] for terms in (1, 2, 6))
    size_on_trend, on_trend = _step_score(logs, trend)
    size, on_level, on_wave = np.zeros((3, len(logs)))
    # A short series shows little of its own ways, and over weeks or months a season turns within the window.
    margin = 1.3 * (values.shape[1] < 3 * _STEP_REACH) + 1.2 * (not is_daily)
    is_clear = (lower[kept] >= 10) & (on_trend > 6.2 + margin)
    is_prominent = (prominence > 1.8) & (on_trend > _LEAST_ON_TREND + margin)
    if (possible := (is_clear | is_prominent) & (np.abs(size_on_trend) > 0.6)).any():
        size[possible], on_level[possible] = _step_score(logs[possible], level)
        on_wave[possible] = _step_score(logs[possible], wave)[1]
    stands_out = is_prominent & (on_level > 5) & ((on_wave > 3.7) | (prominence > 2.2))
    found = possible & (stands_out | (is_clear & (on_wave > 3.7))) & (size * size_on_trend > 0)
    return Stretches(row, period - 1, period).keep(kept).keep(found).merged(7)[0]


def _abrupt_changes(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the next 7 periods differ from the last 7, at once, and by more than the weeks on either side do.

    The third array is each change's prominence: its ratio to the larger of those that the series makes elsewhere.
    """
    values = values.astype(np.float32)
    twos = values[:, :-1] + values[:, 1:]
    sevens = twos[:, :-5] + twos[:, 2:-3] + twos[:, 4:-1] + values[:, 6:]
    logs = np.log(sevens + 3)
    changes = logs[:, 7:] - logs[:, :-7]
    sizes = np.abs(changes)
    # Up to 5 neighbours of a change are left out of its quantile below, which is thus at least `least`.
    ordered = np.sort(sizes[:, ::3], axis=1)
    known = count(~np.isnan(ordered))
    least = ordered[np.arange(len(values)), rank(known - 5, 0.9), None]
    is_large, is_busy = sizes > np.maximum(_LEAST_PROMINENCE * least, math.log(_STEP_RATIO)), sevens > 14
    is_large &= is_busy[:, 7:] & is_busy[:, :-7]
    row, start = np.divmod(np.flatnonzero(is_large), changes.shape[1])
    change = changes[row, start]
    at_once = np.log((twos[row, start + 7] + 1) / (twos[row, start + 5] + 1)) / change > 0.55
    row, start, change = row[at_once], start[at_once], np.abs(change[at_once])
    settles = np.fmax(*np.abs(windows(changes, row, start, np.array([-7, 7]))).T) < 0.55 * change
    row, start, change = row[settles], start[settles], change[settles]
    # The quantile without those neighbours needs no new sort: each one at or below it moves its place up by one.
    first = -((6 - start) // 3) * 3
    near = windows(sizes, row, first, np.arange(0, 15, 3))
    near[first + 12 > start + 6, -1] = np.nan
    others = known[row] - count(~np.isnan(near))
    place = rank(others, 0.9)
    for left_out in np.sort(near, axis=1).T:
        place += (left_out <= ordered[row, place]) & (others > 0)
    return row, start + 7, change / (np.where(others > 0, ordered[row, place], np.nan) + 0.01)


def _without_weekdays(logs: np.ndarray) -> np.ndarray:
    """Take a pattern of the week out, where there is one."""
    weeks = logs.reshape(len(logs), -1, 7)
    deviations = weeks - mean(weeks)[:, :, None]
    pattern = np.nan_to_num(mean(deviations.transpose(0, 2, 1)))[:, None, :]
    is_strong = mean(pattern[:, 0] ** 2) > 0.4 * mean((deviations**2).reshape(len(logs), -1))
    return np.where(is_strong[:, None], (weeks - pattern).reshape(logs.shape), logs)


def _step_score(logs: np.ndarray, design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first coefficient of a regression with AR(1) errors, and its absolute t value (Cochrane and Orcutt)."""
    coefficients, _ = _regression(logs, design, design, np.zeros((len(logs), 1)))
    residuals = logs - coefficients @ design.T
    memory = mean(residuals[:, 1:] * residuals[:, :-1]) / (mean(residuals**2) + 1e-9)
    memory = np.clip(np.nan_to_num(memory) + 0.1, 0, 0.98)[:, None]  # short windows understate it
    coefficients, variance = _regression(logs[:, 1:] - memory * logs[:, :-1], design[1:], design[:-1], memory)
    return coefficients[:, 0], np.abs(coefficients[:, 0]) / np.sqrt(variance)


def _regression(
    outcomes: np.ndarray, now: np.ndarray, before: np.ndarray, memory: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Least squares on each row's known outcomes, and the variance of the first coefficient.

    A row's design is `now` less its `memory` times `before`. It is never built, since the rows share its two parts.
    """
    known, size = ~np.isnan(outcomes), now.shape[1]
    outcomes, both = np.where(known, outcomes, 0), np.c_[now, before]
    pairs, gaps = np.tile(both.T @ both, (len(known), 1, 1)), ~known.all(axis=1)
    pairs[gaps] = (both.T * known[gaps, None]) @ both
    rows = pairs[:, :size] - memory[:, None] * pairs[:, size:]
    inverse = np.linalg.inv(rows[..., :size] - memory[:, None] * rows[..., size:] + 1e-9 * np.eye(size))
    products = outcomes @ now - memory * (outcomes @ before)
    coefficients = np.einsum("nij,nj->ni", inverse, products)
    squares = np.einsum("nt,nt->n", outcomes, outcomes) - np.einsum("ni,ni->n", coefficients, products)
    return coefficients, (squares.clip(0) / np.maximum(known.sum(axis=1) - 8, 1) + 1e-4) * inverse[:, 0, 0]
