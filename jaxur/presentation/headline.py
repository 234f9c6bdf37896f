"""An answer in plain words."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxur.data import Calendar
from jaxur.data.screening.declaring import as_artefacts
from jaxur.data.wording import plural
from jaxur.presentation.answer import Answer, Band
from jaxur.presentation.cells import MISSING, some_series
from jaxur.presentation.outlook import FEWEST_FOR_R, LIKELY, PER, TURNS, Outlook, subject_of

_NAMES = 3
_ENDINGS = {
    "": ".",
    "no clear change": ", with no clear rise or fall.",
    TURNS[0]: ". That is down lately, but the forecast is higher.",
    TURNS[1]: ". That is up lately, but the forecast is lower.",
}
# Another reading is worth giving if it moves R by this much, on the log scale.
_OTHER_R = 0.1
NO_R = f"There are too few cases to give an R: it takes {FEWEST_FOR_R} that can have caused others."
REVISED_DOWN = " Counts can also be revised down."
_OUTSIDE = " R leaves out chance, imported cases and known changes in reporting, so counts can {} while it is below 1."
_SLOWER = " R rests on more than the last few reports, so it can be above 1 while they fall."


class Headline(NamedTuple):
    """`lead` gives the level and the direction of `subject`. `facts` maps short questions to their answers."""

    subject: str
    lead: str
    facts: dict[str, str]


class InHeadline(str):
    """A sentence for a terminal, which a page has on its first screen and so does not repeat."""


def headline(subject: Outlook, whole: Outlook) -> Headline:
    """`subject` is one series, which stands for those of `whole`."""
    facts = {
        "How sure": " ".join(filter(None, [_on_level(subject), _on_direction(subject)])),
        "Counted": _on_kind(subject),
        "Or else": _on_artefacts(whole),
        "Next": _on_forecast(subject, whole),
        "Later": _on_later(subject),
        "R": on_r(subject, whole),
        "Where to look": " ".join(filter(None, [_on_alerts(whole), _on_rises(whole)])),
        "Track record": _on_record(whole),
    }
    for name, text in whole.answer.facts.items():
        if facts.get(name) != NO_R:
            facts[name] = f"{facts.get(name, '')} {text}".strip()
    for name in "Where to look", "Track record":  # these stay last
        facts[name] = facts.pop(name)
    return Headline(_name(subject, whole), _lead(subject), {name: text for name, text in facts.items() if text})


def in_one_line(whole: Outlook) -> str:
    subject = subject_of(whole)
    return f"{subject.names[0]}: {_lead(subject)} {_on_direction(subject)}"


def in_sentences(whole: Outlook) -> list[str]:
    """The headline, for a terminal."""
    subject = subject_of(whole)
    words = headline(subject, whole)
    lead = f"{words.subject}: " * (len(whole) > 1) + f"{words.lead} {words.facts['How sure']}"
    further = [f"{name}: {words.facts[name]}" for name in ("Or else", "Next") if name in words.facts]
    return [InHeadline(sentence) for sentence in (lead, *further)]


def amount(value: float) -> str:
    if not math.isfinite(value):
        return MISSING
    return f"{value:,.0f}" if (value == round(value) or abs(value) >= 100) and abs(value) < 1e12 else f"{value:.3g}"


def chance(share: float) -> str:
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def change(growth: float) -> str:
    return f"{math.expm1(min(growth, 20)):+z,.0%}".replace("-", "−")


def span(outlook: Outlook, periods: int) -> str:
    unit = outlook.calendar.unit or "period"
    return unit if periods == 1 else plural(periods, unit)


def period_name(calendar: Calendar, position: int) -> str:
    if calendar.unit is None:
        return calendar.name(position)
    day = pd.Timestamp((calendar.last_days if calendar.dated_by_end else calendar.first_days)(position)[()])
    return {"month": f"{day:%b %Y}", "year": f"{day:%Y}"}.get(calendar.unit, f"{day.day} {day:%b %Y}")


def when(outlook: Outlook, end: int, periods: int) -> str:
    unit, name = outlook.calendar.unit, period_name(outlook.calendar, end - 1)
    if periods > 1 or (outlook.calendar.dated_by_end and unit not in (None, "day", "month", "year")):
        return f"in the {span(outlook, periods)} to {name}"
    if unit == "day":
        return f"on {name}"
    return f"in {name}" if unit in (None, "month", "year") else f"in the {unit} from {name}"


def _interval(outlook: Outlook, lower: str, upper: str) -> str:
    return f"{100 * outlook.answer.level:g}% interval {lower} to {upper}"


def interval(outlook: Outlook, band: Band) -> str:
    return _interval(outlook, amount(band.lower[0]), amount(band.upper[0]))


def _name(subject: Outlook, whole: Outlook) -> str:
    name = subject.names[0]
    if len(whole) == 1 or subject.parts is not None:
        return name
    if not whole.answer.counts:
        return f"{name}, the highest of {len(whole):,} series"
    return f"{name}, the total" if whole.answer.reported.is_total[whole.names.index(name)] else name


def _lead(outlook: Outlook) -> str:
    level, period = outlook.latest.middle[0], when(outlook, outlook.end, outlook.window)
    if not math.isfinite(level):
        return f"There is no complete report {period}."
    noun = outlook.answer.noun
    if not outlook.answer.counts:
        size = f"A reported value of {amount(level)}"
    elif outlook.answer.nowcast is None:
        size = _counted(level, noun, "reported ")
    else:
        size = f"About {_counted(level, noun)}"
        period += " once late reports are in"
    return f"{size} {period}{_ENDINGS.get(outlook.direction[0], f', and {outlook.direction[0]}.')}"


def _counted(number: float, noun: str, kind: str = "") -> str:
    """Only the plural of a user's own noun is known."""
    if noun == "cases":
        return plural(number, f"{kind}case")
    return f"{number:,.0f} {kind}{noun}" if number != 1 else f"1 {kind}case ({noun})"


def _on_level(outlook: Outlook) -> str:
    if outlook.answer.nowcast is None or not math.isfinite(outlook.latest.middle[0]):
        return ""
    so_far, lower, upper = (amount(part[0]) for part in (outlook.so_far, outlook.latest.lower, outlook.latest.upper))
    level = f"{100 * outlook.answer.level:g}%"
    lowered = REVISED_DOWN * bool(outlook.latest.lower[0] < outlook.so_far[0])
    return f"Reported so far: {so_far}. Expected in the end: {lower} to {upper} ({level} interval).{lowered}"


def _on_kind(outlook: Outlook) -> str:
    if not (outlook.answer.counts and math.isfinite(outlook.latest.middle[0])):
        return ""
    rate = f"{amount(outlook.rate.middle[0])} per {PER:,} people. " if outlook.rate else ""
    return f"{rate}Reports only: any {outlook.answer.noun} that are never reported come on top."


def _on_direction(outlook: Outlook) -> str:
    if not outlook.direction[0]:
        return "There are too few reports to tell the direction."
    sentence, trend = f"The chance of a rise is {chance(outlook.rising[0])}", outlook.trend
    middle, lower, upper = (change(trend.quantile(0.5 + side * outlook.answer.level / 2)[0]) for side in (0, -1, 1))
    pace = f"a {span(outlook, 1) if outlook.window == 1 else 'week'} over the last {span(outlook, trend.periods)}"
    return f"{sentence}: {middle} {pace} ({_interval(outlook, lower, upper)})."


def _on_forecast(outlook: Outlook, whole: Outlook) -> str:
    coming = outlook.coming
    if coming is None:
        return ""
    if not np.isfinite(coming).all():
        return "There is no forecast." if len(whole) == 1 else "Too many series lack a forecast for a sum."
    period = when(outlook, outlook.length + outlook.ahead, outlook.ahead)
    remark = _against_trend(outlook, coming, "is expected to pause") if outlook.ahead == outlook.window else ""
    return f"About {amount(coming.middle[0])} {period} ({interval(outlook, coming)}).{remark}"


def _on_later(outlook: Outlook) -> str:
    if outlook.later is None or not np.isfinite(outlook.later).all():
        return ""
    period = when(outlook, len(outlook.calendar), outlook.window)
    remark = _against_trend(outlook, outlook.later, "may be over")
    remark *= outlook.coming is None or remark != _against_trend(outlook, outlook.coming, "is expected to pause")
    return f"About {amount(outlook.later.middle[0])} {period} ({interval(outlook, outlook.later)}).{remark}"


def _against_trend(outlook: Outlook, forecast: Band, verb: str) -> str:
    """A forecast also knows the season, so it can say what the latest counts do not."""
    latest, direction = outlook.latest, outlook.direction[0]
    if trend := direction.endswith("rising") - direction.endswith("falling"):
        turns = trend * (forecast.middle[0] - latest.middle[0]) < 0
        return f" So the {'rise' if trend > 0 else 'fall'} {verb}." * bool(turns)
    higher, lower = forecast.lower[0] > latest.upper[0], forecast.upper[0] < latest.lower[0]
    is_news = direction == "no clear change" and (higher or lower)
    return f" So a {'rise' if higher else 'fall'} is expected, which the counts do not show yet." * bool(is_news)


def on_r(subject: Outlook, whole: Outlook) -> str:
    """The subject's own R if it has one. Else the one that all series share, or that of the median case."""
    outlook = subject if subject.r else whole
    if outlook.r is None:
        return ""
    middle, lower, upper = outlook.r
    if not np.isfinite(middle).any():
        return NO_R * bool(outlook.too_few_for_r.all())
    time = ", over the whole time" if outlook.r_is_constant else " now"
    if not (outlook.r_is_constant or outlook.answer.drifts):
        time = " at this point of the model's fixed pattern, which does not follow the latest counts"
    if len(outlook) > 1 and not whole.r_is_shared:
        sentence = f"{outlook.typical_r:.2f} further cases from a typical case{time}."
    else:
        row = int(np.argmax(np.isfinite(middle)))
        limits = _interval(outlook, f"{lower[row]:.2f}", f"{upper[row]:.2f}")
        sentence = f"{middle[row]:.2f} further cases from each case{time}" + f" ({limits})" * bool(
            lower[row] <= upper[row]
        )
        sentence += ". This R is shared by all series." if whole.r_is_shared else "."
    if len(whole) > 1 and not whole.r_is_shared and whole.r and (above := (whole.r.lower > 1).sum()):
        sentence += f" Clearly above 1 in {above:,} of {len(whole):,} series."
    return sentence + against_direction(outlook.typical_r, subject.rising[0])


def against_direction(r: float, rising: float) -> str:
    """Why an R and a chance of a rise need not point the same way, where they do not."""
    if round(r, 2) < 1 and not rising < 1 - LIKELY:
        return _OUTSIDE.format("rise" if rising >= LIKELY else "hold up")
    return _SLOWER * bool(round(r, 2) > 1 and rising < 1 - LIKELY)


def _on_artefacts(whole: Outlook) -> str:
    """What the headline would be if the doubtful findings were artefacts, where that is something else."""
    answer = whole.answer
    if answer.nowcast is not None or not answer.counts or not (other := as_artefacts(answer.reported)).found:
        return ""
    rescaled = other.panel.with_values(np.round(other.panel.values * other.reporting[:, -1:] / other.reporting))
    lead, other_lead = (
        _lead(subject_of(Outlook(Answer(panel, noun=answer.noun)))) for panel in (answer.reported, rescaled)
    )
    changes = [f"the headline would be: {other_lead}"] * (other_lead != lead)
    if whole.r is not None and answer.other_r is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.flatnonzero(np.abs(np.log(answer.other_r.middle / whole.r.middle)) > _OTHER_R)[:_NAMES]
        for row in rows:
            middle, lower, upper = (f"{part[row]:.2f}" for part in answer.other_r)
            where = f" in {whole.names[row]}" * (len(whole) > 1)
            changes.append(f"R{where} would be {middle} ({_interval(whole, lower, upper)}).")
    if not changes:
        return ""
    taken = " --repair takes that reading." * (answer.other_r is not None)
    return f"If reporting explains what was found ({other.describe()}), {' '.join(changes)}{taken}"


def largest_first(outlook: Outlook, mask: np.ndarray) -> str:
    order, names = np.argsort(-outlook.latest.middle, kind="stable"), outlook.names
    return some_series([names[row] for row in order if mask[row]], _NAMES)


def _on_alerts(outlook: Outlook) -> str:
    if outlook.answer.alerts is None:
        return ""
    if not outlook.alerted.any():
        return "No count is unusually high." * (outlook.end == outlook.length)  # else the last period had none to judge
    if len(outlook) > 1:
        return f"Unusually high in {largest_first(outlook, np.asarray(outlook.alerted.any(axis=1)))}."
    return f"Unusually high {when(outlook, int(np.flatnonzero(outlook.alerted[0])[-1]) + 1, 1)}."


def _on_rises(outlook: Outlook) -> str:
    if len(outlook) == 1:
        return ""
    if (sure := outlook.direction == "rising").any():
        return f"Rising in {largest_first(outlook, sure)}."
    if (likely := outlook.direction == "probably rising").any():
        return f"Probably rising in {largest_first(outlook, likely)}."
    turning = outlook.direction == TURNS[1]
    return (
        f"Up lately in {largest_first(outlook, turning)}." if turning.any() else "No single series is clearly rising."
    )


def _on_record(outlook: Outlook) -> str:
    record = outlook.answer.record
    if record is None or not math.isfinite(record.held):
        return ""
    return f"{record.what} held {record.held:.0%} of the last {span(outlook, record.periods)}."
