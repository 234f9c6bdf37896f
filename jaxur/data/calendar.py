"""The regular periods of a data set."""

import datetime
import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.wording import listing, plural, quoted
from jaxur.errors import InputError, option

DAY, MONTH = np.timedelta64(1, "D"), np.timedelta64(1, "M")
DAYS_IN = {"day": 1, "week": 7, "fortnight": 14}
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
UNITS = (*DAYS_IN, *MONTHS_IN)
MAX_PERIODS = 100_000
_SYNONYMS = {"daily": "day", "d": "day", "w": "week", "m": "month", "q": "quarter", "y": "year"}


def unit_named(unit: str) -> str:
    word = str(unit).strip().lower()
    word = _SYNONYMS.get(word, word).removesuffix("ly").removesuffix("s")
    if word not in UNITS:
        raise InputError(option("unit"), f" is {quoted(unit)}; it must be one of {listing(UNITS)}.")
    return word


def year_and_week(first_days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A week belongs to the year of its fourth day: the ISO rule for Mondays, and the MMWR rule for Sundays."""
    middle = first_days.astype("M8[D]") + 3 * DAY
    year = middle.astype("M8[Y]")
    return year.astype(int) + 1970, (middle - year).astype(int) // 7 + 1


def first_day_of_week(year: Any, week: Any, weekday: int = 0) -> np.ndarray:
    """The inverse of `year_and_week`, for weeks that begin on `weekday` (Monday 0)."""
    january_4 = (np.asarray(year) - 1970).astype("M8[Y]").astype("M8[D]") + 3 * DAY
    return january_4 + (7 * (np.asarray(week) - 1) - (weekday_of(january_4) - weekday) % 7) * DAY


def weekday_of(days: Any) -> np.ndarray:
    return (np.asarray(days, "M8[D]").astype(np.int64) + 3) % 7


@dataclass(frozen=True)
class Span:
    """The days that a user's "2008", "2008-W52", "2020-03" or date stands for."""

    first: np.datetime64
    last: np.datetime64
    kind: str

    @classmethod
    def of(cls, when: Any, weekday: int = 0) -> "Span":
        if isinstance(when, pd.Period):
            return cls(np.datetime64(when.start_time.date()), np.datetime64(when.end_time.date()), "period")
        text = str(when).strip()
        try:
            if isinstance(when, datetime.date | np.datetime64):
                text = str(pd.Timestamp(when).date())
            if re.fullmatch(r"[12]\d{3}(-\d\d?)?", text):
                period = np.datetime64(re.sub(r"-(\d)$", r"-0\1", text))
                following = period + MONTH * (1 if "-" in text else 12)
                return cls(period.astype("M8[D]"), following.astype("M8[D]") - DAY, "period")
            if match := re.fullmatch(r"(\d{4})[- ]?W(\d\d?)", text, re.IGNORECASE):
                year, week = int(match[1]), int(match[2])
                first: Any = first_day_of_week(year, week, weekday)[()]
                if year_and_week(first)[0] == year:
                    return cls(first, first + 6 * DAY, "period")
            if match := re.fullmatch(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)([T ].*)?", text):
                day = np.datetime64(datetime.date(int(match[1]), int(match[2]), int(match[3])))
                return cls(day, day, "day")
        except ValueError:
            pass
        raise InputError(
            f"{quoted(when)} is no date. Write a day as 2020-03-31, a week as 2020-W14, a month as 2020-03 "
            "or a year as 2020."
        )


@dataclass(frozen=True)
class Calendar:
    """Consecutive periods of one length, dated or merely numbered. Build one with `numbered` or `dated`.

    With `skips_week_53` every year has 52 weeks, as in files whose publisher folds week 53 into its neighbours.
    That holds for the data only: the weeks that follow them, from position `real_from` on, skip none.
    With `dated_by_end` a week's label is its last day.
    """

    start: Any
    unit: str | None
    length: int
    skips_week_53: bool = False
    real_from: int | None = None
    dated_by_end: bool = False

    @classmethod
    def numbered(cls, length: int, first: int = 0) -> "Calendar":
        return cls(int(first), None, int(length))

    @classmethod
    def dated(cls, start: Any, unit: str, length: int, *, skips_week_53: bool = False) -> "Calendar":
        unit, first = unit_named(unit), Span.of(start).first
        if unit in MONTHS_IN:
            first = first.astype("M8[M]").astype("M8[D]")
        return cls(first, unit, int(length), skips_week_53 and unit == "week")

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, periods: slice) -> "Calendar":
        if not isinstance(periods, slice) or periods.step not in (None, 1):
            raise TypeError("A calendar takes a slice of consecutive periods; for one period, index its labels.")
        first, stop, _ = periods.indices(self.length)
        start = self.start + first if self.unit is None else self.first_days(first)[()]
        part = replace(self, start=start, length=max(stop - first, 0), real_from=None)
        if self.real_from is None or stop <= self.real_from:
            return part
        if first >= self.real_from:
            return replace(part, skips_week_53=False)
        return replace(part, real_from=self.real_from - first)

    def extend(self, periods: int) -> "Calendar":
        real_from = self._last_of_data + 1 if self.skips_week_53 and periods > 0 else self.real_from
        return replace(self, length=self.length + int(periods), real_from=real_from)

    @cached_property
    def labels(self) -> pd.Index:
        """Each period's first day (its last, with `dated_by_end`), or its number."""
        if self.unit is None:
            return pd.RangeIndex(self.start, self.start + self.length, name="time")
        return pd.DatetimeIndex(self._label_days(np.arange(self.length)).astype("M8[us]"), name="time")

    def first_days(self, positions: Any) -> np.ndarray:
        """The first day of the periods at `positions`, which may lie outside the calendar."""
        positions = np.asarray(positions)
        if self.unit in MONTHS_IN:
            return (self.start.astype("M8[M]") + positions * MONTHS_IN[self.unit] * MONTH).astype("M8[D]")
        if self.skips_week_53:
            year, week = year_and_week(self.start)
            within = np.minimum(positions, self._last_of_data)
            years, weeks = np.divmod(week - 1 + within, 52)
            return first_day_of_week(year + years, weeks + 1, self._weekday) + 7 * (positions - within) * DAY
        return self.start + positions * DAYS_IN[str(self.unit)] * DAY

    def last_days(self, positions: Any) -> np.ndarray:
        """The last day of the periods at `positions`, by which forecast hubs date them."""
        if self.unit == "week":  # where week 53 is skipped, the next week may not begin on the next day
            return self.first_days(positions) + 6 * DAY
        return self.first_days(np.asarray(positions) + 1) - DAY

    def positions(self, days: Any) -> np.ndarray:
        """The position of the period that holds each day, which may lie outside the calendar."""
        days = np.asarray(days, "M8[D]")
        if self.unit in MONTHS_IN:
            return (days.astype("M8[M]") - self.start.astype("M8[M]")).astype(np.int64) // MONTHS_IN[self.unit]
        steps = (days - self.start).astype(np.int64) // DAYS_IN[str(self.unit)]
        if not self.skips_week_53:
            return steps
        (year, week), (first_year, first_week) = year_and_week(self.start + 7 * steps * DAY), year_and_week(self.start)
        beyond = (days - self.first_days(self._last_of_data)).astype(np.int64) // 7
        within = 52 * (year - first_year) + np.minimum(week, 52) - first_week
        return np.where(beyond > 0, self._last_of_data + beyond, within)

    def locate(self, when: Any) -> tuple[int, int]:
        """The first and last position that a date, year, month, week or period number stands for.

        A week counts towards the month and the year of its fourth day.
        """
        if self.unit is None:
            if not re.fullmatch(r"-?\d{1,15}", str(when).strip()):
                raise InputError(f"The periods have numbers and no dates, so {quoted(when)} is not one of them.")
            return int(when) - self.start, int(when) - self.start
        span = Span.of(when, self._weekday if self.unit == "week" else 0)
        inset = DAY * (3 if self.unit == "week" and span.kind == "period" else 0)
        return int(self.positions(span.first + inset)), int(self.positions(span.last - inset))

    def window(self, start: Any = None, end: Any = None) -> slice:
        """The periods from `start` to `end`, both included."""
        first = 0 if start is None else max(self.locate(start)[0], 0)
        stop = self.length if end is None else min(self.locate(end)[1] + 1, self.length)
        if first >= stop:
            asked = " ".join(f"{word} {when}" for word, when in (("from", start), ("to", end)) if when is not None)
            raise InputError(f"There are no periods {asked}: the data hold {self.describe()}.")
        return slice(first, stop)

    def weekdays(self) -> np.ndarray:
        """Monday is 0. Undated periods are taken as days that begin on a Monday."""
        if self.unit is None:
            return np.arange(self.length) % 7
        if self.unit != "day":
            raise InputError(f"Weekday effects need daily data, but each period here is a {self.unit}.")
        return weekday_of(self.first_days(np.arange(self.length)))

    def cycles(self, period: float) -> np.ndarray:
        """Cycles of `season(period)` since the first period: t / period, save for one case.

        In a yearly or half-yearly cycle of weeks, a week 53 sits halfway between weeks 52 and 1, so that a
        week of the year has the same phase in every year.
        """
        steps = np.arange(self.length)
        if self.unit != "week" or period not in (52, 26) or not self.length:
            return steps / period
        year, week = year_and_week(self.first_days(steps))
        elapsed = 52 * year + np.minimum(week, 52.5)
        return (elapsed - elapsed[0]) / period

    def name(self, position: int) -> str:
        """A period as messages spell it."""
        if self.unit is None:
            return f"period {self.start + position}"
        if self.skips_week_53:
            return "{}-W{:02}".format(*year_and_week(self.first_days(position)))
        day = self._label_days(position)
        return str(day.astype({"month": "M8[M]", "quarter": "M8[M]", "year": "M8[Y]"}.get(self.unit, "M8[D]")))

    def describe(self) -> str:
        size = plural(self.length, self.unit or "period")
        if self.unit is None:
            return f"{size}, numbered {self.start} to {self.start + self.length - 1}"
        return f"{size}, {self.name(0)} to {self.name(self.length - 1)}"

    def __repr__(self) -> str:
        return f"Calendar({self.describe()})"

    def _label_days(self, positions: Any) -> np.ndarray:
        return self.last_days(positions) if self.dated_by_end else self.first_days(positions)

    @property
    def _last_of_data(self) -> int:
        return max((self.length if self.real_from is None else self.real_from) - 1, 0)

    @property
    def _weekday(self) -> int:
        return int(weekday_of(self.start))


def unit_of(days: np.ndarray) -> str:
    """The longest unit on whose grid all the distinct, sorted `days` lie."""
    if len(days) < 2:
        return "day"
    months = days.astype("M8[M]")
    day_of_month, month_steps = days - months, np.diff(months).astype(int)
    at_month_end = (days + DAY).astype("M8[M]") != months
    step = np.gcd.reduce(np.diff(days).astype(int))
    same_day = (day_of_month == day_of_month[0]).all() or at_month_end.all()
    if same_day or (step % 7 and len(days) > 5 and np.diff(days).astype(int).min() > 24 and month_steps.min() > 0):
        common = np.gcd.reduce(month_steps)
        return "year" if common % 12 == 0 else "quarter" if common % 3 == 0 else "month"
    if step % 7:
        return "day"
    return "fortnight" if step == 14 and len(days) > 5 else "week"


def calendar_of(days: np.ndarray, unit: str | None = None, *, weekday: int | None = None) -> Calendar:
    """The shortest calendar that holds the distinct, sorted `days`.

    Weeks begin on `weekday`; by default on the day that all the dates share, or else on Monday.
    """
    natural, start = unit_of(days), days[0]
    unit = unit_named(unit or natural)
    if unit in ("week", "fortnight"):
        weekdays = weekday_of(days)
        if weekday is None:
            weekday = weekdays[0] if (weekdays == weekdays[0]).all() else 0
        start = start - (weekdays[0] - weekday) % 7 * DAY
    elif unit in MONTHS_IN and unit != natural:
        month = start.astype("M8[M]")
        start = (month - month.astype(int) % MONTHS_IN[unit] * MONTH).astype("M8[D]")
    calendar = Calendar.dated(start, unit, 0)
    return calendar.extend(int(calendar.positions(days[-1])) + 1)
