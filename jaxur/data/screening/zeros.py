"""Zeros that are no counts: periods without a report, and those from before surveillance began.

Noisy counts that reach 0 also pass through 1, 2 and 3. A run of zeros between steady, large counts does not, and nor
do zeros that keep to the same weekdays. Only a schedule, or a next count that adds up to the run's cases, proves that
there was no report. Any other run may be what really happened.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from jaxur.data.screening.stretches import Stretches, count, mean, median, windows

_SURPRISE = 16.0  # minus the log of the chance that the zeros are counts
_NEIGHBOURS = 8
_NO_PROOF = 35  # days, in which no schedule is surprising enough
# A lone count is the sum of its stretch between these multiples of the cases expected. Above, it may be an outbreak.
_SMALLEST_SUM, _LARGEST_SUM = 1 / 3, 2.0
_LOG_CHOICES_OF_WEEKDAYS = np.log([comb(7, days) for days in range(1, 7)])


class Zeros(NamedTuple):
    """Masks (series, time). The cases of `unreported` periods are in the next count; those of `lost` ones are not.

    Of the lost ones, those that a schedule of reports proves to be no counts are `closed`.
    """

    unreported: np.ndarray
    lost: np.ndarray
    closed: np.ndarray
    leading: np.ndarray


class _Reports(NamedTuple):
    """The positive counts of all series in a row. `span` counts a report's own period and the empty ones before it."""

    row: np.ndarray
    period: np.ndarray
    cases: np.ndarray
    span: np.ndarray
    is_first: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "_Reports":
        flat, number = np.flatnonzero(is_positive := values > 0), count(is_positive)
        row, firsts = np.repeat(np.arange(len(values)), number), (np.cumsum(number) - number)[number > 0]
        period, span, is_first = flat - row * values.shape[1], np.diff(flat, prepend=0), np.zeros(len(flat), bool)
        span[firsts], is_first[firsts] = period[firsts] + 1, True
        return cls(row, period, values.ravel()[flat], span, is_first)

    def rates(self, reports: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """The cases a period in the neighbours of `reports`. A series' first report has no known span."""
        near = np.clip(reports[:, None] + offsets, 0, len(self.row) - 1)
        usable = (near == reports[:, None] + offsets) & (self.row[near] == self.row[reports, None])
        return np.where(usable & ~self.is_first[near], self.cases[near] / self.span[near], np.nan)

    def runs_before(self, reports: np.ndarray) -> Stretches:
        return Stretches(self.row[reports], self.period[reports] - self.span[reports] + 1, self.period[reports] - 1)


def false_zeros(values: np.ndarray, may_be_daily: bool) -> Zeros:
    zeros = Zeros(*np.zeros((len(Zeros._fields), *values.shape), bool))
    positive = count(values > 0)
    rows = np.flatnonzero((positive < values.shape[1]) & (positive >= 4))
    if len(rows):
        for mask, found in zip(zeros, _in_rows(values[rows], may_be_daily), strict=True):
            mask[rows] = found
    return zeros


def _in_rows(values: np.ndarray, may_be_daily: bool) -> Zeros:
    reports, is_zero = _Reports.of(values), values == 0
    after_run = np.flatnonzero((reports.span > 1) & ~reports.is_first)
    is_blank = ~is_zero[reports.row[after_run], reports.period[after_run] - 1]
    after_zeros = after_run[~is_blank]
    off_schedule = _off_schedule(values) if may_be_daily else np.zeros(values.shape, bool)
    is_false = off_schedule[reports.row[after_zeros], reports.period[after_zeros] - 1]
    is_false &= reports.span[after_zeros] <= 14
    closing = after_zeros[is_false | _surprising(reports, after_zeros)]
    on_schedule = np.isin(closing, after_zeros[is_false])
    holds_sum = _hold_their_runs(reports, closing, on_schedule)
    sums = np.union1d(closing[holds_sum], _sums_after_blanks(reports, after_run[is_blank]))
    unreported = reports.runs_before(sums).mask(values.shape)
    lost = reports.runs_before(closing[~holds_sum]).mask(values.shape) & is_zero
    closed = reports.runs_before(closing[~holds_sum & on_schedule]).mask(values.shape) & is_zero
    zeros = Zeros(unreported, lost, closed, np.zeros_like(lost))
    _mark_end(values, reports, zeros)
    _mark_start(values, reports, zeros)
    return zeros


def _off_schedule(values: np.ndarray) -> np.ndarray:
    """The days before or after which reports keep to a few weekdays for too long to be chance."""
    off = np.zeros(values.shape, bool)
    for order in slice(None), slice(None, None, -1):
        latest = values[:, order][:, -_NO_PROOF:] > 0
        weekdays = np.stack([latest[:, day::7].any(axis=1) for day in range(7)])
        if len(rows := np.flatnonzero(~weekdays.all(axis=0))):
            off[rows, order] |= _after_last_report(values[rows, order] > 0)
    return off


def _after_last_report(reported: np.ndarray) -> np.ndarray:
    series, length = reported.shape
    by_weekday = np.pad(reported, ((0, 0), (0, -length % 7))).reshape(series, -1, 7)
    last_week = by_weekday.shape[1] - 1 - by_weekday[:, ::-1].argmax(axis=1)
    last = np.where(by_weekday.any(axis=1), 7 * last_week + np.arange(7), -1)
    # After the k-th latest of these days, all reports fall on k - 1 weekdays.
    since = -np.sort(-last, axis=1)[:, 1:]
    so_far = np.cumsum(reported, axis=1, dtype=np.int32)
    later = so_far[:, -1:] - np.where(since >= 0, np.take_along_axis(so_far, np.maximum(since, 0), axis=1), 0)
    is_sure = later * np.log(7 / np.arange(1, 7)) - _LOG_CHOICES_OF_WEEKDAYS > _SURPRISE - 4
    off = np.zeros_like(reported)
    for row in np.flatnonzero(is_sure.any(axis=1)):
        begins, days = since[row, is_sure[row]], np.arange(length)
        off[row] = days > np.where(last[row] <= begins.max(), np.maximum(last[row], begins.min()), length)[days % 7]
    return off


def _surprise_of_zero(level: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Under a negative binomial law that is as noisy as the neighbouring `rates`, with a margin."""
    steps = np.diff(rates, axis=1) / (rates[:, 1:] + rates[:, :-1])
    known = count(~np.isnan(steps))
    noise = np.maximum(2 * mean(steps**2) - 1 / mean(rates), 0) * (1 + 12 / np.maximum(known, 1)) + 0.02
    return np.where(known >= 4, np.log1p(noise * level) / noise, 0)


def _surprising(reports: _Reports, closing: np.ndarray) -> np.ndarray:
    """Whether the zeros before each of these reports are too many for the level around them."""
    cases, span = reports.cases, reports.span
    likely = np.flatnonzero(cases[closing] >= 4)
    earlier = closing[likely] - 1
    likely = likely[cases[earlier] >= 2 * span[earlier] * ~reports.is_first[earlier]]
    chosen, found = closing[likely], np.zeros(len(closing), bool)
    # `_surprise_of_runs` is at most this, which spares it for most runs in small counts.
    most = 2 * np.maximum(cases[chosen], cases[chosen - 1] / span[chosen - 1] * _weight_of_zeros(span[chosen] - 1))
    found[likely[most > _SURPRISE]] = _surprise_of_runs(reports, chosen[most > _SURPRISE]) > _SURPRISE
    # Where a series has several such runs, the others need less.
    is_habit = np.bincount(reports.row[closing[found]], minlength=reports.row[-1] + 1)[reports.row[chosen]] >= 3
    if is_habit.any():
        found[likely[is_habit]] = _surprise_of_runs(reports, chosen[is_habit]) > _SURPRISE / 4
    return found


def _weight_of_zeros(zeros: np.ndarray) -> np.ndarray:
    """An epidemic that has reached 0 tends to stay there, so further zeros say less, unless their cases follow."""
    return np.minimum(0.65 + 0.35 * zeros, 4)


def _surprise_of_runs(reports: _Reports, chosen: np.ndarray) -> np.ndarray:
    zeros = reports.span[chosen] - 1
    before, after = (
        reports.rates(chosen, np.arange(-_NEIGHBOURS, 0)),
        reports.rates(chosen, np.arange(1, _NEIGHBOURS + 1)),
    )
    level = np.fmin(np.fmin(median(before), median(after)), 2 * np.fmin(before[:, -1], after[:, 0]))
    surprise = np.where(np.isnan(before[:, -2]), 0, _surprise_of_zero(level, np.c_[before, after]))
    catches_up = reports.cases[chosen] > level * np.maximum(0.5 * (zeros + 1), 1.5)
    return surprise * np.where(catches_up, np.minimum(1.0 + zeros, 12), _weight_of_zeros(zeros))


def _hold_their_runs(reports: _Reports, closing: np.ndarray, on_schedule: np.ndarray) -> np.ndarray:
    """Whether a count is nearer to the sum of its span than to one period. Like runs of a series decide together."""
    level = median(reports.rates(closing, np.r_[-4:0, 1:5]))
    group = np.unique(reports.row[closing] * (reports.span.max() + 1) + reports.span[closing], return_inverse=True)[1]
    ratio = np.bincount(group, reports.cases[closing]) / np.bincount(group, np.nan_to_num(level, nan=1))
    span, is_habit = reports.span[closing], on_schedule | (np.bincount(group)[group] >= 3)
    usual = np.fmax(level, mean(reports.rates(closing, np.arange(-_NEIGHBOURS, 0))))
    share = reports.cases[closing] / (span * usual)
    return (ratio[group] > np.sqrt(span)) & (is_habit | ((share > _SMALLEST_SUM) & (share < _LARGEST_SUM)))


def _sums_after_blanks(reports: _Reports, closing: np.ndarray) -> np.ndarray:
    """The reports that hold the cases of the missing periods before them, to judge by earlier single periods."""
    closing = closing[reports.cases[closing] >= 10]
    singles = np.flatnonzero((reports.span == 1) & ~reports.is_first) if len(closing) else closing
    if len(singles) < _NEIGHBOURS:
        return closing[:0]
    near = singles[np.maximum(np.searchsorted(singles, closing)[:, None] + np.arange(-_NEIGHBOURS, 0), 0)]
    usable = (
        (reports.row[near[:, 0]] == reports.row[closing]) & (near[:, -1] < closing) & (np.diff(near) > 0).all(axis=1)
    )
    closing, logs = closing[usable], np.log(reports.cases[near[usable]])
    excess, expected = np.log(reports.cases[closing]) - logs[:, -4:].mean(axis=1), np.log(reports.span[closing])
    key = reports.row[closing] * (reports.span.max() + 1) + reports.span[closing]
    _, first, group, size = np.unique(key, return_index=True, return_inverse=True, return_counts=True)
    variance = np.bincount(group, logs.var(axis=1) + 0.02) / size
    average = np.bincount(group, excess) / size
    is_sure = average * np.sqrt(np.minimum(size, 6) / variance) > 8
    is_sure &= (size >= 3) | (average < expected[first] + np.log(_LARGEST_SUM))
    return closing[(is_sure & (np.minimum(average, excess[first] + 0.3) > 0.7 * expected[first]))[group]]


def _mark_end(values: np.ndarray, reports: _Reports, zeros: Zeros) -> None:
    """Zeros after the last report: the next report is not due yet, or reports have stopped."""
    unreported, lost, closed, _ = zeros
    last = np.flatnonzero(np.roll(reports.is_first, -1))
    is_open = (reports.cases[last] >= 4) | (unreported | lost).any(axis=1)
    last = last[is_open & (reports.period[last] < values.shape[1] - 1)]
    row, period = reports.row[last], reports.period[last]
    number = ((values[row] == 0) & (np.arange(values.shape[1]) > period[:, None])).sum(axis=1)
    # The silence is no longer than those of the last weeks, or it would be news.
    earlier = reports.span[np.maximum(last[:, None] + np.arange(-_NEIGHBOURS, 1), 0)]
    is_usual = windows(unreported | closed, row, period, np.arange(-13, 0)) == 1
    is_due_later = (is_usual.sum(axis=1) >= 2) & (number < np.minimum(earlier.max(axis=1) + 2, 14))
    before = reports.rates(last, np.arange(1 - 2 * _NEIGHBOURS, 1))
    surprise = _surprise_of_zero(np.fmin(median(before[:, -4:]), before[:, -1]), before)
    stopped = surprise * np.minimum(0.75 + 0.25 * number, 2) > _SURPRISE
    tails, in_batches = Stretches(row, period + 1, np.full(len(row), values.shape[1] - 1)), unreported[row].any(axis=1)
    for mask, marked in (
        (unreported, is_due_later & in_batches),
        (closed, is_due_later & ~in_batches),
        (lost, np.where(is_due_later, ~in_batches, stopped)),
    ):
        mask |= tails.keep(marked).mask(values.shape) & (values == 0)


def _mark_start(values: np.ndarray, reports: _Reports, zeros: Zeros) -> None:
    """Zeros from which a series jumps to a steady level. Marks the start of one that reports in batches, too."""
    unreported, lost, closed, leading = zeros
    first = np.flatnonzero(reports.is_first)
    row, period = reports.row[first], reports.period[first]
    number = ((values[:, : period.max()] == 0) & (np.arange(period.max()) < period[:, None])).sum(axis=1)
    following = reports.rates(first, np.arange(1, 2 * _NEIGHBOURS + 1))
    level, opening = mean(following[:, :4]), reports.cases[first]
    is_batched = (windows(unreported, row, period, np.arange(1, 15)) == 1).sum(axis=1) >= 3
    # The first of several batches may cover days from before the file's first.
    covered = np.where(is_batched, np.clip(np.round(opening / level), 1, 14), 1).astype(int)
    is_whole = np.abs(np.log(opening / level / (period + 1))) < 0.4
    covered = np.where(is_batched & is_whole & (period < 14), period + 1, covered)
    batch = Stretches(row, np.maximum(period - covered + 1, 0), period - 1)
    unreported |= batch.keep(is_batched & (covered <= period + 1)).mask(values.shape)
    closed |= batch._replace(last=period).keep(is_batched & (covered > period + 1)).mask(values.shape)

    number = np.maximum(number - covered + 1, 0)
    is_abrupt = (level >= 0.4 * mean(following[:, 4:])) & (opening >= 0.3 * level - 2) & (level >= 2)
    surprise = _surprise_of_zero(level, following) * np.minimum(0.5 * number, 10)
    found, ends = is_abrupt & (surprise > _SURPRISE), np.r_[first[1:], len(reports.row)]
    for series in np.flatnonzero(found):
        later = slice(first[series] + 1, ends[series])
        is_false = (unreported[series] | lost[series] | closed[series])[reports.period[later] - 1]
        found[series] = (reports.span[later] - 1)[~is_false].max(initial=0) < min(number[series] / 3, 10)
    before = Stretches.opening(row, np.maximum(period - covered + 1, 0))
    closed |= before.keep(is_batched & ~found & (period < 14)).mask(values.shape) & (values == 0)
    lost |= closed
    leading |= before.keep(found).mask(values.shape) & (values == 0)
