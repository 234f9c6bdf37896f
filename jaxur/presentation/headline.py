"""An answer in plain words."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxur.data import Calendar
from jaxur.data.wording import plural
from jaxur.presentation.answer import Band
from jaxur.presentation.cells import MISSING, some_names
from jaxur.presentation.outlook import LIKELY, Outlook, subject_of

_NAMES = 3
_ENDINGS = {"": ".", "no clear change": ", with no clear rise or fall."}


class Headline(NamedTuple):
    """`lead` gives the level and the direction of `subject`. `facts` maps short questions to their answers."""

    subject: str
    lead: str
    facts: dict[str, str]


def headline(subject: Outlook, whole: Outlook) -> Headline:
    """`subject` is one series, which stands for those of `whole`."""
    facts = {
        "How sure": " ".join(filter(None, [_on_level(subject), _on_direction(subject)])),
        "Next": _on_forecast(subject, whole),
        "R": _on_r(subject if subject.r else whole, subject.rising[0] >= LIKELY),
        "Where to look": " ".join(filter(None, [_on_alerts(whole), _on_rises(whole)])),
        "Track record": _on_record(whole),
    }
    return Headline(subject.names[0], _lead(subject), {name: text for name, text in facts.items() if text})


def in_one_line(whole: Outlook) -> str:
    subject = subject_of(whole)
    return f"{subject.names[0]}: {_lead(subject)} {_on_direction(subject)}"


def amount(value: float) -> str:
    if not math.isfinite(value):
        return MISSING
    return f"{value:,.0f}" if (value == round(value) or abs(value) >= 100) and abs(value) < 1e12 else f"{value:.3g}"


def chance(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def change(growth: float) -> str:
    return f"{math.expm1(min(growth, 20)):+,.0%}".replace("-", "−")


def span(outlook: Outlook, periods: int) -> str:
    unit = outlook.calendar.unit or "period"
    return unit if periods == 1 else plural(periods, unit)


def period_name(calendar: Calendar, position: int) -> str:
    if calendar.unit is None:
        return calendar.name(position)
    day = pd.Timestamp(calendar.first_days(position)[()])
    return {"month": f"{day:%b %Y}", "year": f"{day:%Y}"}.get(calendar.unit, f"{day.day} {day:%b %Y}")


def _when(outlook: Outlook, end: int, periods: int) -> str:
    unit, name = outlook.calendar.unit, period_name(outlook.calendar, end - 1)
    if periods > 1:
        return f"in the {span(outlook, periods)} to {name}"
    if unit == "day":
        return f"on {name}"
    return f"in {name}" if unit in (None, "month", "year") else f"in the {unit} from {name}"


def _interval(outlook: Outlook, lower: str, upper: str) -> str:
    return f"{100 * outlook.answer.level:g}% interval {lower} to {upper}"


def _range(outlook: Outlook, band: Band) -> str:
    return _interval(outlook, amount(band.lower[0]), amount(band.upper[0]))


def _lead(outlook: Outlook) -> str:
    level, when = outlook.latest.middle[0], _when(outlook, outlook.end, outlook.window)
    if not math.isfinite(level):
        return f"There is no complete report {when}."
    if not outlook.answer.counts:
        size = f"A value of {amount(level)}"
    else:
        size = plural(level, "reported case") if outlook.answer.nowcast is None else f"About {plural(level, 'case')}"
    return f"{size} {when}{_ENDINGS.get(outlook.direction[0], f', and {outlook.direction[0]}.')}"


def _on_level(outlook: Outlook) -> str:
    if outlook.answer.nowcast is None or not math.isfinite(outlook.latest.middle[0]):
        return ""
    return f"That includes late reports ({_range(outlook, outlook.latest)}); {amount(outlook.so_far[0])} are in."


def _on_direction(outlook: Outlook) -> str:
    if not outlook.direction[0]:
        return "There are too few reports to tell the direction."
    sentence = f"The chance of a rise is {chance(outlook.rising[0])}"
    if outlook.answer.rising is not None:
        return f"{sentence}."
    trend, z = outlook.trend, NormalDist().inv_cdf(0.5 + outlook.answer.level / 2)
    middle, lower, upper = (change(trend.growth[0] + step * trend.error[0]) for step in (0, -z, z))
    pace = f"a {span(outlook, 1) if outlook.window == 1 else 'week'} over the last {span(outlook, trend.periods)}"
    return f"{sentence}: {middle} {pace} ({_interval(outlook, lower, upper)})."


def _on_forecast(outlook: Outlook, whole: Outlook) -> str:
    coming = outlook.coming
    if coming is None:
        return ""
    if not np.isfinite(coming).all():
        return "There is no forecast." if len(whole) == 1 else "Too many series lack a forecast for a sum."
    when = _when(outlook, outlook.length + outlook.ahead, outlook.ahead)
    return f"About {amount(coming.middle[0])} {when} ({_range(outlook, coming)})."


def _on_r(outlook: Outlook, rising: bool) -> str:
    if outlook.r is None or not np.isfinite(outlook.r.middle).any():
        return ""
    middle, lower, upper = outlook.r
    outside = " Cases from outside add to these." * bool(rising and np.nanmedian(middle) < 1)
    meaning = f"further cases from each case{', over the whole time' if outlook.r_is_constant else ' now'}"
    if len(outlook) == 1:
        interval = f" ({_interval(outlook, f'{lower[0]:.2f}', f'{upper[0]:.2f}')})" * bool(lower[0] <= upper[0])
        return f"{middle[0]:.2f} {meaning}{interval}.{outside}"
    above = f" Clearly above 1 in {(lower > 1).sum():,} of {len(outlook):,} series." * bool((lower > 1).any())
    return f"Typically {np.nanmedian(middle):.2f} {meaning}.{above}{outside}"


def _largest_first(outlook: Outlook, mask: np.ndarray) -> str:
    order, names = np.argsort(-outlook.latest.middle, kind="stable"), outlook.names
    return some_names([names[row] for row in order if mask[row]], _NAMES)


def _on_alerts(outlook: Outlook) -> str:
    if outlook.answer.alerts is None:
        return ""
    if not outlook.alerted.any():
        return "No count is unusually high."
    if len(outlook) > 1:
        return f"Unusually high in {_largest_first(outlook, np.asarray(outlook.alerted.any(axis=1)))}."
    return f"Unusually high {_when(outlook, int(np.flatnonzero(outlook.alerted[0])[-1]) + 1, 1)}."


def _on_rises(outlook: Outlook) -> str:
    if len(outlook) == 1:
        return ""
    if (sure := outlook.direction == "rising").any():
        return f"Rising in {_largest_first(outlook, sure)}."
    likely = outlook.rising >= LIKELY
    return f"Probably rising in {_largest_first(outlook, likely)}." if likely.any() else "No series is clearly rising."


def _on_record(outlook: Outlook) -> str:
    record = outlook.answer.record
    if record is None or not math.isfinite(record.held):
        return ""
    return f"{record.what} held {record.held:.0%} of the last {span(outlook, record.periods)}."
