"""Running totals: whether a file holds them, and the new cases in them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxur.data.calendar import Calendar
from jaxur.data.reading import calendars, vocabulary
from jaxur.data.reading.context import Context
from jaxur.data.reading.layouts import Layout
from jaxur.data.reading.numbers import read_numbers
from jaxur.data.screening import running
from jaxur.data.screening.averages import averaged, too_smooth
from jaxur.data.wording import listing, plural, quoted
from jaxur.errors import InputError, Message, option

_SERIES_TO_JUDGE, _FEW_SERIES = 200, 20
_SURPRISE_WITH_A_HINT = 1.5
_NOTICEABLE_HOLE = 10  # cases
EITHER = Message(
    "Set ",
    option("cumulative", True),
    " to take differences, or ",
    option("cumulative", False),
    " if they are new cases.",
)


def _judged(
    values: np.ndarray, days: np.ndarray, names: Sequence[str], columns: Sequence[str], context: Context
) -> bool:
    """Whether `values` (series, time) are plainly running totals. If they may be, the user is asked."""
    has_fillers = context.zeros != "counts" and (fillers := _fillers(values)).any() and _only_fillers(values, fillers)
    values = np.where(fillers, np.nan, values) if has_fillers else values
    evidence = running.in_series(values)
    moving = np.flatnonzero(np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1))
    if not len(moving):
        return False
    seldom = moving[evidence.falls_seldom[moving]]
    if len(seldom) < 0.8 * len(moving):
        _refuse_a_mixture(evidence, seldom, names, context)
        return False
    is_named = all(map(vocabulary.says_cumulative, columns))
    # A name such as "total_cases" is a hint, and so are days without a figure, which new cases seldom have.
    periods = np.ptp(days) / np.diff(days).min() + 1
    is_patchy = np.isfinite(values[seldom]).sum(axis=1).mean() < 0.75 * periods and not evidence.falls[seldom].any()
    is_hinted = (is_patchy or all(map(vocabulary.is_total, columns))) and evidence.steps.max() >= 10
    if not is_named and evidence.surprise(seldom) <= (_SURPRISE_WITH_A_HINT if is_hinted else running.LIKELY):
        return False
    totals = running.carried_on(values[seldom])
    like_averages = (averaged(values[seldom]) > 0) | too_smooth(values[seldom])
    may_be_average = _gather_pace(totals) or bool(like_averages.mean() > 0.5)
    is_plain = is_named or (
        evidence.surprise(seldom, beyond_doubt=True) > running.CERTAIN
        and len(seldom) == len(moving)
        and not (has_fillers or may_be_average or _recounts(np.diff(totals)).any())
    )
    if not is_plain or _starts_midway(values[seldom]) or _restarts(totals[:, 1:], np.diff(totals)).any():
        apart = "apart from their zeros, " * bool(has_fillers)
        rising = " A moving average of rising counts looks the same." * (
            may_be_average or _starts_midway(values[seldom])
        )
        raise context.error(f"{apart}the counts hardly ever fall, as if they were running totals.{rising} ", EITHER)
    say_differenced(context, "The counts are running totals")
    return True


def _only_fillers(values: np.ndarray, fillers: np.ndarray) -> bool:
    """Whether next to all the zeros after a first case could be fillers. Among new cases many could not."""
    return bool(fillers.sum() > 0.9 * ((values == 0) & (np.fmax.accumulate(values, axis=1) > 0)).sum())


def _gather_pace(totals: np.ndarray) -> bool:
    """Whether they grow as an epidemic's new cases do. The totals of level counts have half their sum at half time."""
    sums = np.nansum(totals, axis=0)
    sums = sums[np.argmax(sums > 0) :]
    return bool(sums[len(sums) // 2] < 0.25 * sums.max())


def _starts_midway(totals: np.ndarray) -> bool:
    """Whether a first total holds earlier cases. Differences alone would mislead."""
    totals = np.take_along_axis(totals, np.argsort(np.isnan(totals), axis=1, kind="stable"), axis=1)
    first, steps = totals[:, 0], np.diff(totals, axis=1)
    return bool((first > 3 * np.fmax.reduce(steps[:, :10], axis=1) + 20).any())


def _refuse_a_mixture(evidence: running.Evidence, seldom: np.ndarray, names: Sequence[str], context: Context) -> None:
    """In a large batch a few such series are left to the screening, so that they do not stop the others."""
    sure = [
        row
        for row in seldom.tolist()
        if vocabulary.says_cumulative(names[row]) or evidence.surprise(row) > running.CERTAIN
    ]
    if sure and (len(names) <= _FEW_SERIES or len(sure) > len(names) / 5):
        raise context.error(
            f"{listing(names[row] for row in sure)} {'holds' if len(sure) == 1 else 'hold'} running totals, and the "
            "other series new cases. Choose one sort with ",
            option("only"),
            ", or keep all as they are with ",
            option("cumulative", False),
            ".",
        )


def say_differenced(context: Context, finding: str) -> None:
    context.warn(f"{finding}, so their differences were taken. To keep them, set ", option("cumulative", False), ".")


def _restarts(totals: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (steps < -20) & (totals < -steps)


def new_counts(
    totals: np.ndarray, names: Sequence[str], calendar: Calendar, context: Context
) -> tuple[np.ndarray, np.ndarray]:
    """The differences, and the periods without a total, whose cases are in the next difference."""
    if context.zeros != "counts" and (fillers := _fillers(totals)).any():
        context.warn(f"{plural(fillers.sum(), 'zero')} amid the running totals: read as periods without a report.")
        totals = np.where(fillers, np.nan, totals)
    is_known = ~np.isnan(totals)
    goes_on = np.logical_or.accumulate(is_known[:, ::-1], axis=1)[:, ::-1]
    totals = np.where(goes_on, running.carried_on(totals), np.nan)
    steps, gaps = np.diff(totals, axis=1, prepend=0), ~is_known & ~np.isnan(totals)

    def first_fall(falls: np.ndarray) -> str:
        series, period = np.unravel_index(np.argmax(falls), falls.shape)
        return (
            f"running total of {quoted(names[int(series)])} falls from {totals[series, period - 1]:.0f} to "
            f"{totals[series, period]:.0f} at {calendar.name(int(period))}"
        )

    if (restarts := _restarts(totals, steps)).any() and context.negative is None:
        raise context.error(
            f"the {first_fall(restarts)}. Is it really cumulative? If it starts again there, set ",
            option("negative", "missing"),
            ".",
        )
    context.note("Took the differences of the running totals. The first period keeps its whole total.")
    if gaps.any():
        context.note("The rise across each gap in the totals counts as the sum of the gap's periods.")
    if (recounts := _recounts(steps)).any() and context.negative is None:
        context.warn(
            f"The {first_fall(recounts)}{f', the first of {recounts.sum():,} recounts' * bool(recounts.sum() > 1)}. "
            "A recount hides that period's new cases, so they are missing, and earlier periods stay as reported. "
            "To take the fall from the latest of them, set ",
            option("negative", "earlier"),
            ".",
        )
        steps[recounts] = np.nan
    return steps, gaps


def _recounts(steps: np.ndarray) -> np.ndarray:
    """The falls that would leave a hole if they were taken from the latest periods. Among a few cases they do not."""
    latest_rise = np.nan_to_num(running.carried_on(np.where(steps > 0, steps, np.nan)))
    return (steps < 0) & (latest_rise - steps >= _NOTICEABLE_HOLE)


def _fillers(totals: np.ndarray) -> np.ndarray:
    """Zeros that stand for no report: the totals go on from where they were, or were not reported again."""
    positive = np.where(totals > 0, totals, np.nan)
    before, after = running.carried_on(positive), running.carried_on(positive[:, ::-1])[:, ::-1]
    return (totals == 0) & (before > 0) & ~(after < 0.8 * before)


def are_running_counts(layout: Layout) -> bool:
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
    days = calendars.distinct_days(sample.dates.days)
    series, dates, numbers = np.broadcast_arrays(sample.series, sample.dates.days, numbers)
    used = ~np.isnat(dates) & (series < len(sample.names))
    values = np.full((len(sample.names), len(days)), np.nan)
    values[series[used], np.searchsorted(days, dates[used])] = numbers[used]
    columns = [layout.table.names[column] for column in layout.counts]
    if all(map(vocabulary.says_average, columns)):
        return False
    if len(days) < 3 or ((np.floor(values) < values).any() and not all(map(vocabulary.says_cumulative, columns))):
        return False
    return _judged(values, days, sample.names, columns, context)
