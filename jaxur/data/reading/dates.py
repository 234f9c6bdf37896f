"""Columns of dates. Day or month first, week or month, and ISO or MMWR are each decided once for a whole column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxur.data.calendar import DAY, first_day_of_week, year_and_week
from jaxur.data.reading import vocabulary
from jaxur.data.reading.context import Context
from jaxur.data.reading.spellings import Spelling, full_year, spelling
from jaxur.data.wording import plural, quoted
from jaxur.errors import InputError, Message, option

NO_DATE = np.datetime64("NaT", "D")
FIRST_WEEKDAY = {"iso": 0, "mmwr": 6}

Complaint = Callable[[int, str], InputError]


@dataclass(frozen=True)
class Dates:
    """Each entry's day, or the first day of its period if the spelling names a `unit`; NaT where there is none.

    Periods that are only `numbered` are held as that many days after 1970-01-01. `week_53` marks the entries of a
    week 53 that is dropped (they have no date) or merged (they have the date of week 52).
    """

    days: np.ndarray
    unit: str | None = None
    numbered: bool = False
    skips_week_53: bool = False
    week_53: np.ndarray | None = None

    def take(self, index: Any) -> "Dates":
        return replace(self, days=self.days[index], week_53=None if self.week_53 is None else self.week_53[index])


def parse_dates(
    texts: Sequence[str], name: str, context: Context, complain: Complaint, order: str | None = None
) -> Dates:
    """Distinct texts to dates. An empty text has none."""
    spelt = [spelling(_without_zero_decimals(text)) if text else None for text in texts]
    numbers = np.array([_number(text) for text in texts], float)
    filled = np.array([bool(text) for text in texts], bool)
    unread = filled & np.array([parts is None for parts in spelt], bool)
    serial = unread & (numbers >= 10_000) & (numbers < 80_000)
    if unread.sum() > filled.sum() / 2 and serial.sum() <= unread.sum() / 2:
        return _plain_numbers(numbers, filled, name, complain)
    if (unread & ~serial).any():
        raise complain(int(np.argmax(unread & ~serial)), _NO_DATE_ADVICE)
    forms = np.array([parts.form if parts else "" for parts in spelt])
    year, a, b = np.array([parts[1:4] if parts else (2000, 1, 1) for parts in spelt], int).reshape(-1, 3).T
    if (unsure := forms == "month or week").any():
        forms[unsure] = _month_or_week(a, unsure, forms, name, complain)
    units = np.where(serial | np.isin(forms, ("open", "week day")), "day", forms)
    known, tally = np.unique(units[filled], return_counts=True)
    unit = str(known[np.argmax(tally)]) if len(known) else "day"
    if len(known) > 1:
        raise complain(
            int(np.argmax(filled & (units != unit))), f"is not a {unit}, as the other dates are. Correct it."
        )
    if unit == "week":
        return week_dates(year, a, filled, name, context, complain)
    if (is_open := forms == "open").any():
        order = order or date_order(texts, context, complain)
        _require_no_half_conversion(a, b, is_open, forms == "day", context, complain)
        year, a, b = (
            np.where(is_open, new, old) for new, old in zip(_ordered(year, a, b, order), (year, a, b), strict=True)
        )
    days = calendar_days(year, 3 * a - 2 if unit == "quarter" else a, b)
    days = np.where(forms == "week day", first_day_of_week(year, a) + (b - 1) * DAY, days)
    if serial.any():
        days[serial] = context.epoch + numbers[serial].astype(int) * DAY
        context.note(f"Read the numbers in {quoted(name)} as spreadsheet dates, in days since {context.epoch}.")
    if (impossible := filled & np.isnat(days)).any():
        reading = f" when read as {order}" if is_open[np.argmax(impossible)] else ""
        raise complain(int(np.argmax(impossible)), f"is no date in the calendar{reading}. Correct it.")
    return Dates(np.where(filled, days, NO_DATE), {"day": None, "span of a week": "week"}.get(unit, unit))


_NO_DATE_ADVICE = "is not a date. Write it as 2020-03-31, 2020-W14 or 2020-03, or remove the row."


def calendar_days(year: np.ndarray, month: np.ndarray, day: np.ndarray | int) -> np.ndarray:
    """NaT where no such day exists."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1) * DAY
    return np.where((year >= 1) & (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months), days, NO_DATE)


def date_order(texts: Sequence[str], context: Context, complain: Complaint) -> str | None:
    """The one order of day, month and year that fits all the texts like 01/02/2020, if there are any."""
    spelt: dict[int, Spelling] = {
        position: parts for position, text in enumerate(texts) if (parts := spelling(text)) and parts.form == "open"
    }
    if context.date_order or not spelt:
        return context.date_order
    positions = list(spelt)
    year, a, b = np.array([parts[1:4] for parts in spelt.values()]).T
    days = {order: calendar_days(*_ordered(year, a, b, order)) for order in ("dmy", "mdy", "ymd")}
    failures = {order: np.isnat(days[order]) for order in ("dmy", "mdy")}
    fitting = [order for order in failures if not failures[order].any()]
    # Most dates with a short year also fit year-first, so that reading competes only if it packs them more tightly.
    if all(parts.short_year for parts in spelt.values()) and not np.isnat(days["ymd"]).any():
        fitting += ["ymd"] if all(np.ptp(days["ymd"]) < np.ptp(days[order]) for order in fitting) else []
    if not fitting:
        order = min(failures, key=lambda order: failures[order].sum())
        first = "day" if order == "dmy" else "month"
        cause = f"is no date with the {first} first, as the other dates have it. Correct it."
        raise complain(positions[int(np.argmax(failures[order]))], cause)
    differs = np.any([days[order] != days[fitting[0]] for order in fitting], axis=0)
    if differs.any():
        example = int(np.argmax(differs))
        each = [option("date_order", order) + f" for {days[order][example]}" for order in fitting]
        readings = Message(each[0], *(" or " + reading for reading in each[1:]))
        raise complain(
            positions[example],
            Message("is ambiguous: no date shows whether day or month comes first. Set ", readings, "."),
        )
    return fitting[0]


def week_dates(
    year: np.ndarray,
    week: np.ndarray,
    filled: np.ndarray,
    name: str,
    context: Context,
    complain: Complaint,
    is_placeholder: np.ndarray | None = None,
) -> Dates:
    """Numbered weeks to their first days. A placeholder is an entry without cases, which may be an unreal week 53."""
    if (wrong := filled & ((week < 1) | (week > 53))).any():
        raise complain(int(np.argmax(wrong)), "is no week: weeks run from 1 to 53. Correct it.")
    is_53 = filled & (week == 53)
    exists = {system: _has_week_53(year, system) for system in FIRST_WEEKDAY}
    counted = is_53 if is_placeholder is None else is_53 & ~is_placeholder
    named = next((system for system, said in vocabulary.SYSTEMS_OF_WEEKS.items() if vocabulary.words(name) & said), "")
    without_53 = np.setdiff1d(np.intersect1d(year[filled & (week == 52)], year[filled & (week == 1)] - 1), year[is_53])

    def objections(system: str) -> tuple[Any, ...]:
        """The weightiest first. A file may fill a week 53 that is not real, or leave out one that is."""
        unreal, is_lacking = is_53 & ~exists[system], _has_week_53(without_53, system).any()
        return (unreal & counted).sum(), unreal.sum(), system != named, is_lacking

    system = context.weeks or min(FIRST_WEEKDAY, key=objections)
    unreal = is_53 & ~exists[system]
    if context.week_53 is None and (unreal & counted).any():
        entry = int(np.argmax(unreal & counted))
        raise complain(
            entry,
            Message(
                f"is week 53, but {year[entry]} has only 52 {system.upper()} weeks. Set ",
                option("week_53", "merge"),
                " to add each week 53 to week 52, ",
                option("week_53", "drop"),
                " to leave them out, or ",
                option("weeks"),
                ".",
            ),
        )
    if system == "mmwr" and context.weeks is None:
        lacking = without_53[_has_week_53(without_53, "iso")]
        why = f", since {lacking[0]} has no week 53 here" if len(lacking) and not named and not is_53.any() else ""
        context.note(f"Read the weeks as MMWR weeks, which begin on Sunday{why}; see ", option("weeks"), ".")
    set_aside = is_53 if context.week_53 else unreal
    if set_aside.any():
        outcome = "added to week 52" if context.week_53 == "merge" else "left out"
        context.note(f"Week 53 of {plural(len(np.unique(year[set_aside])), 'year')}: ", outcome, ".")
    days = first_day_of_week(year, np.where(set_aside, 52, week), FIRST_WEEKDAY[system])
    days = np.where(filled & (~set_aside | (context.week_53 == "merge")), days, NO_DATE)
    spanned = np.arange(year[filled].min(), year[filled].max()) if filled.any() else np.array([], int)
    passes_53 = _has_week_53(spanned, system).any()
    skips = context.week_53 is not None or bool(passes_53 and not (is_53 & ~unreal).any())
    return Dates(days, "week", skips_week_53=skips, week_53=set_aside if set_aside.any() else None)


def _has_week_53(year: np.ndarray, system: str) -> np.ndarray:
    return year_and_week(first_day_of_week(year, 53, FIRST_WEEKDAY[system]))[0] == year


def _ordered(year: np.ndarray, a: np.ndarray, b: np.ndarray, order: str | None) -> tuple[np.ndarray, ...]:
    if order == "ymd":
        return np.array([full_year(digits) for digits in a]), b, year % 100
    return (year, b, a) if order == "dmy" else (year, a, b)


def _require_no_half_conversion(
    a: np.ndarray, b: np.ndarray, is_open: np.ndarray, is_plain: np.ndarray, context: Context, complain: Complaint
) -> None:
    """A spreadsheet set to the other order converts the dates that it can, swapped, and leaves the rest as text."""
    swappable = is_plain.sum() >= 3 and (b[is_plain] <= 12).all() and len(np.unique(a[is_plain])) >= 3
    if swappable and context.date_order is None and (np.maximum(a, b)[is_open] > 12).all():
        raise complain(
            int(np.argmax(is_open)),
            Message(
                "is text, while every date up to the 12th of a month was converted, so a spreadsheet has "
                "probably swapped their day and month. Export the file again; if those dates are right, "
                "set ",
                option("date_order"),
                ".",
            ),
        )


def _month_or_week(a: np.ndarray, unsure: np.ndarray, forms: np.ndarray, name: str, complain: Complaint) -> str:
    said = vocabulary.words(name)
    if said & (vocabulary.WEEK | {"yearweek"}) or (forms == "week").any():
        return "week"
    if said & vocabulary.MONTH or (forms == "month").any():
        return "month"
    return "week" if len(np.unique(a[unsure & (a > 12)])) > 1 else "month"


def _plain_numbers(numbers: np.ndarray, filled: np.ndarray, name: str, complain: Complaint) -> Dates:
    if (wrong := filled & ~((numbers % 1 == 0) & (np.abs(numbers) < 1e7))).any():
        raise complain(int(np.argmax(wrong)), _NO_DATE_ADVICE)
    whole = np.where(filled, numbers, 2000).astype(int)
    said = vocabulary.words(name)
    like_years = (whole >= 1800) & (whole <= 2200)
    if said & vocabulary.YEAR or (like_years.all() and not said & (vocabulary.STEP - {"time", "period"})):
        if (wrong := (whole < 1000) | (whole > 9999)).any():
            raise complain(int(np.argmax(wrong)), "is not a year of four digits. Correct it.")
        return Dates(np.where(filled, calendar_days(whole, np.ones_like(whole), 1), NO_DATE), "year")
    return Dates(np.where(filled, whole.astype("M8[D]"), NO_DATE), "day", numbered=True)


def _without_zero_decimals(text: str) -> str:
    return re.sub(r"^(\d{6}|\d{8})[.,]0+$", r"\1", text)


def _number(text: str) -> float:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d{1,15}([.,]\d+)?(e0)?", text, re.ASCII) else np.nan
