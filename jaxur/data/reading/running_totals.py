"""Running totals and snapshots: whether a file holds them, and the new cases in them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxur.data.calendar import Calendar
from jaxur.data.reading import calendars, times, vocabulary
from jaxur.data.reading.context import Context
from jaxur.data.reading.layouts import Layout
from jaxur.data.reading.numbers import read_numbers
from jaxur.data.reading.reports import Reports
from jaxur.data.screening import running
from jaxur.data.wording import listing, plural, quoted
from jaxur.errors import InputError, Message, option

_MOST_ENTRIES_TO_JUDGE = 200_000
_SERIES_TO_JUDGE, _FEW_SERIES = 200, 20
_EITHER = Message(
    "Set ",
    option("cumulative", True),
    " to take differences, or ",
    option("cumulative", False),
    " if they are new cases.",
)


def _judged(values: np.ndarray, names: Sequence[str], columns: Sequence[str], context: Context) -> bool:
    """Whether `values` (series, time) are plainly running totals. If they may be, the user is asked."""
    evidence = running.in_series(values)
    moving = np.flatnonzero(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))
    if not len(moving):
        return False
    seldom = moving[evidence.falls_seldom[moving]]
    if len(seldom) < 0.8 * len(moving):
        _refuse_a_mixture(evidence, seldom, names, context)
        return False
    is_named = all(map(vocabulary.says_cumulative, columns))
    if not is_named and evidence.surprise(seldom) <= running.LIKELY:
        return False
    is_plain = is_named or (
        evidence.surprise(seldom, beyond_doubt=True) > running.CERTAIN and len(seldom) == len(moving)
    )
    if not is_plain or _starts_midway_or_anew(values[seldom]):
        raise context.error("the counts hardly ever fall, as if they were running totals. ", _EITHER)
    _say_differenced(context, "The counts are running totals")
    return True


def _starts_midway_or_anew(totals: np.ndarray) -> bool:
    """Whether a first total holds earlier cases, or the totals go back to 0. Differences alone would mislead."""
    steps = np.diff(totals, axis=1)
    first = totals[np.arange(len(totals)), np.isnan(totals).argmin(axis=1)]
    return bool((first > 3 * np.fmax.reduce(steps[:, :10], axis=1) + 20).any() or _restarts(totals[:, 1:], steps).any())


def _refuse_a_mixture(evidence: running.Evidence, seldom: np.ndarray, names: Sequence[str], context: Context) -> None:
    """In a large batch a few such series are left to the screening, so that they do not stop the others."""
    sure = [
        row
        for row in seldom.tolist()
        if vocabulary.says_cumulative(names[row]) or evidence.surprise(row) > running.CERTAIN
    ]
    if sure and (len(names) <= _FEW_SERIES or len(sure) > len(names) / 5):
        raise context.error(
            f"{listing(names[row] for row in sure)} {'holds' if len(sure) == 1 else 'hold'} running totals, and the "
            "other series new cases. Choose one sort with ",
            option("only"),
            ", or keep all as they are with ",
            option("cumulative", False),
            ".",
        )


def _say_differenced(context: Context, finding: str) -> None:
    context.warn(f"{finding}, so their differences were taken. To keep them, set ", option("cumulative", False), ".")


def _restarts(totals: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (steps < -20) & (totals < -steps)


def new_counts(totals: np.ndarray, names: Sequence[str], calendar: Calendar, context: Context) -> np.ndarray:
    steps = np.diff(totals, axis=1, prepend=0)
    if (restarts := _restarts(totals, steps)).any() and context.negative is None:
        series, period = np.unravel_index(np.argmax(restarts), restarts.shape)
        raise context.error(
            f"the running total of {quoted(names[int(series)])} falls from {totals[series, period - 1]:.0f} to "
            f"{totals[series, period]:.0f} at {calendar.name(int(period))}. Is it really cumulative? If it starts "
            "again there, set ",
            option("negative", "missing"),
            ".",
        )
    context.note("Took the differences of the running totals. The first period keeps its whole total.")
    return steps


def across_gaps(totals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The totals with each gap filled by the one before it, and those gaps, whose cases are in the next difference."""
    is_known = ~np.isnan(totals)
    latest = np.maximum.accumulate(np.where(is_known, np.arange(totals.shape[1]), 0), axis=1)
    goes_on = np.logical_or.accumulate(is_known[:, ::-1], axis=1)[:, ::-1]
    filled = np.where(goes_on, np.take_along_axis(totals, latest, axis=1), np.nan)
    return filled, ~is_known & ~np.isnan(filled)


def are_running_reports(reports: Reports) -> bool:
    """Whether each count is plainly the total known by its report date. If it may be, the user is asked."""
    if reports.count is None:
        return False
    table, known = reports.table, ~np.isnan(reports.count)
    if known.sum() > _MOST_ENTRIES_TO_JUDGE:
        events = reports.reference.days.view(np.int64)
        known &= (events + reports.series) % 97 <= 97 * _MOST_ENTRIES_TO_JUDGE // len(known)
    ordered, continues = _in_order(reports.keep(known))
    assert ordered.count is not None
    dates = np.searchsorted(calendars.distinct_days(reports.report_days), ordered.report_days)
    pairs = np.flatnonzero(continues & (np.diff(dates, prepend=0) > 0))
    if not len(pairs):
        return False
    earlier, later = ordered.count[pairs - 1], ordered.count[pairs]
    surprise = running.in_reports(
        earlier, later, dates[pairs] == dates[pairs - 1] + 1, ~np.r_[continues, False][pairs + 1]
    )
    is_named = reports.count_column is not None and vocabulary.says_cumulative(table.names[reports.count_column])
    is_versioned = any(vocabulary.says_version(table.names[column]) for column in reports.report_columns)
    holds_up = later.sum() >= 0.97 * earlier.sum() and np.maximum(earlier - later, 0).sum() <= 0.05 * earlier.sum()
    if surprise > running.CERTAIN or ((is_named or is_versioned) and holds_up):
        _say_differenced(table.context, "The counts are the totals known by each report date")
        return True
    if surprise > running.LIKELY:
        raise _in_doubt(table.context)
    return False


def _in_doubt(context: Context) -> InputError:
    return context.error(
        "the counts of an event hardly ever fall from report to report, like running totals. ", _EITHER
    )


def _in_order(reports: Reports) -> tuple[Reports, np.ndarray]:
    """By series, event and report, and whether each entry is for the same series and event as the one before."""
    reports = reports.keep(np.lexsort((reports.report_days, reports.reference.days, reports.series)))
    events = reports.reference.days
    return reports, np.r_[False, (events[1:] == events[:-1]) & (np.diff(reports.series) == 0)][: len(events)]


def new_reports(reports: Reports, grid: Calendar) -> Reports:
    """The change in each event's total from one report to the next."""
    assert reports.count is not None
    context, unknown = reports.table.context, np.isnan(reports.count)
    if unknown.any():
        context.warn(f"{plural(unknown.sum(), 'running total')} unknown: each keeps its last known value.")
    reports, continues = _in_order(reports.keep(~unknown))
    assert reports.count is not None
    events, days = reports.reference.days, reports.report_days
    changes = np.where(continues, np.diff(reports.count, prepend=0), reports.count)
    early = calendars.distinct_days(events[days == days.min()])
    dates = len(calendars.distinct_days(days))
    are_snapshots = dates > 1 and len(calendars.distinct_days(days[events == early[-1]])) > 0.9 * dates
    timed_from = None
    if len(early) > 3:
        timed_from = np.datetime64(grid.first_days(grid.positions(early[-1])).item())
        context.warn(
            f"The first report already covers {len(early)} dates of event, whose delays are unknown. A nowcast "
            f"leaves out those before {timed_from}; see ",
            option("start"),
            ".",
        )
    return replace(reports, count=changes, are_snapshots=are_snapshots, timed_from=timed_from)


def latest_snapshot(layout: Layout) -> Layout:
    """Where each `as_of` date repeats the series, keep the last version of each count."""
    table, context = layout.table, layout.table.context
    versions = [
        c for c in times.date_columns(table) if c not in layout.time and vocabulary.says_version(table.names[c])
    ]
    if len(versions) != 1 or not layout.counts or not layout.time or context.duplicates is not None:
        return layout
    released = times.read_dates(table, (versions[0],)).days.view(np.int64)
    cells = pd.Series(released).groupby(
        [np.broadcast_to(layout.series[0], len(table)), layout.dates.days[0].view(np.int64)]
    )
    is_latest = released == cells.transform("max").to_numpy()
    if not is_latest.all():
        context.warn(
            f"The counts come in versions, so the one with the latest {quoted(table.names[versions[0]])} is kept."
        )
    return layout.keep(is_latest[None, :])


def are_running_counts(layout: Layout) -> bool:
    """Judged on all the dates, whichever the user wants, and on the first series if there are very many."""
    context = layout.table.context
    sample = replace(
        layout, table=replace(layout.table, context=context.scratch()), names=layout.names[:_SERIES_TO_JUDGE]
    )
    if len(layout.names) > _SERIES_TO_JUDGE:
        sample = sample.keep(sample.series < _SERIES_TO_JUDGE)
    try:
        numbers = read_numbers(sample.table, sample.counts, whole=not context.continuous)
    except InputError:  # the cell may lie outside the wanted dates; if not, the reading proper will say so
        return False
    days = calendars.distinct_days(sample.dates.days)
    series, dates, numbers = np.broadcast_arrays(sample.series, sample.dates.days, numbers)
    used = ~np.isnat(dates) & (series < len(sample.names))
    values = np.full((len(sample.names), len(days)), np.nan)
    values[series[used], np.searchsorted(days, dates[used])] = numbers[used]
    columns = [layout.table.names[column] for column in layout.counts]
    if len(days) < 3 or ((np.floor(values) < values).any() and not all(map(vocabulary.says_cumulative, columns))):
        return False
    return _judged(values, sample.names, columns, context)
