"""The screening of counts over time: what was found, and the days that the file proves to have had no report."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxur.data.panel import Panel
from jaxur.data.screening import jumps, running
from jaxur.data.screening.artefacts import Artefact
from jaxur.data.screening.averages import averaged, averaged_days, denominator
from jaxur.data.screening.ends import short_ends
from jaxur.data.screening.stretches import Stretches
from jaxur.data.screening.zeros import Zeros, false_zeros
from jaxur.data.unreported import spread

Found = dict[Artefact, Stretches]
Each = Callable[..., Iterable[Any]]

_BLOCK_CELLS = 2**19  # blocks keep the temporary arrays of each pass small


class Screening(NamedTuple):
    """The findings, and the counts as models should see them. Only days without a report differ from the input."""

    found: Found
    values: np.ndarray
    unreported: np.ndarray


def in_panel(panel: Panel, each: Each = map, only_zeros: bool = False) -> Screening:
    screening = in_counts(panel.values, panel.calendar.unit, panel.unreported is None, each, only_zeros)
    if (steps := screening.found.get(Artefact.STEP)) is not None:
        explained = [_covariate_steps(panel, *step) for step in zip(*steps, strict=True)]
        screening.found[Artefact.STEP] = steps.keep(~np.array(explained))
    if panel._is_tallied:
        screening.found.pop(Artefact.MOVING_AVERAGE, None)
    if panel.unreported is not None and (smooth := screening.found.get(Artefact.MOVING_AVERAGE)) is not None:
        screening.found[Artefact.MOVING_AVERAGE] = smooth.keep(~panel.unreported[smooth.row].any(axis=1))
    return screening._replace(found={kind: found for kind, found in screening.found.items() if len(found.row)})


def in_counts(
    values: np.ndarray, unit: str | None, judge_zeros: bool = True, each: Each = map, only_zeros: bool = False
) -> Screening:
    parts: dict[Artefact, list[Stretches]] = defaultdict(list)
    mended, unreported = values, np.zeros(values.shape, bool)
    size, averages = max(_BLOCK_CELLS // values.shape[1], 1), list[int]()

    def screen(start: int) -> tuple[np.ndarray, Screening, bool]:
        block = values[start : start + size]
        # Rates and other measurements have no noise of their own to judge them by.
        fractional = (np.floor(block) < block).any(axis=1)
        rows = np.flatnonzero(~(fractional | ((block < 0) | (block == np.inf)).any(axis=1)))
        for row in np.flatnonzero(fractional)[averaged(block[fractional]) > 0]:
            averages.extend([start + row] * bool(denominator(block[row])))
        block = block if len(rows) == len(block) else block[rows]
        if not len(rows) or values.shape[1] < 6:
            return rows, Screening({}, block, np.zeros(block.shape, bool)), False
        screening = _in_block(block, unit, judge_zeros, only_zeros)
        return start + rows, screening, screening.values is not block

    for rows, screening, changed in each(screen, range(0, len(values), size)):
        for kind, stretches in screening.found.items():
            if len(stretches.row):
                parts[kind].append(stretches._replace(row=rows[stretches.row]))
        if changed:
            mended = values.copy() if mended is values else mended
            mended[rows], unreported[rows] = screening.values, screening.unreported
    if averages:
        parts[Artefact.MOVING_AVERAGE].append(Stretches.opening(np.sort(averages), values.shape[1]))
    found = {kind: Stretches(*np.concatenate(parts[kind], axis=1)) for kind in Artefact if parts[kind]}
    return Screening(found, mended, unreported)


def _covariate_steps(panel: Panel, row: int, first: int, last: int) -> bool:
    """Whether the reporting probability or another covariate makes its largest move there."""
    for values in panel.covariates.values():
        moves = np.abs(np.diff(values[row % len(values)]))
        if moves.size and 0 < moves[max(first - 2, 0) : last + 2].max() >= 0.5 * moves.max() > 2 * np.median(moves):
            return True
    return False


def _in_block(values: np.ndarray, unit: str | None, judge_zeros: bool, only_zeros: bool) -> Screening:
    found: Found = {}
    unreported, undoubted, as_read = np.zeros(values.shape, bool), values, values
    if judge_zeros:
        zeros = false_zeros(values, may_be_daily=unit in (None, "day"))
        unreported = zeros.unreported
        if unreported.any() or zeros.closed.any():
            values = undoubted = spread(np.where(zeros.closed, np.nan, values), unreported)
        if any(mask.any() for mask in zeros):
            found |= _kinds_of_zeros(zeros)
            undoubted = np.where(zeros.lost | zeros.leading, np.nan, values)
    if only_zeros:
        return Screening(found, values, unreported)
    totals = running.in_series(as_read).rows(running.CERTAIN)
    found[Artefact.RUNNING_TOTAL] = Stretches.opening(totals, values.shape[1])
    single = np.where(unreported, np.nan, values) if unreported.any() else values
    averages = np.setdiff1d(np.flatnonzero((averaged(single) > 0) | (unit == "day" and averaged_days(single))), totals)
    found[Artefact.MOVING_AVERAGE] = Stretches.opening(averages, values.shape[1])
    for kind, stretches in (
        (Artefact.SPIKE, jumps.spikes(undoubted)),
        (Artefact.STEP, jumps.steps(undoubted, is_daily=unit == "day")),
        (Artefact.INCOMPLETE_END, short_ends(undoubted, is_daily=unit == "day")),
    ):
        found[kind] = stretches.keep(~np.isin(stretches.row, [*totals, *averages]))
    return Screening(found, values, unreported)


def _kinds_of_zeros(zeros: Zeros) -> Found:
    shape, runs = zeros.lost.shape, Stretches.of(zeros.unreported)
    with_reports = runs._replace(last=np.minimum(runs.last + 1, shape[1] - 1))
    sums, number = with_reports.merged(14)
    batched = sums.keep(number >= 3)
    opens_batches = batched._replace(first=np.maximum(batched.first - 14, 0)).mask(shape)
    return {
        Artefact.BATCHED_REPORTS: batched,
        Artefact.BACKLOG: with_reports.keep(np.repeat(number < 3, number)),
        Artefact.CLOSED_WEEKDAYS: Stretches.of(zeros.closed & ~opens_batches).merged(14)[0],
        Artefact.NO_REPORTS: Stretches.of(zeros.lost & ~zeros.closed),
        Artefact.LEADING_ZEROS: Stretches.of(zeros.leading).merged(shape[1])[0],
    }
