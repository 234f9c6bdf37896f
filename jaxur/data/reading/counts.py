"""`read_counts`: from the cells of a layout to a panel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.data.calendar import UNITS, Calendar, unit_named, unit_of, weekday_of
from jaxur.data.frames import as_pandas
from jaxur.data.panel import Panel
from jaxur.data.reading import periods, running_totals, times, vocabulary
from jaxur.data.reading.context import MAX_PANEL_CELLS, Context, as_list
from jaxur.data.reading.layouts import Layout, find_layout
from jaxur.data.reading.numbers import cell_error, read_numbers
from jaxur.data.reading.series import note_total_series
from jaxur.data.reading.table import open_table
from jaxur.data.triangle import without_corrections
from jaxur.data.wording import listing, plural, quoted
from jaxur.errors import InputError, Message, option

_SERIES_TO_JUDGE = 200


def read_counts(
    source: Any,
    *,
    time: Any = None,
    series: Any = None,
    count: Any = None,
    only: Any = None,
    start: Any = None,
    end: Any = None,
    unit: str | None = None,
    covariates: Any = None,
    cumulative: bool | None = None,
    continuous: bool = False,
    line_list: bool = False,
    absent: Literal["missing", "zero"] | None = None,
    blank: Literal["missing", "zero"] | None = None,
    suppressed: Literal["missing", "zero", "middle"] | None = None,
    negative: Literal["missing", "zero", "earlier"] | None = None,
    zeros: Literal["counts", "unreported"] | None = None,
    duplicates: Literal["sum", "first", "last"] | None = None,
    missing: Any = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    week_ending: bool | None = None,
    season_start: int | None = None,
    week_53: Literal["drop", "merge"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_line: int | None = None,
) -> Panel:
    """Read counts over time from a file, "-" for standard input, an open file or a DataFrame.

    The table may be wide, long, with dates across the columns, or a line list. Where that is unclear, `time`,
    `series` and `count` name its columns. `only` picks series, `start` and `end` pick periods, and `unit` adds days
    up to weeks or months. `covariates` names columns, or gives values as `Panel.with_covariates` takes them.
    Running totals are recognised; `cumulative` says so, or denies it. `continuous` admits rates.
    Each of the other arguments answers a question that an error asks when the file
    leaves it open; docs/files.md has the rules. The panel's `notes` say what was done.
    """
    context = Context(
        sheet, encoding, delimiter, header_line, date_order, weeks, week_53, decimal,
        blank, suppressed, duplicates, absent, negative, missing, zeros, season_start, continuous,
    )  # fmt: skip
    unit = None if unit is None else unit_named(unit)
    covariates = as_pandas(covariates, indexed=True)
    given = covariates if isinstance(covariates, Mapping | pd.DataFrame) else None
    layout = find_layout(
        open_table(source, context),
        time=time,
        series=series,
        count=count,
        only=only,
        covariates=as_list(covariates) if given is None else [],
        line_list=line_list,
    )
    if cumulative and not layout.counts:
        raise context.error(
            option("cumulative", True), " needs a column of counts; name it with ", option("count"), "."
        )
    layout, dated_by_end = _with_first_days(_latest_snapshot(_without_undated(layout)), week_ending)
    if cumulative is None:
        cumulative = bool(layout.counts) and _are_running_totals(layout)
    layout, calendar = _periods(layout, start, end, unit, keep_earlier=cumulative)
    values, cells = _values(layout, calendar, continuous, cumulative)
    columns = {name: _covariate(layout, column, cells, values.shape) for name, column in layout.covariates.items()}
    panel = Panel(values, layout.names, times.shown(calendar, layout.dates), columns, source=context.source)
    if zeros is not None:
        panel = panel.with_unreported((values == 0) & (zeros == "unreported"))
    panel = _in_unit(panel, layout, unit, start, end).between(start, end).with_covariates(given)
    if dated_by_end and panel.calendar.unit == "week":
        panel = panel._with(calendar=replace(panel.calendar, dated_by_end=True))
    note_total_series(layout.names, panel.values, context)
    context.raise_warnings()
    return panel._with(notes=tuple(context.notes))


def _in_unit(panel: Panel, layout: Layout, unit: str | None, start: Any, end: Any) -> Panel:
    context, own = layout.table.context, panel.calendar
    if not layout.counts:
        is_coarser = (
            own.unit not in (None, "day") and _own_unit(layout, times.distinct_days(layout.dates.days)) == "day"
        )
        return _without_partial_ends(panel, layout, None, start, end) if is_coarser else panel
    if unit in (None, own.unit):
        return panel
    calendar = times.calendar_for(
        layout.dates, own.first_days(np.arange(len(own))), unit, periods.first_weekday(start, context)
    )
    coarser = periods.added_up(panel, calendar, context)
    coarser = coarser if context.zeros is None else coarser.with_unreported(False)
    if context.absent == "zero" and own.unit == "day":
        return _without_partial_ends(coarser, layout, panel, start, end)
    return coarser


def _without_undated(layout: Layout) -> Layout:
    dates, context = layout.dates, layout.table.context
    has_date = ~np.isnat(dates.days)
    undated = ~has_date if dates.week_53 is None else ~has_date & ~dates.week_53
    rows = undated.any(axis=0) if layout.time else np.zeros(0, bool)
    if not has_date.any() or (layout.counts and rows.sum() > max(1, 0.2 * len(rows))):
        place = layout.table.line(int(np.argmax(rows))) if rows.any() else ""
        raise context.error(
            f"there is no date in {plural(rows.sum(), 'row')}. Fill them in, or set ", option("time"), ".", place=place
        )
    if rows.any():
        context.warn(
            f"{plural(rows.sum(), 'row')} without a date, first {layout.table.line(int(np.argmax(rows)))}: left out."
        )
    layout = layout.keep(has_date)
    if not rows.any():
        return layout
    present, series = np.unique(layout.series, return_inverse=True)
    return replace(layout, names=[layout.names[n] for n in present], series=series.reshape(layout.series.shape))


def _with_first_days(layout: Layout, week_ending: bool | None) -> tuple[Layout, bool]:
    """Date each week by its first day. The flag says that the user should still see the file's own Saturdays."""
    context, is_weekly = layout.table.context, times.are_weekly(layout.dates)
    if week_ending and not is_weekly:
        raise context.error(option("week_ending", True), " needs counts that are dated by the week.")
    if week_ending is False or not is_weekly:
        return layout, False
    is_said = week_ending or periods.says_last_day(layout.table, layout.time)
    if is_said:
        context.note("Took each date as the last day of its week. Results date a week by its first day.")
    elif not periods.are_saturdays(layout.dates, context):
        return layout, False
    return replace(layout, dates=periods.from_last_days(layout.dates)), not is_said


def _latest_snapshot(layout: Layout) -> Layout:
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


def _are_running_totals(layout: Layout) -> bool:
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
    days = times.distinct_days(sample.dates.days)
    series, dates, numbers = np.broadcast_arrays(sample.series, sample.dates.days, numbers)
    used = ~np.isnat(dates) & (series < len(sample.names))
    values = np.full((len(sample.names), len(days)), np.nan)
    values[series[used], np.searchsorted(days, dates[used])] = numbers[used]
    columns = [layout.table.names[column] for column in layout.counts]
    if len(days) < 3 or ((np.floor(values) < values).any() and not all(map(vocabulary.says_cumulative, columns))):
        return False
    return running_totals.are_running_counts(values, sample.names, columns, context)


def _without_partial_ends(panel: Panel, layout: Layout, by_day: Panel | None, start: Any, end: Any) -> Panel:
    """Where a day without a row has no cases, only the cases nearby show whether the records cover it."""
    days = layout.dates.days[0] if by_day is None else by_day.calendar.first_days(np.arange(len(by_day.calendar)))
    cases = np.ones(len(days)) if by_day is None else np.nansum(by_day.values, axis=0)
    context, last = layout.table.context, len(panel.calendar) - 1
    at_start, at_end = (
        periods.partial_ends(panel.calendar, days[cases > 0], cases[cases > 0]) if cases.any() else (False, False)
    )
    if by_day is None and not (at_end and end is None) and panel.calendar.last_days(last) > days.max():
        context.warn(f"The last case is on {days.max()}, so the last {panel.calendar.unit} may be only partly over.")
    values = panel.values.copy()
    for is_partial, position, argument in (
        (at_start and start is None, 0, "start"),
        (at_end and end is None, last, "end"),
    ):
        if is_partial:
            values[:, position] = np.nan
            periods.warn_of_partial(panel.calendar, position, "read as missing", argument, context)
    return panel.with_values(values)


def _periods(layout: Layout, start: Any, end: Any, unit: str | None, keep_earlier: bool) -> tuple[Layout, Calendar]:
    """The calendar on which the cells lie, and the layout without what is outside `start` to `end`."""
    context, dates = layout.table.context, layout.dates
    if dates.numbered and unit is not None:
        raise context.error(option("unit"), " needs dates, but the periods are only numbered.")
    days = times.distinct_days(dates.days)
    weekday = None if dates.numbered else periods.first_weekday(start, context)
    frame = times.calendar_for(dates, days, unit or _own_unit(layout, days), weekday)
    try:
        window = times.shown(frame, dates).window(start, end)
    except InputError as error:
        raise context.passed_on(error) from None
    first, stop = frame.first_days([0 if keep_earlier else window.start, window.stop])
    days = days[(days >= first) & (days < stop)]
    if not len(days):
        raise context.error(f"there are no rows from {start} to {end}.")
    layout = layout.keep((dates.days >= first) & (dates.days < stop))
    if not dates.numbered:
        open_ends = {
            side: name for side, name, fixed in (("first", "start", start), ("last", "end", end)) if fixed is None
        }
        times.require_no_strays(days, open_ends, layout.date_error)
    own = _own_unit(layout, days) if unit else str(frame.unit)
    if unit and UNITS.index(unit) < UNITS.index(own) and (dates.unit or (layout.counts and len(days) > 3)):
        raise context.error(f"each count covers a {own}, which cannot be split as ", option("unit", unit), " asks.")
    if layout.counts and unit is None:
        _require_even_steps(layout, days, own)
    if unit and layout.counts and UNITS.index(unit) > UNITS.index(own):
        calendar = times.calendar_for(dates, days, own)
    elif layout.counts:
        calendar = frame[int(frame.positions(days[0])) : int(frame.positions(days[-1])) + 1]
    else:
        calendar = frame[window]
    times.require_modest_span(calendar, context)
    remedy = Message("Keep fewer with ", option("only"), ", ", option("start"), " or ", option("end"), ".")
    context.require_within(len(layout.names) * len(calendar), MAX_PANEL_CELLS, "cells of series by period", remedy)
    return layout, calendar


def _own_unit(layout: Layout, days: np.ndarray) -> str:
    """The length of the periods that the file's own dates stand for, even if a few are out of step."""
    if layout.dates.unit is not None:
        return (
            "quarter"
            if layout.dates.unit == "month" and len(days) > 4 and unit_of(days) == "quarter"
            else layout.dates.unit
        )
    if not layout.counts and len(days) < 4:
        return "day"
    unit = unit_of(days)
    if unit == "day" and len(days) > 4:
        if times.usual_weekday(days) is not None or np.mean(np.diff(days).astype(int) == 7) > 0.7:
            return "week"
        if (days == days.astype("M8[M]")).mean() >= 0.8:
            return "month"
    return unit


def _require_even_steps(layout: Layout, days: np.ndarray, unit: str) -> None:
    if layout.dates.unit is None and unit != "day" and unit_of(days) == "day":
        weekdays = weekday_of(days)
        in_step = weekdays == np.bincount(weekdays).argmax() if unit == "week" else days == days.astype("M8[M]")
        raise layout.date_error(
            days[np.argmin(in_step)],
            Message(
                f"is out of step with the other dates, which are a {unit} apart. Correct it, or set ",
                option("unit", unit),
                f" to take it as the {unit} that it falls in.",
            ),
        )


def _values(layout: Layout, calendar: Calendar, continuous: bool, cumulative: bool) -> tuple[np.ndarray, np.ndarray]:
    """The counts (series, time), and the flat position in them of each cell, which is -1 for a cell left out."""
    context, shape = layout.table.context, (len(layout.names), len(calendar))
    period = calendar.positions(layout.dates.days)
    inside = ~np.isnat(layout.dates.days) & (period >= 0) & (period < len(calendar))
    cells = np.where(inside, layout.series.astype(np.int64) * len(calendar) + period, -1)
    if not layout.counts:
        return np.bincount(cells[cells >= 0], minlength=shape[0] * shape[1]).reshape(shape).astype(float), cells
    numbers = read_numbers(layout.table, layout.counts, whole=not continuous)
    cells = np.broadcast_to(cells, numbers.shape)
    if not continuous and context.negative is None and (negative := (numbers < 0) & (cells >= 0)).any():
        raise cell_error(
            layout.table,
            layout.counts,
            negative,
            Message(
                "is negative, but counts must be 0 or more. If it corrects earlier counts, set ",
                option("negative", "earlier"),
                " to take it from them; 'zero' and 'missing' are the other choices.",
            ),
        )
    used = _without_duplicates(layout, cells, numbers, times.shown(calendar, layout.dates))
    values = np.bincount(cells[used], numbers[used], minlength=shape[0] * shape[1]).astype(float).reshape(shape)
    has_row = np.zeros(shape, bool)
    has_row.ravel()[cells[used]] = True
    _fill_absent(values, has_row, layout, calendar, cumulative)
    if cumulative:
        values = running_totals.new_counts(values, layout.names, times.shown(calendar, layout.dates), context)
    if cumulative or context.negative is not None:
        values = _without_negatives(values, context)
    return values, cells


def _without_duplicates(layout: Layout, cells: np.ndarray, numbers: np.ndarray, calendar: Calendar) -> np.ndarray:
    """The cells to add up."""
    table, context, used = layout.table, layout.table.context, cells >= 0
    keys = cells if layout.dates.week_53 is None else 2 * cells + layout.dates.week_53
    repeated = used & (np.bincount(keys[used]) > 1)[np.where(used, keys, 0)]
    if not repeated.any():
        return used
    columns, rows = np.nonzero(repeated)
    group, found = pd.factorize(keys[repeated])[0], numbers[repeated]
    is_extra = pd.Index(group).duplicated("last" if context.duplicates == "last" else "first")
    first = np.flatnonzero(~pd.Index(group).duplicated())[group]
    differs = (found != found[first]) & ~(np.isnan(found) & np.isnan(found[first]))
    is_tally = (found == 1).all() and not (numbers > 1).any()
    if context.duplicates is None and (differs.any() or is_tally):
        entry = int(np.argmax(differs if differs.any() else is_extra))
        series, period = divmod(int(cells[columns[entry], rows[entry]]), len(calendar))
        other = rows[first[entry]]
        telling = [
            name
            for c, name in enumerate(table.names)
            if c not in (*layout.counts, *layout.time) and table.codes[c, other] != table.codes[c, rows[entry]]
        ]
        hint = (
            Message(f" The rows differ in {listing(telling)}, which ", option("series"), " can split them by.")
            if telling
            else ""
        )
        raise context.error(
            f"{quoted(layout.names[series])} has a second count for {calendar.name(period)}; the "
            f"first is at {table.line(other)}.",
            hint,
            " To add such rows up set ",
            option("duplicates", "sum"),
            ", or keep the 'first' or 'last'; if each row is one case, set ",
            option("line_list", True),
            ".",
            place=table.line(rows[entry]),
        )
    outcome = {None: "exact copies, counted once", "sum": "added up"}.get(
        context.duplicates, f"kept the {context.duplicates}"
    )
    amount = plural(len(np.unique(rows[is_extra])), "duplicate row")
    context.warn(f"{amount}, first {table.line(rows[is_extra].min())}: ", outcome, "; see ", option("duplicates"), ".")
    if context.duplicates != "sum":
        used[columns[is_extra], rows[is_extra]] = False
    return used


def _fill_absent(values: np.ndarray, has_row: np.ndarray, layout: Layout, calendar: Calendar, cumulative: bool) -> None:
    context = layout.table.context
    if has_row.all():
        return
    whole_periods = (has_row == has_row[0]).all()
    amount = plural((~has_row[0]).sum() if whole_periods else (~has_row).sum(), "absent period")
    series, period = np.unravel_index(np.argmin(has_row), has_row.shape)
    first = times.shown(calendar, layout.dates).name(int(period))
    first += "" if whole_periods else f" of {quoted(layout.names[series])}"
    if context.absent == "zero":
        if cumulative:
            latest = np.maximum.accumulate(np.where(has_row, np.arange(len(calendar)), 0), axis=1)
            values[:] = np.take_along_axis(values, latest, axis=1)
        context.note(f"{amount}, first {first}: read as no cases.")
        return
    values[~has_row] = np.nan
    context.warn(
        f"{amount}, first {first}: read as missing. If no row means no cases, set ", option("absent", "zero"), "."
    )


def _without_negatives(values: np.ndarray, context: Context) -> np.ndarray:
    negative, rule = values < 0, context.negative or "earlier"
    if not negative.any():
        return values
    outcome = {"earlier": "taken from the latest earlier periods", "zero": "read as 0", "missing": "read as missing"}
    amount = f"{plural(negative.sum(), 'negative correction')} of {plural(-values[negative].sum(), 'case')} in all"
    context.warn(f"{amount}: {outcome[rule]}; see ", option("negative"), ".")
    if rule == "earlier":
        return np.where(np.isnan(values), np.nan, without_corrections(np.nan_to_num(values)))
    return np.where(negative, 0 if rule == "zero" else np.nan, values)


def _covariate(layout: Layout, column: int, cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A column's values, reduced to one a series or one a period where they are that."""
    numbers = read_numbers(layout.table, [column], whole=False, are_counts=False)
    numbers = np.broadcast_to(numbers, cells.shape)
    known = (cells >= 0) & ~np.isnan(numbers)
    values = np.full(shape, np.nan)
    values.ravel()[cells[known]] = numbers[known]
    if (conflict := known & (values.ravel()[cells] != numbers)).any():
        cause = "differs from another row of the same series and period, so the column cannot be a covariate."
        raise cell_error(layout.table, [column], conflict.any(axis=0, keepdims=True), cause)
    for axis in (1, 0):
        lowest, highest = (extreme.reduce(values, axis, keepdims=True) for extreme in (np.fmin, np.fmax))
        if np.array_equal(lowest, highest, equal_nan=True):
            return lowest
    return values
