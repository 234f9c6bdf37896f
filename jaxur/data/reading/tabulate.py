"""The last step to a triangle: which rows and delays it has, and the count in each cell."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxur.data.calendar import Calendar, unit_of
from jaxur.data.labels import frozen
from jaxur.data.reading import calendars, periods
from jaxur.data.reading.context import MAX_DELAY, MAX_TRIANGLE_CELLS, Context
from jaxur.data.reading.reports import Reports
from jaxur.data.reading.series import note_total_series
from jaxur.data.totals import find_totals
from jaxur.data.triangle import Triangle
from jaxur.data.wording import listing, plural
from jaxur.errors import Message, option

# Without max_delay, delays up to these are all kept, and longer ones as far as 99% of the cases need.
_ORDINARY_DELAY = {"day": 60, "week": 26}


@dataclass(frozen=True)
class Extent:
    """The user's bounds, the last day of reports, and the number of the grid's periods that are over by then."""

    start: Any
    end: Any
    max_delay: int | None
    today: np.datetime64
    seen: int
    lists_zeros: bool


def tabulate(reports: Reports, undated: Reports | None, grid: Calendar, extent: Extent, pool: bool) -> Triangle:
    context, shown = reports.table.context, calendars.shown(grid, reports.reference)
    unit = shown.unit or "period"
    first = None if extent.start is None else shown.locate(extent.start)[0]
    last = None if extent.end is None else shown.locate(extent.end)[1]
    reports = _between(reports, grid, first, last)
    if not len(reports.row):
        raise context.error(
            "no event lies between ", option("start"), " and ", option("end"), " or ", option("now"), "."
        )
    reports = _without_early(reports, grid)
    first, last = _whole_periods(reports, grid, extent, first, last)
    if first is not None or last is not None:
        reports = _between(reports, grid, first, last)
    time = grid.positions(reports.reference.days)
    delays = grid.positions(reports.report_days) - time
    untimed = np.zeros(len(time), bool) if reports.timed_from is None else reports.reference.days < reports.timed_from
    untimed &= not untimed.all()
    max_delay = (
        _max_delay(reports.keep(~untimed), delays[~untimed], unit)
        if extent.max_delay is None
        else int(extent.max_delay)
    )
    delays = np.where(untimed, np.minimum(delays, max_delay), delays)
    late = delays > max_delay
    first = _first_row(reports, time, late, max_delay) if first is None else first
    stop = (
        _stop_row(int(time.max()), int((time + delays).max()), extent, unit, context)
        if last is None
        else min(extent.seen, last + 1)
    )
    if stop <= first:
        raise context.error(f"not one whole {unit} lies between ", option("start"), " and ", option("now"), ".")
    calendar = replace(grid, start=grid.first_days(first)[()], length=stop - first)
    present = np.flatnonzero(np.bincount(reports.series))
    shape = (len(present), len(calendar), max_delay + 1)
    calendars.require_modest_span(calendar, context)
    remedy = Message(
        "Use a longer ",
        option("unit"),
        ", a shorter ",
        option("max_delay"),
        ", a later ",
        option("start"),
        " or fewer series.",
    )
    context.require_within(shape[0] * shape[1] * shape[2], MAX_TRIANGLE_CELLS, "cells in the triangle", remedy)

    reports = reports.leave_out(late, f"reported more than {plural(max_delay, unit)} late")
    time, delays, seen = time[~late] - first, delays[~late], extent.seen - first
    counts, pending = _cells(np.searchsorted(present, reports.series), time, delays, reports.count, shape, seen)
    if extent.seen <= grid.positions(extent.today):
        context.warn(
            f"The {unit} from {grid.first_days(extent.seen)} is only partly over on {extent.today}, so the triangle "
            f"stops before it and holds back the {plural(reports.cases(time + delays >= seen), 'case')} reported in it."
        )
    names = [reports.names[position] for position in present]
    arrivals = None if undated is None else _undated_cases(undated, grid, present, first, seen)
    if pool and len(names) > 1:
        parts = _counted_once(names, counts, context)
        counts, pending, names = counts[parts].sum(axis=0)[None], pending[parts].sum(axis=0)[None], ["all"]
        arrivals = None if arrivals is None else arrivals[parts].sum(axis=0)[None]
    note_total_series(names, np.nansum(counts, axis=2), context)
    triangle = Triangle(
        counts, names=names, calendar=calendars.shown(calendar, reports.reference), source=context.source
    )
    first_timed = max(int(grid.positions(reports.timed_from)) - first, 0) if untimed.any() else 0
    return triangle._with(seen=seen, pending=frozen(pending), undated=arrivals, first_timed=first_timed)


def _between(reports: Reports, grid: Calendar, first: int | None, last: int | None) -> Reports:
    time = grid.positions(reports.reference.days)
    return reports.keep((time >= (-np.inf if first is None else first)) & (time <= (np.inf if last is None else last)))


def _whole_periods(
    reports: Reports, grid: Calendar, extent: Extent, first: int | None, last: int | None
) -> tuple[int | None, int | None]:
    """The first and last row, moved inwards where daily events cover only part of a week or month."""
    events, context = reports.reference.days, reports.table.context
    days = calendars.distinct_days(events)
    opening, closing = (int(position) for position in grid.positions(days[[0, -1]]))
    are_daily = (
        reports.reference.unit is None and unit_of(days) == "day" and not calendars.are_weekly(reports.reference)
    )
    if grid.unit == "day" or not are_daily or closing - opening < 2:
        return first, last
    calendar = replace(grid, start=grid.first_days(opening)[()], length=closing - opening + 1)
    cases = np.ones(len(events)) if reports.count is None else reports.count
    lists_every_day = extent.lists_zeros and len(days) > 0.9 * np.ptp(days).astype(int)
    begins_late = days[0] > calendar.start if lists_every_day else periods.partial_ends(calendar, events, cases)[0]
    if begins_late and first is None:
        periods.warn_of_partial(grid, opening, "left out", "start", context)
        first = opening + 1
    # The latest days may just have no reports yet, so they are compared with what others had after as long.
    in_time = reports.report_days - events <= extent.today - grid.last_days(closing)
    if (
        last is None
        and closing < extent.seen
        and periods.partial_ends(calendar, events, cases * in_time, by_rate=True)[1]
    ):
        periods.warn_of_partial(grid, closing, "left out", "end", context)
        last = closing - 1
    return first, last


def _undated_cases(undated: Reports, grid: Calendar, present: np.ndarray, first: int, seen: int) -> np.ndarray | None:
    """The cases without a date of event, (series, period of the report)."""
    period = grid.positions(undated.report_days) - first
    cases = np.ones(len(period)) if undated.count is None else np.nan_to_num(undated.count)
    inside = (period >= 0) & (period < seen) & np.isin(undated.series, present) & (cases != 0)
    if not inside.any():
        return None
    undated.table.context.warn(
        f"{plural(cases[inside].sum(), 'case')} without a date of event, first at {undated.line(inside)}: left out of "
        "the cells. The default nowcast spreads them over earlier periods by the delays."
    )
    cells = np.searchsorted(present, undated.series[inside]) * seen + period[inside]
    return frozen(np.maximum(np.bincount(cells, cases[inside], len(present) * seen), 0).reshape(-1, seen))


def _without_early(reports: Reports, grid: Calendar) -> Reports:
    """A report date that stands for a whole period may precede the day of an event in that period."""
    events, days = reports.reference.days, reports.report_days
    distinct = calendars.distinct_days(days)
    names_periods = (reports.report and reports.report.unit) or (len(distinct) > 2 and unit_of(distinct) != "day")
    early = grid.positions(days) < grid.positions(events) if names_periods else days < events
    with_cases = np.ones(len(days), bool) if reports.count is None else reports.count != 0
    if early.all() or (early & with_cases).sum() > 0.5 * with_cases.sum():
        raise reports.table.context.error(
            "most reports are dated before their event. Are ",
            option("reference"),
            " and ",
            option("report"),
            " swapped? If an event's date is the end of its week, set ",
            option("week_ending", True),
            ".",
            place=reports.line(early),
        )
    return reports.leave_out(early, "reported before the event")


def _max_delay(reports: Reports, delays: np.ndarray, unit: str) -> int:
    if reports.are_snapshots and reports.count is not None and reports.count.any():  # they repeat every old period
        reports, delays = reports.keep(reports.count != 0), delays[reports.count != 0]
    longest = min(int(delays.max()), MAX_DELAY)
    if longest > _ORDINARY_DELAY.get(unit, 12) and not (reports.is_written_out and reports.has_delays):
        weights = None if reports.count is None else np.abs(reports.count)
        so_far = np.cumsum(np.bincount(np.minimum(delays, MAX_DELAY), weights))
        longest = int(np.searchsorted(so_far, 0.99 * so_far[-1]))
        reports.table.context.note("Kept the delays that hold 99% of the cases; see ", option("max_delay"), ".")
    return max(longest, 1)


def _first_row(reports: Reports, time: np.ndarray, late: np.ndarray, max_delay: int) -> int:
    """The earliest event, but not one that lies far back and was reported too late to count."""
    earliest = time.min() if late.all() else time[~late].min()
    first, events = int(time[time >= earliest - max_delay].min()), reports.reference.days
    if not reports.reference.numbered:
        calendars.require_no_strays(
            calendars.distinct_days(events[time >= first]),
            {"first": "start"},
            lambda day, cause: reports.date_error(events == day, reports.reference_columns, cause),
        )
    return first


def _stop_row(last_event: int, last_report: int, extent: Extent, unit: str, context: Context) -> int:
    # Such a table would list the later periods too, if it covered them and anything was reported since.
    if extent.lists_zeros and last_report > last_event:
        return min(extent.seen, last_event + 1)
    if (empty := extent.seen - 1 - last_event) > 2:
        context.warn(
            f"No case is dated in the last {plural(empty, unit)}, which count as having none so far. "
            "If the file stops earlier, say so with ",
            option("end"),
            ".",
        )
    return extent.seen


def _cells(
    series: np.ndarray,
    time: np.ndarray,
    delays: np.ndarray,
    count: np.ndarray | None,
    shape: tuple[int, int, int],
    seen: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The counts of the periods that are over, and each row's reports since."""
    weights = np.ones(len(time)) if count is None else count
    rows, size = series * shape[1] + time, shape[0] * shape[1]
    over = time + delays < seen
    counts = np.bincount((rows * shape[2] + delays)[over], weights[over], size * shape[2]).astype(float).reshape(shape)
    counts[:, np.add.outer(np.arange(shape[1]), np.arange(shape[2])) >= seen] = np.nan
    waiting = ~over & (time < shape[1])
    return counts, np.maximum(np.bincount(rows[waiting], weights[waiting], size), 0.0).reshape(shape[:2])


def _counted_once(names: list[str], counts: np.ndarray, context: Context) -> np.ndarray:
    is_total, counted = find_totals(np.nansum(counts, axis=2), names)
    if is_total.any():
        totals = listing(np.array(names)[is_total])
        context.note(f"{totals} is already the sum of other series, so each case was counted once.")
    return counted
