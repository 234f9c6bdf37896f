"""Which round of a hub the data belong to, and which of their periods each horizon means."""

import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxur.data import Calendar
from jaxur.data.calendar import DAY, Span
from jaxur.errors import InputError, JaxurWarning, Message, option
from jaxur.results.hubs.rules import Rules, Task

HORIZON_IDS = "horizon", "horizons"
END_IDS = "target_end_date", "target_date"
_WEEK, _STALE = 7 * DAY, 14 * DAY
_FARTHEST_HORIZON = 1000


class Step(NamedTuple):
    """A `horizon`, which ends on the day `end` and adds up the data's periods at `positions`."""

    horizon: int
    end: np.datetime64
    positions: np.ndarray
    required: bool


def named(task: Task, names: Sequence[str]) -> str | None:
    return next((name for name in names if name in task.ids and task.ids[name].allowed), None)


def choose_round(tasks: Sequence[Task], calendar: Calendar, wanted: Any) -> np.datetime64:
    """The round that was asked for, or else the one for which the data's last period is the latest news."""
    rounds = {date: task for task in reversed(tasks) for date in dates_of(task)}
    if not rounds:
        raise InputError("The hub's rounds have no reference date, so its horizons cannot be dated.")
    last = calendar.last_days(len(calendar) - 1)[()]
    nearest = min(rounds, key=lambda date: abs(date - (last if wanted is None else Span.of(wanted).last)))
    if wanted is not None:
        if nearest != Span.of(wanted).last:
            raise InputError(f"The hub has no round on {wanted}. The nearest is {nearest}.")
        return nearest
    reach = max(_STALE, 2 * (last - calendar.first_days(len(calendar) - 1)))
    if still_open := [date for date, task in rounds.items() if date + task.closes * DAY >= last >= date - reach]:
        coming = [date for date in still_open if date >= last] or [max(still_open)]
        return min([date for date in coming if not _opened_too_early(tasks, date, calendar)] or coming)
    if nearest == last:
        return nearest
    raise InputError(
        f"The data end on {last}, and the hub has no round just after that. Its rounds run from {min(rounds)} to "
        f"{max(rounds)}, and the nearest is {nearest}. Cut or update the data, or set ",
        option("reference_date", str(nearest), flag="hub-date"),
        ".",
    )


def _opened_too_early(tasks: Sequence[Task], date: np.datetime64, calendar: Calendar) -> bool:
    """A weekly round opens once its data are out, so one that was open in the data's last week is for older data."""
    stepped = [(task, name) for task in tasks if (name := named(task, HORIZON_IDS)) and date in dates_of(task)]
    if not stepped or (task := stepped[0][0]).opens is None or (task.unit or calendar.unit) != "week":
        return False
    last = calendar.last_days(len(calendar) - 1)[()]
    horizons = {str(horizon) for task, name in stepped for horizon in task.ids[name].allowed}
    if date - last <= 2 * DAY and not horizons & {"0", "0.0"}:  # it is dated by its data, and counts from 1
        return False
    week_end = last - 6 * DAY if calendar.unit == "day" else last
    return bool(date + max(task.opens, -6) * DAY <= week_end)


def horizon_zero(rules: Rules, task: Task, calendar: Calendar, reference: np.datetime64, given: Any) -> np.datetime64:
    """The last day of horizon 0. tasks.json does not give it for a round that is dated in the middle of a week."""
    if given is not None:
        return Span.of(given).last
    if (listed := _listed_zero(rules, reference)) is not None:
        return listed
    last, end_id = calendar.last_days(len(calendar) - 1)[()], named(task, END_IDS)
    if calendar.unit != "week" or not end_id or task.opens is None or not 3 <= (reference - last) // DAY % 7 <= 4:
        return reference
    if not last < reference + task.opens * DAY <= last + _WEEK or str(last) not in task.ids[end_id].allowed:
        return reference
    message = Message(
        f"The hub's rules do not say when horizon 0 of the round of {reference} ends. It was taken as {last}, the last "
        "week before the round opens. If it is another, set ",
        option("horizon_zero", flag="hub-zero"),
        ".",
    )
    warnings.warn(message, JaxurWarning, stacklevel=2)
    return Span.of(str(last)).last


def _listed_zero(rules: Rules, reference: np.datetime64) -> np.datetime64 | None:
    """The European hubs keep a table with the end of each round's horizons."""
    for path in rules.files("forecasting_weeks.csv"):
        try:
            weeks = pd.read_csv(path, dtype=str).set_index(["origin_date", "horizon"])["target_end_date"].to_dict()
            return Span.of(weeks[str(reference), "0"]).last
        except (OSError, ValueError, KeyError):
            continue
    return None


def dates_of(task: Task) -> list[np.datetime64]:
    listed = task.ids.get(str(task.date_id))
    dates = [task.round_id] * bool(task.round_id) if listed is None else listed.allowed
    return [Span.of(date).last for date in dates]


def steps_of(task: Task, calendar: Calendar, origin: np.datetime64) -> list[Step]:
    """Horizon 0 ends on `origin`. Horizons whose end the hub does not list are left out."""
    horizons, end_id = task.ids[str(named(task, HORIZON_IDS))], named(task, END_IDS)
    unit = task.unit or str(calendar.unit)
    if calendar.unit not in (unit, "day"):
        raise InputError(f"The hub's target is by the {unit}, but the data are by the {calendar.unit}.")
    if unit not in ("day", "week", "month", "year"):
        raise InputError(
            f"The hub's target is by the {unit}, but jaxur counts horizons in days, weeks, months or years."
        )
    for horizon in horizons.allowed:
        if not re.fullmatch(r"-?[0-9]{1,9}(\.0)?", str(horizon)) or abs(float(horizon)) > _FARTHEST_HORIZON:
            raise InputError(
                f"The hub's horizon {horizon!r} is no whole number within the limit of {_FARTHEST_HORIZON:,}."
            )
    listed = {Span.of(date).last for date in task.ids[end_id].allowed} if end_id else None
    if listed and unit == calendar.unit == "week":
        first_days = calendar.first_days(calendar.positions(ends := np.array(sorted(listed))))
        if (first_days == ends).all():
            raise InputError(
                f"The hub's weeks end on {pd.Timestamp(ends[0]):%A}, but the data's were taken to begin then. If their "
                "dates are last days, read them with ",
                option("week_ending", True),
                ".",
            )
    steps = []
    for horizon in sorted({int(float(horizon)) for horizon in horizons.allowed}):
        first, end = _end(origin, unit, horizon - 1) + DAY, _end(origin, unit, horizon)
        if listed is None or end in listed:
            positions = np.arange(int(calendar.positions(first)), int(calendar.positions(end)) + 1)
            steps.append(Step(horizon, end, positions, horizon in horizons.required))
    if not steps:
        raise InputError(
            f"Counted from {origin}, no horizon ends on a {end_id} of the hub. Give the end of its horizon 0 with ",
            option("horizon_zero", flag="hub-zero"),
            ".",
        )
    if calendar.last_days(calendar.positions(origin)) != origin:
        _refuse_other_periods(calendar, unit, origin, settled=listed is not None)
    return steps


def season_of(weeks: Sequence[Any], calendar: Calendar, reference: np.datetime64) -> list[Step]:
    """Of the hub's `weeks` for a peak, the unbroken run that is under way or about to begin."""
    ends = np.unique([Span.of(week).last for week in weeks])
    runs = np.split(ends, np.flatnonzero(np.diff(ends) != _WEEK) + 1)
    season = next((run for run in runs if run[0] - 13 * _WEEK <= reference <= run[-1] and len(run) > 1), None)
    if season is None:
        raise InputError(f"The hub lists no season of weeks around {reference}.")
    if calendar.unit not in ("week", "day"):
        raise InputError(f"The hub's target is by the week, but the data are by the {calendar.unit}.")
    if calendar.last_days(calendar.positions(season[0])) != season[0]:
        _refuse_other_periods(calendar, "week", season[0], settled=True)
    if calendar.positions(season[0] - 6 * DAY) < 0:
        raise InputError(f"The hub's season begins with the week to {season[0]}, which is before the data.")
    return [
        Step(week, end, np.arange(int(calendar.positions(end - 6 * DAY)), int(calendar.positions(end)) + 1), True)
        for week, end in enumerate(season)
    ]


def _end(origin: np.datetime64, unit: str, horizon: int) -> np.datetime64:
    following = pd.Timestamp(origin + DAY) + pd.DateOffset(**{f"{unit}s": horizon})
    return np.datetime64(following.date()) - DAY


def _refuse_other_periods(calendar: Calendar, unit: str, origin: np.datetime64, settled: bool) -> None:
    theirs, ours = (
        f"{pd.Timestamp(day):%A} {day}" for day in (origin, calendar.last_days(calendar.positions(origin))[()])
    )
    remedy = ["Give daily counts, or add them up to the hub's periods."]
    if not settled:
        remedy += [
            " If its horizon 0 ends on another day than the reference date, set ",
            option("horizon_zero", flag="hub-zero"),
            ".",
        ]
    raise InputError(f"The hub's {unit} ends on {theirs}, but the data's on {ours}. ", *remedy)
