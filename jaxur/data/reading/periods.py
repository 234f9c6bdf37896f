"""Where weeks begin and end, and days that are added up to longer periods."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxur.data.calendar import DAY, DAYS_IN, Calendar, Span, unit_of, weekday_of
from jaxur.data.panel import Panel
from jaxur.data.reading import calendars, times, vocabulary
from jaxur.data.reading.context import Context
from jaxur.data.reading.dates import FIRST_WEEKDAY, Dates
from jaxur.data.reading.table import Table
from jaxur.data.wording import plural
from jaxur.errors import option

SATURDAY = 5
_NOTICEABLE_CASES = 4


def first_weekday(start: Any, context: Context) -> int | None:
    """The day on which the user wants weeks to begin, if `weeks` or `start` says."""
    if context.weeks is not None:
        return FIRST_WEEKDAY[context.weeks]
    span = None if start is None else Span.of(start)
    return int(weekday_of(span.first)) if span and span.kind == "day" else None


def says_last_day(table: Table, columns: times.Columns) -> bool:
    """The European hubs call a week's last day its truth_date."""
    words = vocabulary.words(table.names[columns[0]]) if len(columns) == 1 else set()
    return bool(words & vocabulary.END) or words >= {"truth", "date"}


def are_saturdays(dates: Dates, context: Context) -> bool:
    """No common calendar begins its weeks on Saturday, and the one that forecast hubs use ends them then."""
    days = calendars.distinct_days(dates.days)
    if not (
        calendars.are_weekly(dates) and len(days) > 3 and unit_of(days) == "week" and weekday_of(days[0]) == SATURDAY
    ):
        return False
    context.note("Took each Saturday as the last day of its week; see ", option("week_ending", False), ".")
    return True


def from_last_days(dates: Dates) -> Dates:
    length = DAYS_IN["fortnight" if unit_of(calendars.distinct_days(dates.days)) == "fortnight" else "week"]
    return replace(dates, days=dates.days - (length - 1) * DAY)


def partial_ends(
    calendar: Calendar, days: np.ndarray, cases: np.ndarray, *, by_rate: bool = False
) -> tuple[bool, bool]:
    """Whether records begin inside the first period, and end inside the last, or just had no case on the other days.

    The cases on the days nearby tell, and so does a record for every day unless the answer is wanted `by_rate` alone.
    """
    ends = []
    for position, sign in ((0, 1), (len(calendar) - 1, -1)):
        first, last = calendar.first_days(position), calendar.last_days(position)
        inward = sign * (days - (first if sign > 0 else last)).astype(int)
        uncovered, length = int(inward.min()), int((last - first).astype(int)) + 1
        if not 0 < uncovered < length:
            ends.append(False)
            continue
        shift = 7 * -(-uncovered // 7)
        on_same_weekdays = cases[(inward >= shift) & (inward < shift + uncovered)].sum()
        at_own_rate = uncovered * cases[inward < length].sum() / (length - uncovered)
        is_daily = not by_rate and np.isin(uncovered + np.arange(14), inward).all()
        ends.append(bool(is_daily or min(on_same_weekdays, 2 * at_own_rate) >= _NOTICEABLE_CASES))
    return ends[0], ends[1]


def warn_of_partial(calendar: Calendar, position: int, outcome: str, argument: str, context: Context) -> None:
    context.warn(
        f"The records cover only part of the {calendar.unit} from {calendar.name(position)}: ",
        outcome,
        ". If its other days had no cases, include it with ",
        option(argument),
        ".",
    )


def added_up(panel: Panel, calendar: Calendar, context: Context) -> Panel:
    """Add periods up. A longer period that the data cover only in part is missing."""
    before, after = (int(panel.calendar.positions(day)) for day in calendar.first_days([0, len(calendar)]))
    inset = 3 if panel.calendar.unit == "week" else 0
    steps = np.arange(before - 1, after + 1)
    group = calendar.positions(panel.calendar.first_days(steps) + inset * DAY)
    is_inside = (group >= 0) & (group < len(calendar))
    steps, group = steps[is_inside], group[is_inside]
    has_data = (steps >= 0) & (steps < len(panel.calendar))
    edges = np.searchsorted(group, np.arange(len(calendar)))

    def spread(array: np.ndarray, outside: float) -> np.ndarray:
        return np.where(has_data, array[:, np.clip(steps, 0, len(panel.calendar) - 1)], outside)

    values = np.add.reduceat(spread(panel.values, 0 if context.absent == "zero" else np.nan), edges, axis=1)
    sizes = np.maximum(np.add.reduceat(has_data.astype(int), edges), 1)
    covariates = {
        name: x if x.shape[1] == 1 else np.add.reduceat(spread(x, 0), edges, axis=1) / sizes
        for name, x in panel.covariates.items()
    }
    partial = int(np.isnan(values).any(axis=0).sum())
    context.note(f"Added the {panel.calendar.unit}s up to {calendar.unit}s.")
    if partial:
        context.warn(f"{plural(partial, str(calendar.unit))} covered only in part: read as missing.")
    return Panel(values, panel.names, calendar, covariates, source=panel.source)
