"""Which versions a file of revised counts holds, and which it leaves unknown."""

from dataclasses import replace

import numpy as np

from jaxur.data.calendar import Calendar
from jaxur.data.history import NEVER, History, Releases
from jaxur.data.reading import calendars, vocabulary
from jaxur.data.reading.reports import Reports
from jaxur.data.wording import listing, plural

_NEARLY_ALL = 0.9


def are_releases(reports: Reports, grid: Calendar) -> bool:
    """Whether each report date gives the latest period, so that a date without rows is no date without news."""
    rows, periods = grid.positions(reports.reference.days), grid.positions(reports.report_days)
    dates = np.unique(periods)
    timed = np.unique(rows[rows >= min(dates[0], rows.max())])
    if len(timed) < _NEARLY_ALL * (np.ptp(timed) + 1):
        return False
    if any(vocabulary.says_version(reports.table.names[column]) for column in reports.report_columns):
        return True
    delays = periods - rows
    return len(np.unique(periods[delays == delays.min()])) >= _NEARLY_ALL * len(dates)


def come_once_a_period(reports: Reports, grid: Calendar) -> bool:
    """Whether a period seldom has a second release, on whichever day the first one comes."""
    days = calendars.distinct_days(reports.report_days)
    periods = np.unique(grid.positions(days))
    # Rare cases also come one to a period at most, but leave many periods out.
    is_regular = reports.count is not None and len(periods) >= max(4, _NEARLY_ALL * (np.ptp(periods) + 1))
    return bool((reports.are_releases or is_regular) and len(days) <= 1.25 * len(periods))


def with_versions(history: History, reports: Reports, calendar: Calendar, shape: tuple[int, int], seen: int) -> History:
    """With the periods whose release is saved, and the period in which each count is first known."""
    assert reports.release_days is not None
    rows, periods = np.arange(shape[1]), np.arange(seen)
    released = calendar.positions(reports.release_days)
    if not reports.are_releases:
        saved = (periods >= released[0]) | (reports.timed_from is None)
        return replace(history, saved=saved, first=np.tile(rows, (shape[0], 1)))
    listed, sizes = history.first_versions(shape)
    lag = np.full(seen + 1, NEVER)
    np.minimum.at(lag, np.minimum(history.period, seen), history.period - history.row)
    lists_zeros = periods >= listed[sizes == 0].min(initial=NEVER)
    so_far = Releases(
        np.isin(periods, released), np.minimum.accumulate(lag[:seen]), lists_zeros, calendar.unit == "day"
    )
    return history.with_releases(so_far, shape)


def describe_unsaved(saved: np.ndarray, calendar: Calendar) -> str | None:
    missing = np.flatnonzero(~saved & np.logical_or.accumulate(saved))
    if not len(missing):
        return None
    names = listing(calendar.extend(len(saved)).name(int(period)) for period in missing)
    return (
        f"The file has no release for {plural(len(missing), calendar.unit or 'period')}: {names}. What the counts "
        "were then is taken as unknown."
    )
