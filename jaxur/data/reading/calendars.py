"""The calendar that the dates of a table make."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.calendar import MAX_PERIODS, Calendar, calendar_of, unit_of, weekday_of
from jaxur.data.reading.context import Context
from jaxur.data.reading.dates import Dates
from jaxur.errors import InputError, Message, option


def distinct_days(days: np.ndarray) -> np.ndarray:
    distinct = np.sort(pd.unique(days.ravel().view(np.int64))).view("M8[D]")
    return distinct[~np.isnat(distinct)]


def usual_weekday(days: np.ndarray) -> int | None:
    """The weekday of nearly all the distinct `days`, if they have one."""
    tally = np.bincount(weekday_of(days), minlength=7)
    return int(tally.argmax()) if tally.max() == len(days) or tally.max() >= max(4, 0.8 * len(days)) else None


def are_weekly(dates: Dates) -> bool:
    """Whether the dates are days that each stand for a week."""
    days = distinct_days(dates.days)
    if dates.unit is not None or len(days) < 2:
        return False
    return unit_of(days) in ("week", "fortnight") or (
        len(days) > 4 and unit_of(days) == "day" and usual_weekday(days) is not None
    )


def calendar_for(dates: Dates, days: np.ndarray, unit: str | None = None, weekday: int | None = None) -> Calendar:
    """The calendar that spans the distinct `days`, in `unit` or else in the unit of the dates."""
    unit = unit or dates.unit or unit_of(days)
    if unit == "week" and dates.skips_week_53:
        endless = Calendar.dated(days[0], unit, 10 * MAX_PERIODS, skips_week_53=True)
        return endless[: int(endless.positions(days[-1])) + 1]
    shared = usual_weekday(days) if len(days) > 1 or dates.unit == "week" else None
    return calendar_of(days, unit, weekday=weekday if shared is None else shared)


def shown(calendar: Calendar, dates: Dates) -> Calendar:
    """The calendar for the user, in which numbered periods are numbers again."""
    return Calendar.numbered(len(calendar), int(calendar.start.astype(int))) if dates.numbered else calendar


def require_no_strays(days: np.ndarray, open_ends: dict[str, str], complain: Callable[[Any, str], InputError]) -> None:
    """Refuse a few dates that lie far from all the others, as a mistyped year does.

    `open_ends` maps "first" and "last", where the user has not fixed that end, to the argument that would.
    """
    gaps = np.diff(days).astype(int)
    if len(gaps) < 2:
        return
    far = np.flatnonzero(gaps > max(300, 20 * np.quantile(gaps, 0.9, method="lower")))
    few = max(1, min(len(days) // 4, max(3, len(days) // 100)))
    for end, strays in (("last", far[far >= len(gaps) - few]), ("first", far[far < few][::-1])):
        if end in open_ends and len(strays):
            stray, side = (days[strays[0] + 1], "after") if end == "last" else (days[strays[0]], "before")
            raise complain(
                stray,
                Message(
                    f"lies {gaps[strays[0]]:,} days {side} the other dates. If its year is mistyped, correct "
                    f"it; otherwise say where the data {'end' if end == 'last' else 'begin'} with ",
                    option(open_ends[end]),
                    ".",
                ),
            )


def require_modest_span(calendar: Calendar, context: Context) -> None:
    remedy = Message(
        f"Check the years of {calendar.name(0)} and {calendar.name(len(calendar) - 1)}, or set ", option("start"), "."
    )
    context.require_within(len(calendar), MAX_PERIODS, "periods", remedy)
