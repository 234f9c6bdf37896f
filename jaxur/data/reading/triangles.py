"""`read_triangle`: from dated reports to a reporting triangle."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.data._labels import frozen
from jaxur.data._wording import option, plural, quoted
from jaxur.data.calendar import UNITS, Calendar, Span, unit_named, unit_of, weekday_of
from jaxur.data.reading import times, vocabulary
from jaxur.data.reading.context import MAX_DELAY, MAX_TRIANGLE_CELLS, Context
from jaxur.data.reading.numbers import cell_error
from jaxur.data.reading.reports import UNKNOWN_COUNT, Reports, find_reports
from jaxur.data.reading.series import combine, note_total_series, says, sum_of_the_others
from jaxur.data.reading.table import open_table
from jaxur.data.triangle import Triangle, periods_over

# Without max_delay, delays up to these are all kept, and longer ones as far as 99% of the cases need.
_ORDINARY_DELAY = {"day": 60, "week": 26}


def read_triangle(
    source: Any,
    *,
    reference: Any = None,
    report: Any = None,
    delay: Any = None,
    count: Any = None,
    series: Any = None,
    only: Any = None,
    pool: bool = False,
    unit: str | None = None,
    max_delay: int | None = None,
    start: Any = None,
    end: Any = None,
    now: Any = None,
    cumulative: bool = False,
    line_list: bool = False,
    week_ending: bool = False,
    blank: Literal["missing", "zero"] | None = None,
    suppressed: Literal["missing", "zero", "middle"] | None = None,
    duplicates: Literal["sum", "first", "last"] | None = None,
    missing: Any = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    week_53: Literal["drop", "merge"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
) -> Triangle:
    """Read cases by the date of their event and of their report, from anything that `read_counts` opens.

    The table may be a line list, counts by `reference` and `report` date or by `delay`, or have a column for each
    delay. `series` splits it into strata. Rows run from `start` to `now` (or `end`), in periods of `unit`; weeks
    begin on the weekday of `start`. Nothing reported after `now` has any effect, and a last period that is only
    partly over is held back in `Triangle.pending`. Reports past `max_delay`, before their event or without a date
    are left out and counted in the triangle's `notes`. docs/files.md has the rules and the other arguments.
    """
    context = Context(
        sheet, encoding, delimiter, header_line, date_order, weeks, week_53, decimal,
        blank, suppressed, duplicates, missing=missing,
    )  # fmt: skip
    if max_delay is not None and not (isinstance(max_delay, int | np.integer) and 0 <= max_delay <= MAX_DELAY):
        raise context.error(
            f"{option('max_delay')} must be a whole number from 0 to {MAX_DELAY:,}; it is {max_delay!r}."
        )
    reports = find_reports(
        open_table(source, context),
        reference=reference,
        report=report,
        delay=delay,
        count=count,
        series=series,
        only=only,
        line_list=line_list,
    )
    if cumulative and reports.count is None:
        raise context.error(f"{option('cumulative', True)} needs a column of counts; name it with {option('count')}.")
    reports = _without_undated(reports)
    reports, grid = _grid(reports, None if unit is None else unit_named(unit), start, week_ending)
    reports = _with_report_dates(reports, grid)
    today = _today(reports, grid, now)
    reports = _known_by(reports, today, now is not None)
    lists_zeros = reports.count is not None and (reports.is_written_out or bool((reports.count == 0).any()))
    reports = _increments(_without_duplicates(reports, cumulative), cumulative)
    last_report_day = _last_report_day(reports, grid)
    triangle = _tabulate(reports, grid, today, last_report_day, max_delay, start, end, lists_zeros, pool)
    context.raise_warnings()
    return triangle._with(_notes=tuple(context.notes), _last_report_day=last_report_day)


def _report_days(reports: Reports) -> np.ndarray:
    assert reports.report is not None
    return reports.report.days


def _leave_out(reports: Reports, entries: np.ndarray, reason: str) -> Reports:
    with_cases = entries if reports.count is None else entries & (reports.count != 0)
    if with_cases.any():
        cases = plural(reports.cases(with_cases), "case")
        reports.table.context.warn(f"{cases} {reason}, first at {reports.line(with_cases)}: left out.")
    return reports.keep(~entries)


def _without_undated(reports: Reports) -> Reports:
    undated, in_week_53 = np.zeros((2, len(reports.row)), bool)
    for dates in (reports.reference, reports.report):
        if dates is not None:
            undated |= np.isnat(dates.days)
            in_week_53 |= False if dates.week_53 is None else dates.week_53 & np.isnat(dates.days)
    if reports.delay is not None:
        undated |= np.isnan(reports.delay)
    if undated.all():
        raise reports.table.context.error("no row has both the date of its event and that of its report.")
    return _leave_out(reports.keep(~in_week_53), undated[~in_week_53], "without a date of event or report")


def _grid(reports: Reports, unit: str | None, start: Any, week_ending: bool) -> tuple[Reports, Calendar]:
    """The periods into which both dates fall. Where it begins and ends is settled later."""
    context, dates = reports.table.context, reports.reference
    days = times.distinct_days(dates.days)
    own = dates.unit or (unit_of(days) if len(days) > 3 or reports.count is not None else "day")
    if own == "day" and len(days) > 4 and times.usual_weekday(days) is not None:
        own = "week"
    if dates.numbered:
        return reports, times.calendar_for(dates, days)
    coarsest = max(dates.unit or "day", (reports.report and reports.report.unit) or "day", key=UNITS.index)
    unit = unit or max(own, coarsest, key=UNITS.index)
    if UNITS.index(unit) < UNITS.index(coarsest):
        raise context.error(f"the dates name a {coarsest}, which cannot be split as {option('unit', unit)} asks.")
    is_weekly = dates.unit is None and own == "week"
    if is_weekly and (week_ending or says(reports.table, reports.reference_columns[0], vocabulary.END)):
        context.note("Took the date of each event's week as that week's last day.")
        reports, days = replace(reports, reference=replace(dates, days=dates.days - 6)), days - 6
    if reports.delay is not None and unit != own:
        if len(days) > 3 and UNITS.index(unit) > UNITS.index(own):
            reports = _with_report_dates(reports, times.calendar_for(dates, days, own))
        context.note(f"Took the delays to be in {own if reports.delay is None else unit}s.")
    span = None if start is None else Span.of(start)
    weekday = int(weekday_of(span.first)) if span and span.kind == "day" else None
    if week_ending and not is_weekly:
        raise context.error(f"{option('week_ending', True)} needs events that are dated by the week.")
    if reports.report is not None and reports.report.unit == "week":
        weekday = int(weekday_of(reports.report.days[0]))
    # A report's own date shows that a week 53 has passed, even if no event is listed under it.
    skips = dates.skips_week_53 and (reports.report is None or reports.report.skips_week_53 or bool(context.week_53))
    if own == "day" and unit in ("week", "fortnight"):
        first = days[0] - (int(weekday_of(days[0])) - (weekday or 0)) % 7
        return reports, Calendar.dated(span.first if span and unit == "fortnight" else first, unit, 1)
    return reports, times.calendar_for(replace(dates, skips_week_53=skips), days, unit, weekday)


def _with_report_dates(reports: Reports, grid: Calendar) -> Reports:
    if reports.delay is None:
        return reports
    delay = np.clip(reports.delay, -1, 20 * MAX_DELAY).astype(np.int64)
    days = grid.first_days(grid.positions(reports.reference.days) + delay)
    report = replace(reports.reference, days=days, unit=grid.unit, week_53=None)
    return replace(reports, report=report, report_columns=(), delay=None, has_delays=True)


def _today(reports: Reports, grid: Calendar, now: Any) -> np.datetime64:
    """The last day whose reports count."""
    context, days = reports.table.context, _report_days(reports)
    # Tables by delay often run on with zeros into the future, so there only a case shows that a day has come.
    pads = reports.has_delays and reports.count is not None and not reports.has_blank_corner
    shown = (reports.count != 0) if pads else np.ones(len(days), bool)
    distinct = times.distinct_days(np.concatenate([days[shown], reports.reference.days if pads else days[:0]]))
    if now is None:
        if not reports.reference.numbered:
            times.require_no_strays(
                distinct,
                {"last": "now"},
                lambda day, cause: reports.date_error(
                    (days == day) | (reports.reference.days == day), reports.report_columns, cause
                ),
            )
        return distinct[-1]
    if reports.reference.numbered:
        if not str(now).isdecimal() or len(str(now)) > 7:
            raise context.error(f"the periods are numbered, so {option('now')} must be the number of the last one.")
        return np.datetime64(int(now), "D")
    today = Span.of(now, int(weekday_of(grid.start)) if grid.unit == "week" else 0).last
    if (silent := int(grid.positions(today) - grid.positions(distinct[-1]))) > 1:
        context.warn(
            f"The last report is from {distinct[-1]}, {plural(silent, str(grid.unit))} before {option('now')}. "
            "The time since counts as one in which nothing was reported."
        )
    return today


def _known_by(reports: Reports, today: np.datetime64, was_given: bool) -> Reports:
    context, later = reports.table.context, _report_days(reports) > today
    if later.all():
        raise context.error(f"nothing was reported by {option('now')}; the first report is at {reports.line(later)}.")
    if was_given and later.any():
        context.note(f"Left out what was reported after now, in {plural(len(pd.unique(reports.row[later])), 'row')}.")
    return reports.keep(~later)


def _cells_of(reports: Reports) -> np.ndarray:
    event, report = (days.view(np.int64) for days in (reports.reference.days, _report_days(reports)))
    return combine(combine(reports.series, event - event.min()), report - report.min())


def _without_duplicates(reports: Reports, cumulative: bool) -> Reports:
    """Rows for the same dates add up, unless they are running totals or exact copies of a whole row."""
    if reports.count is None:
        return reports
    context, rule, cells = reports.table.context, reports.table.context.duplicates, _cells_of(reports)
    if cells.max() + 1 == len(cells):
        return reports
    extra = pd.Index(cells).duplicated("last" if rule == "last" else "first")
    first = np.flatnonzero(~pd.Index(cells).duplicated())[cells]
    rows, others = reports.row[extra], reports.row[first[extra]]
    are_copies = all((column[rows] == column[others]).all() for column in reports.table.codes)
    if rule is None and cumulative and context.week_53 != "merge":
        if (differs := extra & (reports.count != reports.count[first])).any():
            raise context.error(
                f"this is a second running total for the same dates. Split the rows with {option('series')}, or set "
                f"{option('duplicates')} to 'sum', 'first' or 'last'.",
                reports.line(differs),
            )
        rule = "first"
    outcome = f"kept the {rule}" if rule in ("first", "last") else "added up"
    if rule is None and are_copies:
        outcome += f", though they are exact copies. To count each once, set {option('duplicates', 'first')}"
    context.warn(
        f"{plural(len(np.unique(rows)), 'duplicate row')} for the same dates, first {reports.line(extra)}: {outcome}."
    )
    if rule in ("first", "last"):
        return reports.keep(~extra)
    if cumulative:
        return replace(reports, count=np.bincount(cells, reports.count)[cells]).keep(~extra)
    return reports


def _increments(reports: Reports, cumulative: bool) -> Reports:
    if reports.count is None:
        return reports
    table, unknown = reports.table, np.isnan(reports.count)
    if unknown.any() and (not cumulative or unknown.all()):
        wrong = np.zeros((1, len(table)), bool)
        wrong[0, reports.row[unknown]] = True
        raise cell_error(table, [reports.count_column or 0], wrong, UNKNOWN_COUNT)
    if not cumulative:
        return reports
    if unknown.any():
        table.context.warn(f"{plural(unknown.sum(), 'running total')} unknown: each keeps its last known value.")
    reports = reports.keep(~unknown)
    reports = reports.keep(np.lexsort((_report_days(reports), reports.reference.days, reports.series)))
    assert reports.count is not None
    events, days = reports.reference.days, _report_days(reports)
    continues = np.r_[False, (events[1:] == events[:-1]) & (np.diff(reports.series) == 0)]
    if len(early := times.distinct_days(events[days == days.min()])) > 3:
        table.context.warn(
            f"The first report already covers {len(early)} dates of event, whose delays will look too long. "
            f"Begin at that report with {option('start')}."
        )
    return replace(reports, count=np.where(continues, np.diff(reports.count, prepend=0), reports.count))


def _last_report_day(reports: Reports, grid: Calendar) -> int | None:
    """The last day of a period on which reports ever come, if the dates show one."""
    assert reports.report is not None
    if reports.report.unit == grid.unit:
        return 0
    days = times.distinct_days(reports.report.days)
    periods = grid.positions(days)
    offsets = (days - grid.first_days(periods)).astype(int)
    needed = 3 if (offsets == offsets[0]).all() else 9
    return int(offsets.max()) if len(np.unique(periods)) >= needed else None


def _max_delay(reports: Reports, delays: np.ndarray, unit: str) -> int:
    weights = np.ones(len(delays)) if reports.count is None else np.abs(reports.count)
    longest = int(delays.max())
    if reports.is_written_out and reports.has_delays:
        return max(min(longest, MAX_DELAY), 1)
    if longest > _ORDINARY_DELAY.get(unit, 12):
        so_far = np.cumsum(np.bincount(np.minimum(delays, MAX_DELAY), weights))
        longest = int(np.searchsorted(so_far, 0.99 * so_far[-1]))
        reports.table.context.note(
            f"Kept the delays that hold 99% of the cases; {option('max_delay')} sets another limit."
        )
    return max(longest, 1)


def _tabulate(
    reports: Reports,
    grid: Calendar,
    today: np.datetime64,
    last_report_day: int | None,
    max_delay: int | None,
    start: Any,
    end: Any,
    lists_zeros: bool,
    pool: bool,
) -> Triangle:
    context, numbered, unit = reports.table.context, reports.reference.numbered, str(grid.unit)
    frame = times.shown(grid, reports.reference)
    unit = "period" if numbered else unit
    seen = periods_over(grid, today, last_report_day)
    first = None if start is None else frame.locate(start)[0]
    last = None if end is None else frame.locate(end)[1]
    time = grid.positions(reports.reference.days)
    inside = (time >= (time.min() if first is None else first)) & (time <= (time.max() if last is None else last))
    reports, time = reports.keep(inside), time[inside]
    delays = grid.positions(_report_days(reports)) - time
    assert reports.report is not None
    # Between whole days the order is exact; a date that stands for a period may precede the event's own day.
    by_day = reports.report.unit is None and last_report_day != 0 and not _is_period_label(reports)
    early = (delays < 0) | (by_day & (_report_days(reports) < reports.reference.days))
    if early.sum() > 0.5 * len(early):
        raise context.error(
            f"most reports are dated before their event. Are {option('reference')} and {option('report')} swapped? If "
            f"an event's date is the end of its week, set {option('week_ending', True)}.",
            reports.line(early),
        )
    reports, time, delays = _leave_out(reports, early, "reported before the event"), time[~early], delays[~early]
    if not len(time):
        raise context.error(f"no report lies between {option('start')} and {option('now')}; check both.")
    max_delay = _max_delay(reports, delays, unit) if max_delay is None else int(max_delay)
    late = delays > max_delay
    if first is None:
        earliest = time[~late].min() if not late.all() else time.min()
        first = int(time[time >= earliest - max_delay].min())
        if not numbered:
            events = reports.reference.days
            times.require_no_strays(
                times.distinct_days(events[time >= first]),
                {"first": "start"},
                lambda day, cause: reports.date_error(events == day, reports.reference_columns, cause),
            )
    stop = min(seen, seen if last is None else last + 1)
    if lists_zeros and last is None:
        # A table that lists its zeros would list the later periods too, if it covered them.
        stop = min(stop, int(time.max()) + 1)
    elif last is None and (empty := stop - 1 - int(time.max())) > 2:
        context.warn(
            f"No case is dated in the last {plural(empty, unit)}, which count as having none so far. If the file stops "
            f"earlier, say so with {option('end')}."
        )
    if stop <= first:
        raise context.error(f"not one whole {unit} lies between {option('start')} and {option('now')}.")
    present = np.flatnonzero(np.bincount(reports.series))
    calendar = replace(grid, start=grid.first_days(first)[()], length=stop - first)
    times.require_modest_span(calendar, context)
    shape = (len(present), len(calendar), max_delay + 1)
    remedy = (
        f"Use a longer {option('unit')}, a shorter {option('max_delay')}, a later {option('start')} or fewer series."
    )
    context.require_within(shape[0] * shape[1] * shape[2], MAX_TRIANGLE_CELLS, "cells in the triangle", remedy)
    reports = _leave_out(reports, late, f"reported more than {plural(max_delay, unit)} late")
    time, delays = time[~late], delays[~late]
    rows = np.searchsorted(present, reports.series) * shape[1] + time - first
    weights = np.ones(len(time)) if reports.count is None else reports.count
    over = time + delays < seen
    counts = (
        np.bincount((rows * shape[2] + delays)[over], weights[over], shape[0] * shape[1] * shape[2])
        .astype(float)
        .reshape(shape)
    )
    counts[:, np.add.outer(np.arange(first, stop), np.arange(shape[2])) >= seen] = np.nan
    waiting = ~over & (time < stop)
    pending = np.maximum(np.bincount(rows[waiting], weights[waiting], shape[0] * shape[1]), 0.0).reshape(shape[:2])
    if seen <= grid.positions(today):
        context.warn(
            f"The {unit} from {grid.first_days(seen)} is only partly over on {today}, so the triangle stops before it. "
            f"Its {plural(reports.cases(~over), 'reported case')} are held back from the cells."
        )
    names = [reports.names[position] for position in present]
    if pool and len(names) > 1:
        kept = np.arange(len(names)) != (total := sum_of_the_others(np.nansum(counts, axis=2)))
        if total is not None:
            context.note(f"{quoted(names[total])} is already the sum of the other series, so only they were added up.")
        counts, pending, names = (
            counts[kept].sum(axis=0, keepdims=True),
            pending[kept].sum(axis=0, keepdims=True),
            ["all"],
        )
    note_total_series(names, np.nansum(counts, axis=2), context)
    triangle = Triangle(counts, names=names, calendar=times.shown(calendar, reports.reference), source=context.source)
    return triangle._with(seen=seen - first, pending=frozen(pending))


def _is_period_label(reports: Reports) -> bool:
    days = times.distinct_days(_report_days(reports))
    return len(days) > 2 and unit_of(days) != "day"
