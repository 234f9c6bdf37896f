"""`check`, and the same screening as every verb runs it."""

import inspect
import traceback
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxur.data.calendar import Calendar
from jaxur.data.labels import frozen
from jaxur.data.panel import Panel, as_panel
from jaxur.data.screening import jumps, running
from jaxur.data.screening.artefacts import Artefact
from jaxur.data.screening.stretches import Stretches
from jaxur.data.screening.zeros import false_zeros
from jaxur.data.triangle import Triangle
from jaxur.data.unreported import spread
from jaxur.data.wording import quoted
from jaxur.errors import JaxurWarning, Message, option, verb

Data = TypeVar("Data", Panel, Triangle)
Found = dict[Artefact, Stretches]
Each = Callable[..., Iterable[Any]]

_BLOCK_CELLS = 2**18  # so that every pass over a block stays in the processor's cache
_LEAST_PAUSE = {"day": 5}
_KEPT_ZEROS = {
    Artefact.LEADING_ZEROS: Message("They count as zeros here. Begin after them with ", option("start"), "."),
    Artefact.NO_REPORTS: Message("They count as zeros here. If nothing was reported, leave those cells empty."),
}


class _Screening(NamedTuple):
    """The findings, and the counts as models should see them."""

    found: Found
    values: np.ndarray
    unreported: np.ndarray


def check(data: Any) -> pd.DataFrame:
    """Look for artefacts of reporting in a Panel, a Triangle, or anything that `fit` takes as counts.

    The table has a row a finding: series, kind, start, end and advice. It is empty if nothing is amiss.
    """
    data = data if isinstance(data, Triangle) else as_panel(data)
    found = _in_triangle(data) if isinstance(data, Triangle) else _in_panel(data).found
    kinds = [kind for kind, stretches in found.items() for _ in stretches.row]
    row, first, last = np.concatenate([Stretches.none(), *found.values()], axis=1)
    times = data.calendar.extend(max(last.max(initial=0) + 1 - len(data.calendar), 0)).labels
    columns = {
        "series": data.names[row],
        "kind": pd.array([kind.value for kind in kinds], "string"),
        "start": times[first],
        "end": times[last],
        "advice": pd.array([str(kind.advice) for kind in kinds], "string"),
    }
    return pd.DataFrame(columns).iloc[np.lexsort((first, row))].reset_index(drop=True)


def screened(data: Data, each: Each = map, *, keep_zeros: bool = False) -> Data:
    """The data as a model should see them, with one warning of all that was found.

    `each` maps over blocks of series. With `keep_zeros`, doubtful zeros are named but not made missing.
    """
    if isinstance(data, Triangle):
        _warn(_in_triangle(data), data, {})
        return data.since(data.times[data.first_timed]) if 0 < data.first_timed < len(data.times) else data
    found, values, unreported = _in_panel(data, each)
    _warn(found, data, _KEPT_ZEROS if keep_zeros else {})
    if keep_zeros and values is not data.values:
        values = np.where(np.isnan(values) & (data.values == 0), 0.0, values)
    return data if values is data.values else data._with(values=frozen(values), unreported=frozen(unreported))


def _in_panel(panel: Panel, each: Each = map) -> _Screening:
    screening = _in_counts(panel.values, panel.calendar.unit, panel.unreported is None, each)
    if (steps := screening.found.pop(Artefact.STEP, None)) is not None:
        explained = [_covariate_steps(panel, *step) for step in zip(*steps, strict=True)]
        if not all(explained):
            screening.found[Artefact.STEP] = steps.keep(~np.array(explained))
    return screening


def _covariate_steps(panel: Panel, row: int, first: int, last: int) -> bool:
    """Whether the reporting probability or another covariate makes its largest move there."""
    for values in panel.covariates.values():
        moves = np.abs(np.diff(values[row % len(values)]))
        if moves.size and 0 < moves[max(first - 2, 0) : last + 2].max() >= 0.5 * moves.max() > 2 * np.median(moves):
            return True
    return False


def _in_counts(values: np.ndarray, unit: str | None, judge_zeros: bool = True, each: Each = map) -> _Screening:
    parts: dict[Artefact, list[Stretches]] = defaultdict(list)
    mended, unreported = values, np.zeros(values.shape, bool)
    size = max(_BLOCK_CELLS // values.shape[1], 1)

    def screen(start: int) -> tuple[np.ndarray, _Screening, bool]:
        block = values[start : start + size]
        # Rates and other measurements have no noise of their own to judge them by.
        rows = np.flatnonzero(~((np.floor(block) < block) | (block < 0) | (block == np.inf)).any(axis=1))
        block = block if len(rows) == len(block) else block[rows]
        if not len(rows) or values.shape[1] < 6:
            return rows, _Screening({}, block, np.zeros(block.shape, bool)), False
        screening = _in_block(block, unit, judge_zeros)
        return start + rows, screening, screening.values is not block

    for rows, screening, changed in each(screen, range(0, len(values), size)):
        for kind, stretches in screening.found.items():
            if len(stretches.row):
                parts[kind].append(stretches._replace(row=rows[stretches.row]))
        if changed:
            mended = values.copy() if mended is values else mended
            mended[rows], unreported[rows] = screening.values, screening.unreported
    found = {kind: Stretches(*np.concatenate(parts[kind], axis=1)) for kind in Artefact if kind in parts}
    return _Screening(found, mended, unreported)


def _in_block(values: np.ndarray, unit: str | None, judge_zeros: bool) -> _Screening:
    rows = running.in_series(values).rows(running.CERTAIN)
    found = {Artefact.RUNNING_TOTAL: Stretches.opening(rows, values.shape[1])}
    unreported = np.zeros(values.shape, bool)
    if judge_zeros:
        unreported, lost, leading = false_zeros(values, may_be_daily=unit in (None, "day"))
        if unreported.any() or lost.any() or leading.any():
            found |= _kinds_of_zeros(unreported, lost, leading)
            values = spread(np.where(lost | leading, np.nan, values), unreported)
    for kind, stretches in (
        (Artefact.SPIKE, jumps.spikes(values)),
        (Artefact.STEP, jumps.steps(values, is_daily=unit == "day")),
    ):
        found[kind] = stretches.keep(~np.isin(stretches.row, rows))
    return _Screening(found, values, unreported)


def _kinds_of_zeros(unreported: np.ndarray, lost: np.ndarray, leading: np.ndarray) -> Found:
    runs = Stretches.of(unreported)
    with_reports = runs._replace(last=np.minimum(runs.last + 1, unreported.shape[1] - 1))
    sums, number = with_reports.merged(14)
    batched = sums.keep(number >= 3)
    opens_batches = batched._replace(first=np.maximum(batched.first - 14, 0)).mask(lost.shape)
    return {
        Artefact.BATCHED_REPORTS: batched,
        Artefact.BACKLOG: with_reports.keep(np.repeat(number < 3, number)),
        Artefact.NO_REPORTS: Stretches.of(lost & ~opens_batches).merged(7)[0],
        Artefact.LEADING_ZEROS: Stretches.of(leading).merged(leading.shape[1])[0],
    }


def _in_triangle(triangle: Triangle) -> Found:
    """The complete periods are screened as counts, and so is the number of reports that came in each period."""
    everyone, untimed = np.arange(len(triangle)), triangle.first_timed
    rows = everyone[[running.in_cells(cells[untimed:]) > running.CERTAIN for cells in triangle.signed]]
    found = {Artefact.RUNNING_TOTAL: Stretches.opening(rows, len(triangle.calendar))}
    if untimed:
        found[Artefact.UNKNOWN_DELAYS] = Stretches.opening(everyone, untimed)
    arrivals = _arrivals(triangle)
    zeros = false_zeros(arrivals, may_be_daily=triangle.unit == "day")
    pauses = Stretches.of(zeros.unreported | zeros.lost)
    usual = max(_LEAST_PAUSE.get(str(triangle.unit), 1), 2 * int((~triangle.report_weekdays).sum()) + 1)
    # A nowcast rests on the latest periods, so only what is gross matters further back.
    recent = len(triangle.calendar) - 2 * triangle.max_delay - 7
    matters = pauses.length >= np.where(pauses.last >= recent, usual, usual + 2)
    has_ended = (pauses.last == arrivals.shape[1] - 1) & (pauses.length > triangle.max_delay)  # the reader says so
    found[Artefact.REPORTING_PAUSE] = pauses.keep(matters & ~has_ended)
    found[Artefact.BULK_REPORT] = jumps.spikes(spread(np.where(zeros.lost, np.nan, arrivals), zeros.unreported))
    totals = _in_counts(np.where(triangle.complete, triangle.reported, np.nan), triangle.unit).found
    found |= {kind: totals[kind] for kind in (Artefact.SPIKE, Artefact.STEP) if kind in totals}
    return {kind: stretches for kind, stretches in found.items() if len(stretches.row)}


def _arrivals(triangle: Triangle) -> np.ndarray:
    """The cases by the period of their report, (series, period)."""
    cells, length = np.nan_to_num(np.abs(triangle.signed)), len(triangle.calendar)
    arrivals = np.zeros((len(triangle), length + triangle.max_delay))
    for delay in range(triangle.max_delay + 1):
        arrivals[:, delay : delay + length] += cells[:, :, delay]
    if triangle.first_timed:
        arrivals[:, : triangle.first_timed + triangle.max_delay] = np.nan
    return arrivals[:, : min(triangle.seen, length)].copy()


def _warn(found: Found, data: Panel | Triangle, other_advice: dict[Artefact, Message]) -> None:
    if not found:
        return
    parts: list[str] = []
    for kind, stretches in found.items():
        row, first, last = (int(field[0]) for field in stretches)
        others = len(np.unique(stretches.row)) - 1
        where = "" if len(data) == 1 else f" in {quoted(data.names[row])}"
        more = f", and in {others:,} more series" if others else " and later" if len(stretches.row) > 1 else ""
        advice = other_advice.get(kind, kind.advice)
        parts += [f"{kind.cause}{where}, {_dates(data.calendar, first, last)}{more} ({kind}). ", advice, " "]
    source = f"{data.source}: " if data.source else ""
    warnings.warn(
        Message(source, *parts, verb("check"), " lists every finding."), JaxurWarning, stacklevel=_user_level()
    )


def _user_level() -> int:
    """The stack level of the call to jaxur, which lies at another depth for each verb."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return next((level for level, module in enumerate(modules) if module.partition(".")[0] != "jaxur"), 1)


def _dates(calendar: Calendar, first: int, last: int) -> str:
    return calendar.name(first) if first == last else f"{calendar.name(first)} to {calendar.name(last)}"
