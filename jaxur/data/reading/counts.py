"""`read_counts`: from the cells of a layout to a panel."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.data.calendar import unit_named
from jaxur.data.frames import as_pandas
from jaxur.data.panel import Panel
from jaxur.data.reading import (
    averages,
    calendars,
    count_cells,
    count_periods,
    hub_tables,
    running_totals,
    unfinished,
    versions,
)
from jaxur.data.reading.context import Context, as_list
from jaxur.data.reading.layouts import Layout, find_layout
from jaxur.data.reading.series import note_total_series
from jaxur.data.reading.table import open_table
from jaxur.data.wording import listing, plural
from jaxur.errors import option


def read_counts(
    source: Any,
    *,
    time: Any = None,
    series: Any = None,
    count: Any = None,
    only: Any = None,
    start: Any = None,
    end: Any = None,
    omit: Any = None,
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
    incomplete: Literal["missing", "keep"] | None = None,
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
    """Read counts over time from a table that is wide, long, has dates across its columns, or is a line list.

    Most files need only `source`. Where a file leaves a question open, an error names the argument that answers it.
    docs/files.md has the rules.

    Args:
        source: A file's name, "-" for standard input, an open file or a DataFrame.
        time: The column of dates, or two such as "year,week".
        series: The columns that name the series, or the series to keep.
        count: The columns of counts.
        only: The series to keep.
        start: The first period to keep, such as "2020-03-02", "2020-W10" or "2020".
        end: The last period to keep.
        omit: Periods that are artefacts, and so missing, as `Panel.omit` takes them.
        unit: "week" or "month", to add days up.
        covariates: Columns for formulas to use, or values as `Panel.with_covariates` takes them.
        cumulative: Whether the counts are running totals. By default they are recognised.
        continuous: Whether to admit rates and other fractions.
        line_list: Whether each row is one case.
        absent: What a period without a row means.
        blank: What an empty cell or a dash means.
        suppressed: What a cell such as "<5" becomes.
        negative: What a negative count becomes. "earlier" takes it from the periods before.
        zeros: Whether a 0 is a count, or a period whose cases came with the next report.
        incomplete: What becomes of counts that are flagged as provisional, or whose period is not over.
        duplicates: What to do with several rows for one series and period.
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
        A `Panel`, whose `notes` say what was done.

    Example:
        >>> import io
        >>> text = "week,place,cases\\n2024-W01,North,3\\n2024-W02,North,5\\n2024-W01,South,8\\n2024-W02,South,9"
        >>> jaxur.read_counts(io.StringIO(text))["South"].values.tolist()
        [[8.0, 9.0]]
    """
    context = Context(
        sheet, encoding, delimiter, header_line, date_order, weeks, week_53, decimal,
        blank, suppressed, duplicates, absent, negative, missing, zeros, season_start, continuous, incomplete,
    )  # fmt: skip
    unit = None if unit is None else unit_named(unit)
    covariates = as_pandas(covariates, indexed=True)
    given = covariates if isinstance(covariates, Mapping | pd.DataFrame) else None
    named = as_list(covariates) if given is None else []
    chosen = [*as_list(time), *as_list(series), *as_list(count), *as_list(only), *named]
    table, flags = unfinished.without_flags(open_table(source, context), chosen)
    table = hub_tables.without_rates(table, [*as_list(series), *as_list(only)])
    layout = find_layout(
        table,
        time=time,
        series=series,
        count=count,
        only=only,
        covariates=named,
        line_list=line_list,
    )
    if cumulative and not layout.counts:
        raise context.error(
            option("cumulative", True), " needs a column of counts; name it with ", option("count"), "."
        )
    layout, dated_by_end = count_periods.with_first_days(
        versions.latest_snapshot(_without_undated(layout)), week_ending, getattr(source, "index", None)
    )
    if cumulative is None:
        cumulative = bool(layout.counts) and running_totals.are_running_counts(layout)
    layout, calendar = count_periods.on_calendar(layout, start, end, unit, keep_earlier=cumulative)
    values, cells = count_cells.counts_in(layout, calendar, continuous, cumulative)
    shown, gaps = calendars.shown(calendar, layout.dates), np.zeros(values.shape, bool)
    if not continuous:
        averages.warn_of_named(layout.table, layout.counts, shown.unit)
    if cumulative:
        values, gaps = running_totals.new_counts(values, layout.names, shown, context)
    if cumulative or negative is not None:
        values = count_cells.without_negatives(values, context)
    values = unfinished.without_flagged(values, flags, layout, cells, shown)
    values = unfinished.without_running_period(values, shown, end, context)
    columns = {
        name: count_cells.covariate_in(layout, column, cells, values.shape)
        for name, column in layout.covariates.items()
    }
    panel = Panel(values, layout.names, shown, columns, source=context.source)
    if zeros is not None or gaps.any():
        panel = panel.with_unreported(gaps | ((values == 0) & (zeros == "unreported")))
    panel = count_periods.in_unit(panel, layout, unit, start, end).between(start, end).with_covariates(given)
    if dated_by_end and panel.calendar.unit == "week":
        panel = panel._with(calendar=replace(panel.calendar, dated_by_end=True))
    if omit is not None:
        panel = panel.omit(omit)
        context.note(f"As declared, these are missing: {listing(as_list(omit))}.")
    elif end is None:
        unfinished.note_dating_by_onset(layout)
    note_total_series(layout.names, panel.values, context)
    context.raise_warnings()
    return panel._with(
        notes=tuple(context.notes), codes=hub_tables.codes_beside_names(table), _is_tallied=not layout.counts
    )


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
