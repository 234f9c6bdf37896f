"""`read_triangle`: from dated reports to a reporting triangle."""

from calendar import day_name
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.data.calendar import DAY, MAX_PERIODS, UNITS, Calendar, Span, unit_named, unit_of, weekday_of
from jaxur.data.reading import calendars, hub_tables, periods, releases, versions
from jaxur.data.reading.context import MAX_DELAY, Context, as_list
from jaxur.data.reading.latest_report import end_of_reports
from jaxur.data.reading.numbers import cell_error
from jaxur.data.reading.reports import UNKNOWN_COUNT, Reports, find_reports
from jaxur.data.reading.series import combine
from jaxur.data.reading.table import open_table
from jaxur.data.reading.tabulate import Extent, tabulate
from jaxur.data.triangle import Triangle, periods_over
from jaxur.data.wording import plural
from jaxur.errors import Message, option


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
    cumulative: bool | None = None,
    line_list: bool = False,
    week_ending: bool | None = None,
    season_start: int | None = None,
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
    """Read cases by the date of their event and of their report.

    The table may be a line list, have counts by two dates or by delay, have a column for each delay, or be a hub's
    versions. docs/files.md and docs/versions.md have the rules.

    Args:
        source: Anything that `read_counts` opens.
        reference: The column with the date of the event.
        report: The column with the date of the report.
        delay: A column of delays in periods, in place of `report`.
        count: The column of counts.
        series: The columns that split the cases into strata, or the strata to keep.
        only: The strata to keep.
        pool: Whether to add all strata up into one.
        unit: The length of a period: "day", "week" or "month".
        max_delay: The longest delay to keep, in periods.
        start: The first period of events. Weeks begin on its weekday.
        end: The last period of events.
        now: The last day whose reports count. Nothing later has any effect. A period that is then only partly over
            is held back in `Triangle.pending`.
        cumulative: Whether the counts are running totals, as in a hub's versions. By default they are recognised.
        line_list: Whether each row is one case.
        blank: What an empty cell or a dash means.
        suppressed: What a cell such as "<5" becomes.
        duplicates: What to do with several rows for the same dates.
        missing: Further cells that mean missing, such as "-99".
        date_order: How to read a date such as 01/02/03.
        weeks: Whether numbered weeks begin on Monday ("iso") or on Sunday ("mmwr").
        week_ending: Whether a week's date is its last day.
        season_start: The week in which a season such as 2019/20 begins.
        week_53: Whether to drop each week 53, or add it to week 52.
        decimal: The decimal mark.
        delimiter: The character between cells.
        encoding: The text's encoding, such as "cp1250".
        sheet: A workbook's sheet, by name or counted from 1.
        header_line: The line with the columns' names, or 0 if there is none.

    Returns:
        A `Triangle`. Its `notes` count the reports that were left out: those past `max_delay`, before their event, or
        without a date of their own.

    Example:
        >>> import io
        >>> text = "onset,reported,cases\\n2024-03-04,2024-03-04,5\\n2024-03-04,2024-03-05,2\\n2024-03-05,2024-03-05,6"
        >>> jaxur.read_triangle(io.StringIO(text)).counts.tolist()
        [[[5.0, 2.0], [6.0, nan]]]
    """
    context = Context(
        sheet, encoding, delimiter, header_line, date_order, weeks, week_53, decimal,
        blank, suppressed, duplicates, missing=missing, season_start=season_start,
    )  # fmt: skip
    if max_delay is not None and not (isinstance(max_delay, int | np.integer) and 0 <= max_delay <= MAX_DELAY):
        raise context.error(
            option("max_delay"), f" must be a whole number from 0 to {MAX_DELAY:,}; it is {max_delay!r}."
        )
    table = hub_tables.without_rates(open_table(source, context), [*as_list(series), *as_list(only)])
    reports = find_reports(
        table,
        reference=reference,
        report=report,
        delay=delay,
        count=count,
        series=series,
        only=only,
        line_list=line_list,
    )
    if cumulative and reports.count is None:
        raise context.error(
            option("cumulative", True), " needs a column of counts; name it with ", option("count"), "."
        )
    reports, undated = _without_undated(reports)
    unit = None if unit is None else unit_named(unit)
    is_said = week_ending is not None or periods.says_last_day(reports.table, reports.reference_columns)
    dated_by_end = not is_said and periods.are_saturdays(reports.reference, context)
    reports, grid = _grid(_with_weekly_reports(reports, unit), unit, start, week_ending)
    reports = _with_report_dates(reports, grid)
    today, last_report = _today(reports, grid, now), reports.report_days.max()
    known = _known_by(reports, today, now is not None)
    if cumulative is None:
        cumulative = versions.are_running_reports(known)
        if not cumulative and known is not reports:
            versions.warn_of_later_versions(reports)
    reports = _in_event_weeks(known, grid)
    today = max(today, reports.report_days.max())
    lists_zeros = reports.count is not None and (reports.is_written_out or bool((reports.count == 0).any()))
    reports = _without_duplicates(reports, cumulative)
    _require_known_counts(reports, cumulative)
    if cumulative:
        reports, undated = versions.new_reports(reports, grid), None
    if not reports.are_releases:
        _warn_of_silence(reports, grid, last_report, today)
    last_report_day = _last_report_day(reports, grid)
    one_release = releases.come_once_a_period(reports, grid)
    seen = periods_over(grid, today, last_report_day)
    if one_release:
        seen = max(seen, int(grid.positions(reports.report_days.max())) + 1)
    extent = Extent(start, end, max_delay, today, seen, lists_zeros or reports.are_releases, one_release)
    triangle = tabulate(reports, undated, grid, extent, pool)
    if dated_by_end and triangle.unit == "week":
        calendar = replace(triangle.calendar, start=triangle.calendar.start - 6 * DAY, dated_by_end=True)
        triangle = triangle._with(calendar=calendar)
    context.raise_warnings()
    codes = hub_tables.codes_beside_names(table)
    return triangle._with(_notes=tuple(context.notes), _last_report_day=last_report_day, codes=codes)


def _without_undated(reports: Reports) -> tuple[Reports, Reports | None]:
    """The entries with both dates, and those with only the date of their report."""
    undated, in_week_53 = np.zeros((2, len(reports.row)), bool)
    for dates in (reports.reference, reports.report):
        if dates is not None:
            undated |= np.isnat(dates.days)
            in_week_53 |= False if dates.week_53 is None else dates.week_53 & np.isnat(dates.days)
    if reports.delay is not None:
        undated |= np.isnan(reports.delay)
    if undated.all():
        raise reports.table.context.error("no row has both the date of its event and that of its report.")
    has_report = np.zeros_like(undated) if reports.report is None else ~np.isnat(reports.report.days)
    no_event = undated & has_report & ~in_week_53
    others = ~in_week_53 & ~no_event
    dated = reports.keep(others).leave_out(undated[others], "without a date of event or report")
    return dated, reports.keep(no_event) if no_event.any() else None


def _comes_early(reports: Reports) -> bool:
    """Whether reports are regularly dated up to six days before their event, as the first day of their week is."""
    lead = (reports.reference.days - reports.report_days).astype(int)
    early = calendars.distinct_days(reports.report_days[(lead > 0) & (lead < 7)])
    weeks = len(np.unique(reports.reference.days.view(np.int64) // 7))
    return len(early) >= max(0.25 * weeks, 2)


def _with_weekly_reports(reports: Reports, unit: str | None) -> Reports:
    """Reports of daily events that are dated by their week are all in by its last day."""
    report, events = reports.report, reports.reference
    if report is None or events.unit is not None or calendars.are_weekly(events):
        return reports
    if calendars.are_weekly(report) and _comes_early(reports):
        reports.table.context.note("Took the date of each report as the first day of its week.")
        report = replace(report, unit="week")
    if report.unit == "week" and unit == "day":
        reports.table.context.note("Dated each week's reports by its last day.")
        report = replace(report, days=report.days + 6 * DAY, unit=None)
    return replace(reports, report=report)


def _in_event_weeks(reports: Reports, grid: Calendar) -> Reports:
    """Where the weeks of reports begin a little before those of events, match each with the one that it overlaps."""
    assert reports.report is not None
    is_weekly = all(
        dates.unit == "week" or calendars.are_weekly(dates) for dates in (reports.reference, reports.report)
    )
    if grid.unit != "week" or not is_weekly or not _comes_early(reports):
        return reports
    event_day, report_day = (int(weekday_of(days[0])) for days in (reports.reference.days, reports.report_days))
    reports.table.context.note(
        f"Weeks of events are dated by a {day_name[event_day]} and weeks of reports by a {day_name[report_day]}, so "
        f"each report counts towards the week of the next {day_name[event_day]}."
    )
    days = reports.report_days + (event_day - weekday_of(reports.report_days)) % 7 * DAY
    return replace(reports, report=replace(reports.report, days=days))


def _grid(reports: Reports, unit: str | None, start: Any, week_ending: bool | None) -> tuple[Reports, Calendar]:
    """The periods into which both dates fall. Where it begins and ends is settled later."""
    context, dates = reports.table.context, reports.reference
    days = calendars.distinct_days(dates.days)
    own = dates.unit or (unit_of(days) if len(days) > 3 or reports.count is not None else "day")
    if own == "day" and len(days) > 4 and calendars.usual_weekday(days) is not None:
        own = "week"
    if dates.numbered:
        return reports, calendars.calendar_for(dates, days)
    coarsest = max(dates.unit or "day", (reports.report and reports.report.unit) or "day", key=UNITS.index)
    unit = unit or max(own, coarsest, key=UNITS.index)
    if UNITS.index(unit) < UNITS.index(coarsest):
        raise context.error(f"the dates name a {coarsest}, which cannot be split as ", option("unit", unit), " asks.")
    is_weekly = dates.unit is None and own == "week"
    if is_weekly and (
        periods.says_last_day(reports.table, reports.reference_columns) if week_ending is None else week_ending
    ):
        context.note("Took the date of each event's week as that week's last day.")
        reports, days = replace(reports, reference=replace(dates, days=dates.days - 6 * DAY)), days - 6 * DAY
    if reports.delay is not None and unit != own:
        if len(days) > 3 and UNITS.index(unit) > UNITS.index(own):
            reports = _with_report_dates(reports, calendars.calendar_for(dates, days, own))
        context.note(f"Took the delays to be in {own if reports.delay is None else unit}s.")
    span = None if start is None else Span.of(start)
    weekday = periods.first_weekday(start, context)
    if week_ending and not is_weekly:
        raise context.error(option("week_ending", True), " needs events that are dated by the week.")
    if reports.report is not None and reports.report.unit == "week":
        weekday = int(weekday_of(reports.report.days[0]))
    # A report's own date shows that a week 53 has passed, even if no event is listed under it.
    skips = dates.skips_week_53 and (reports.report is None or reports.report.skips_week_53 or bool(context.week_53))
    if own == "day" and unit in ("week", "fortnight"):
        first = days[0] - (int(weekday_of(days[0])) - (weekday or 0)) % 7 * DAY
        return reports, Calendar.dated(span.first if span and unit == "fortnight" else first, unit, 1)
    grid = calendars.calendar_for(replace(dates, skips_week_53=skips), days, unit, weekday)
    return reports, replace(grid, length=MAX_PERIODS)  # the reports run on past the last event


def _with_report_dates(reports: Reports, grid: Calendar) -> Reports:
    if reports.delay is None:
        return reports
    delay = np.clip(reports.delay, -1, 20 * MAX_DELAY).astype(np.int64)
    days = grid.first_days(grid.positions(reports.reference.days) + delay)
    report = replace(reports.reference, days=days, unit=grid.unit, week_53=None)
    return replace(reports, report=report, report_columns=(), delay=None, has_delays=True)


def _today(reports: Reports, grid: Calendar, now: Any) -> np.datetime64:
    """The last day whose reports count."""
    context, days = reports.table.context, reports.report_days
    # Tables by delay often run on with zeros into the future, so there only a case shows that a day has come.
    pads = reports.has_delays and reports.count is not None and not reports.has_blank_corner
    shown = (reports.count != 0) if pads else np.ones(len(days), bool)
    distinct = calendars.distinct_days(np.concatenate([days[shown], reports.reference.days if pads else days[:0]]))
    if now is None:
        if reports.reference.numbered:
            return distinct[-1]
        calendars.require_no_strays(
            distinct,
            {"last": "now"},
            lambda day, cause: reports.date_error(
                (days == day) | (reports.reference.days == day), reports.report_columns, cause
            ),
        )
        return _before_strays(reports, distinct[-1], pads)
    if reports.reference.numbered:
        if not str(now).isdecimal() or len(str(now)) > 7:
            raise context.error("the periods are numbered, so ", option("now"), " must be the number of the last one.")
        return np.datetime64(int(now), "D")
    return Span.of(now, int(weekday_of(grid.start)) if grid.unit == "week" else 0).last


def _before_strays(reports: Reports, last: np.datetime64, pads: bool) -> np.datetime64:
    """The `last` day of reports, unless only a few that are dated in the future reach it."""
    days = reports.report_days
    cases = np.ones(len(days)) if reports.count is None else np.abs(np.nan_to_num(reports.count))
    if not cases.any():
        return last
    end = end_of_reports(days[cases > 0], cases[cases > 0])
    strays, listed = (days > end) & (cases > 0), reports.reference.days if pads else days
    # Rows of zeros show that the days in between have come.
    if not strays.any() or ((listed > end) & (listed < days[strays].min())).any():
        return last
    reports.table.context.warn(
        f"Reports stop short on {end}, but for {plural(strays.sum(), 'row')} dated up to {last}, first at "
        f"{reports.line(strays)}: left out as dated in the future. If that day has come, set ",
        option("now", str(last)),
        ".",
    )
    return end


def _warn_of_silence(reports: Reports, grid: Calendar, last_report: np.datetime64, today: np.datetime64) -> None:
    if (silent := int(grid.positions(today) - grid.positions(last_report))) > 1 and not reports.reference.numbered:
        reports.table.context.warn(
            f"The last report is from {last_report}, {plural(silent, str(grid.unit))} before ",
            option("now"),
            ". The time since counts as one in which nothing was reported.",
        )


def _known_by(reports: Reports, today: np.datetime64, was_given: bool) -> Reports:
    context, later = reports.table.context, reports.report_days > today
    if later.all():
        raise context.error(
            "nothing was reported by ", option("now"), f"; the first report is at {reports.line(later)}."
        )
    if was_given and later.any():
        context.note(f"Left out what was reported after now, in {plural(len(pd.unique(reports.row[later])), 'row')}.")
    return reports.keep(~later)


def _cells_of(reports: Reports) -> np.ndarray:
    event, report = (days.view(np.int64) for days in (reports.reference.days, reports.report_days))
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
                "this is a second running total for the same dates. Split the rows with ",
                option("series"),
                ", or set ",
                option("duplicates"),
                " to 'sum', 'first' or 'last'.",
                place=reports.line(differs),
            )
        rule = "first"
    outcome = f"kept the {rule}" if rule in ("first", "last") else "added up"
    if rule is None and are_copies:
        outcome += Message(", though they are exact copies. To count each once, set ", option("duplicates", "first"))
    context.warn(
        f"{plural(len(np.unique(rows)), 'duplicate row')} for the same dates, first {reports.line(extra)}: ",
        outcome,
        ".",
    )
    if rule in ("first", "last"):
        return reports.keep(~extra)
    if cumulative:
        return replace(reports, count=np.bincount(cells, reports.count)[cells]).keep(~extra)
    return reports


def _require_known_counts(reports: Reports, cumulative: bool) -> None:
    unknown = np.zeros(0, bool) if reports.count is None else np.isnan(reports.count)
    if unknown.any() and (not cumulative or unknown.all()):
        wrong = np.zeros((1, len(reports.table)), bool)
        wrong[0, reports.row[unknown]] = True
        raise cell_error(reports.table, [reports.count_column or 0], wrong, UNKNOWN_COUNT)


def _last_report_day(reports: Reports, grid: Calendar) -> int | None:
    """The last day of a period on which reports ever come, if the dates show one."""
    assert reports.report is not None
    if reports.report.unit == grid.unit:
        return 0
    days = calendars.distinct_days(reports.report.days) if reports.release_days is None else reports.release_days
    periods = grid.positions(days)
    offsets = (days - grid.first_days(periods)).astype(int)
    events = calendars.distinct_days(reports.reference.days)
    events_are_labels = (events == grid.first_days(grid.positions(events))).all()
    needed = 9 if (offsets != offsets[0]).any() else 2 if events_are_labels else 3
    return int(offsets.max()) if len(np.unique(periods)) >= needed else None
