"""The kinds of artefact, and what to do about each."""

from enum import StrEnum
from typing import Self

from jaxur.errors import Message, option

_AS_COUNTS = Message(" If the zeros are true counts, read the file with ", option("zeros", "counts"), ".")


class Artefact(StrEnum):
    """Each member equals its text in the table of `check`. `cause` says what was seen, and `advice` adds the remedy."""

    RUNNING_TOTAL = (
        "running_total",
        "Running totals",
        Message(
            "The counts hardly ever fall, so a model's results for them mean nothing. Read the file with ",
            option("cumulative", True),
            ", or take differences.",
        ),
    )
    BATCHED_REPORTS = (
        "batched_reports",
        "Reports on some days only",
        Message(
            "Each count after days without a report is taken as their sum. The endemic-epidemic model does so exactly. "
            "Others get it spread over its days, which makes the series too smooth; for them, add the days up with ",
            option("unit", "week"),
            ".",
        ),
    )
    BACKLOG = (
        "backlog",
        "A backlog",
        "Reports paused and then came all at once, so the last count is taken as the sum of the stretch." + _AS_COUNTS,
    )
    NO_REPORTS = (
        "no_reports",
        "No reports",
        "The zeros lie far below the counts around them and no later count makes up for them, so they are taken as "
        "missing." + _AS_COUNTS,
    )
    LEADING_ZEROS = (
        "leading_zeros",
        "Zeros from before surveillance began",
        "The series jumps from 0 to a steady level, so the zeros are taken as missing. Begin after them with "
        + option("start")
        + "."
        + _AS_COUNTS,
    )
    SPIKE = (
        "spike",
        "A count far above its neighbours",
        "It is fitted as it is. If it holds old cases, move them to their dates or empty the cell, since they inflate "
        "R and every interval. If it is an outbreak, leave it.",
    )
    STEP = (
        "step",
        "A sudden, lasting change of level",
        Message(
            "It is fitted as a change in transmission. If testing or the case definition changed, give ",
            option("reporting"),
            " a value for each period, or begin after the step with ",
            option("start"),
            ".",
        ),
    )
    REPORTING_PAUSE = (
        "reporting_pause",
        "A pause in reporting",
        Message(
            "Nothing came in on these report dates, so a nowcast is too low during the pause and may be too high just "
            "after it. Nowcast from before it with ",
            option("now"),
            ", or wait for the late reports.",
        ),
    )
    BULK_REPORT = (
        "bulk_report",
        "Many reports on one date",
        Message(
            "If old cases were entered at once, the delays look longer than they are, and a nowcast is too high. Leave "
            "them out with a shorter ",
            option("max_delay"),
            " or a later ",
            option("start"),
            ".",
        ),
    )
    UNKNOWN_DELAYS = (
        "unknown_delays",
        "Periods from before the first snapshot",
        "When their cases were reported is unknown, so a nowcast leaves them out.",
    )

    cause: str
    advice: str

    def __new__(cls, text: str, cause: str = "", advice: str = "") -> Self:
        member = str.__new__(cls, text)
        member._value_, member.cause, member.advice = text, cause, advice
        return member
