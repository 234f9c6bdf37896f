"""From a model and a triangle to the arrays of a fit, and back to named effects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from jaxur.data import Triangle
from jaxur.delay.fitting.censoring import expected_cells
from jaxur.delay.fitting.columns import Cells, Columns, column_starts
from jaxur.delay.fitting.regression import Prior, Regression, Rows
from jaxur.delay.fitting.terms import Frame, Term
from jaxur.delay.model import DelayModel
from jaxur.engine.running.chunks import padded_size, rounded_up, stack


class Inputs(NamedTuple):
    """What a model needs beside the counts, each for every period of the triangle and of the forecast.

    `offset` (stratum or 1, time) is a known part of the log mean.
    """

    incidence: Mapping[str, np.ndarray]
    delay: Mapping[str, np.ndarray]
    offset: np.ndarray
    holidays: np.ndarray


class Shape(NamedTuple):
    """Fits of one shape share one compiled program. They are `brief` if too few to repay its optimising."""

    rows: int
    open_rows: int
    mean_coefficients: int
    delay_coefficients: int
    brief: bool = False


# A model's own window is a multiple of the first.
_ROWS_A_STEP, _STEP = 16, 8
# Up to this many rows, a brief job's padding costs less than compiling again as the triangle grows.
_ROOM_TO_GROW = 96


@dataclass(frozen=True)
class Layout:
    """The fit of one stratum, or of pooled ones, over the periods from `first` to the end of the forecast."""

    model: DelayModel
    first: int
    frame: Frame
    terms: list[Term]
    scale_names: list[str]
    regression: Regression

    @property
    def shape(self) -> Shape:
        regression, fitted = self.regression, self.frame.fitted
        incomplete = (regression.cells.seen[:, :fitted, -1] < 1).any(axis=0)
        open_rows = fitted - int(np.argmax(incomplete)) if incomplete.any() else 0
        return Shape(fitted, open_rows, regression.mean_design.shape[1], regression.delay_design.shape[2])

    def room(self, brief: bool = False) -> Shape:
        """The shape that this fit will have some periods on, so that the dates until then share its program."""
        now, max_delay = self.shape, len(self.frame.columns.of_delay) - 1
        window = max(self.model.periods_fitted(self.frame.calendar.unit, max_delay), now.rows)
        wanted = padded_size(max(now.rows, _ROOM_TO_GROW), steps=2) if brief else now.rows
        rows = rounded_up(int(min(wanted, window)), _ROWS_A_STEP)
        sizes = [term.size_after(int(min(rows, window)) - now.rows) for term in self.terms]
        mean = sum(size for size, term in zip(sizes, self.terms, strict=True) if term.design.ndim == 2)
        open_rows = min(rounded_up(max(now.open_rows, max_delay, 1), _STEP), rows)
        mean, delay = (rounded_up(max(size, 1), _STEP) for size in (mean, sum(sizes) - mean))
        return Shape(rows, open_rows, mean, delay, brief)

    def rows(self, shape: Shape) -> Rows:
        return replace(self.model.rows(shape.open_rows), brief=shape.brief)

    def padded(self, shape: Shape) -> Regression:
        """The rows that hold reports, after empty ones, and with idle coefficients after each predictor's own."""
        regression, fitted = self.regression, self.frame.fitted

        def rows(array: np.ndarray, axis: int = 0, width: int | None = None) -> np.ndarray:
            padding = [(0, 0)] * array.ndim
            padding[axis] = (shape.rows - fitted, 0)
            if width is not None:
                padding[-1] = (0, width - array.shape[-1])
            return np.pad(array.take(np.arange(fitted), axis), padding)

        def coefficients(spectra: np.ndarray) -> np.ndarray:
            wide = np.zeros((len(spectra), shape.mean_coefficients + shape.delay_coefficients))
            wide[-1] = 1.0
            wide[:, self.active(shape)] = spectra
            return wide

        return regression._replace(
            cells=jax.tree.map(lambda array: rows(array, 1), regression.cells),
            mean_offset=rows(regression.mean_offset, 1),
            dispersion_offset=rows(regression.dispersion_offset),
            level=rows(regression.level, 1),
            mean_design=rows(regression.mean_design, width=shape.mean_coefficients),
            delay_offset=rows(regression.delay_offset),
            delay_design=rows(regression.delay_design, width=shape.delay_coefficients),
            own=coefficients(regression.own),
            shared=None if regression.shared is None else coefficients(regression.shared),
        )

    def active(self, shape: Shape) -> np.ndarray:
        """Where the real coefficients lie among the padded ones."""
        mean, delay = self.shape.mean_coefficients, self.shape.delay_coefficients
        return np.r_[np.arange(mean), shape.mean_coefficients + np.arange(delay)]


def lay_out(model: DelayModel, triangle: Triangle, horizon: int, inputs: Inputs, censors: bool) -> Layout:
    """`triangle` holds one stratum, or all of them when the model pools them. `censors` allows unknown versions."""
    informed = (~np.isnan(triangle.counts[:, :, 0]) | (triangle.pending > 0)).any(axis=0)
    end = int(np.flatnonzero(informed).max(initial=0)) + 1
    first = int(max(end - model.periods_fitted(triangle.unit, triangle.max_delay), 0))
    first = min(first, int(np.flatnonzero(~triangle.complete.all(axis=0)).min(initial=first)))
    calendar = triangle.calendar.extend(max(horizon, first + 2 - len(triangle.calendar)))[first:]
    extra = len(calendar) - (len(triangle.calendar) - first)
    counts = np.pad(triangle.counts[:, first:], ((0, 0), (0, extra), (0, 0)), constant_values=np.nan)
    pending = np.pad(triangle.pending[:, first:], ((0, 0), (0, extra)))

    weekdays = np.zeros(counts.shape[1:], int)
    if model.has_weekdays(triangle.unit):
        weekdays = np.add.outer(calendar.weekdays(), np.arange(counts.shape[2])) % 7
    censored = np.pad(triangle.censored[:, first:], ((0, 0), (0, extra), (0, 0)))
    together = np.nansum(list(map(expected_cells, counts, censored)), axis=0)
    together[np.isnan(counts).all(axis=0)] = np.nan
    columns = Columns(together, column_starts(triangle.max_delay, model.delays), weekdays)
    delay_offset, speed, free = model.link(columns)
    frame = Frame(calendar, end - first, columns, speed, free)
    cells = stack(list(map(columns.cells, counts, pending, censored if censors else [None] * len(counts))))

    def window(values: np.ndarray) -> np.ndarray:
        return values.take(first + np.arange(len(calendar)), axis=-1, mode="clip")

    incidence, delay = jax.tree.map(window, (inputs.incidence, inputs.delay))
    terms = sorted(
        model.terms(frame, incidence, delay, inputs.holidays),
        key=lambda term: term.design.ndim,
    )
    offset = window(inputs.offset)
    dispersions, fixed = model.dispersions(columns)
    scales, own, shared = _spectra(terms, len(dispersions), pooled=len(triangle) > 1)
    dispersion_design = np.zeros((2, len(scales) + len(dispersions), len(fixed)))
    for row, dispersion in enumerate(dispersions, len(scales)):
        dispersion_design[int(dispersion.by_level), row] = dispersion.loading
    scales |= {x.name: x.prior for x in dispersions}
    regression = Regression(
        cells,
        _typical_log_mean(cells)[:, None] + offset - offset[:, : frame.fitted].mean(axis=1, keepdims=True),
        np.hstack([term.design for term in terms if term.design.ndim == 2]),
        delay_offset,
        np.concatenate([term.design for term in terms if term.design.ndim == 3], axis=2),
        own,
        shared,
        dispersion_design,
        np.tile(fixed, (len(calendar), 1)) + model.caution(columns),
        _recent_level(cells, columns.share_seen(counts), frame.pace.recall),
        Prior(*np.array(list(scales.values()), float).T),
    )
    return Layout(model, first, frame, terms, list(scales), regression)


def _typical_log_mean(cells: Cells) -> np.ndarray:
    """The centre of each stratum's intercept. Half a case in all keeps it finite where there are none."""
    used = cells.seen[:, :, 0] > 0
    rows = np.maximum(used.sum(axis=1), 1)
    totals = cells.counts.sum(axis=2)
    floor = np.minimum((totals.sum(axis=1) + 0.5) / rows, 1.0)
    return (np.log(totals + floor[:, None]) * used).sum(axis=1) / rows


def _recent_level(cells: Cells, share_seen: np.ndarray, recall: float) -> np.ndarray:
    """The centred logarithm of a moving average of the totals before each row, roughly completed."""
    sums = np.stack([cells.counts.sum(axis=2), share_seen])
    for row in range(1, sums.shape[2]):
        sums[:, :, row] += recall * sums[:, :, row - 1]
    sums = np.concatenate([sums[:, :, :1], sums[:, :, :-1]], axis=2)
    level, used = np.log(1 + sums[0] / np.maximum(sums[1], 1e-9)), share_seen > 0
    return level - (level * used).sum() / max(used.sum(), 1)


def _spectra(terms: list[Term], idle: int, *, pooled: bool) -> tuple[dict[str, Prior], np.ndarray, np.ndarray | None]:
    """The learned scales of the terms, and a `Regression`'s `own` and `shared` with `idle` rows for other scales."""
    size = sum(term.design.shape[-1] for term in terms)
    priors: dict[str, Prior] = {}
    learned, fixed, start = [], np.zeros((2, size)), 0
    for term in terms:
        place = slice(start, start := start + term.design.shape[-1])
        for (name, scale), spectrum in zip(term.scales.items(), term.curve.spectra, strict=True):
            parts = [(f"{term.name}.{name}", scale, int(pooled))]
            if pooled and scale:
                parts.append((f"{term.name}.{name}.stratum", _between_strata(term, scale), 0))
            for label, part, side in parts:
                if isinstance(part, Prior):
                    priors[label] = part
                    learned.append(np.zeros((2, size)))
                    learned[-1][side, place] = spectrum
                else:
                    fixed[side, place] += part**2 * spectrum
    own, shared = np.stack([*learned, *[np.zeros((2, size))] * idle, fixed], axis=1)
    return priors, own, shared if pooled else None


def _between_strata(term: Term, scale: Prior | float) -> Prior | float:
    if term.name == "intercept":
        return scale
    return (
        Prior.normal(scale.centre - np.log(2), 1.0) if isinstance(scale, Prior) else Prior.log_normal(min(scale, 1) / 4)
    )
