"""What the GDM expects of the cells that are not in yet, with the drift that it has learned and with a slower one."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxur.delay.approximation import DRAWS_AT_EACH, Batch
from jaxur.delay.design import Design
from jaxur.delay.fitting import Job
from jaxur.delay.layout import Layout, Shape
from jaxur.delay.marginal import combine

GDM_MEMBERS = "fast GDM", "slow GDM"
# The drift that fits best follows passing changes too, so a third of it often predicts better.
_SLOWER = 3.0
_DRAWS, _REPEATS = 32, 8


class Outlooks(NamedTuple):
    """Of the last rows: the count expected in each cell that is not in, and the deviation of their sum."""

    cells: Float[np.ndarray, "stratum member row delay"]
    spread: Float[np.ndarray, "stratum member row"]


def open_rows(max_delay: int) -> int:
    """How many of the last rows an ensemble predicts."""
    return max(max_delay, 1)


def last_rows(values: np.ndarray, end: int, count: int, fill: float = 0.0) -> np.ndarray:
    """The `count` rows before row `end`, filled where there are none."""
    rows = np.arange(end - count, end)
    there = ((rows >= 0) & (rows < len(values))).reshape(-1, *[1] * (values.ndim - 1))
    return np.where(there, values.take(rows, axis=0, mode="clip"), fill)


def gdm_outlooks(
    job: Job, shape: Shape, rng: np.random.Generator, steps: int, scales: np.ndarray | None = None
) -> Outlooks | None:
    """After `steps` of the search from `scales`. None if that fails, or needs a larger program than that of `shape`."""
    layout, known = job.lay_out(), ~np.isnan(job.mended.counts)
    if np.greater(layout.shape, shape).any():
        return None
    regression = layout.padded(shape)
    batch, shift = Batch(layout.rows(shape), [regression]), np.char.endswith(layout.scale_names, ".drift")
    half = rng.standard_normal((DRAWS_AT_EACH // 2, len(known) + 1, regression.own.shape[1]))
    noise = np.stack([half, -half], axis=1).reshape(1, DRAWS_AT_EACH, *half.shape[1:])
    fast = batch.near(None if scales is None else scales[None], None, noise, steps)
    slow = batch.near(fast.scales - np.log(_SLOWER) * shift, fast.conditional.mode, noise, 0)
    if not (fast.conditional.converged[0] and slow.conditional.converged[0]):
        return None
    draws = [(x.scales, combine(x.conditional.extra[0, :_DRAWS])[:, :, layout.active(shape)]) for x in (fast, slow)]
    end, rows = job.triangle.seen - layout.first, open_rows(job.triangle.max_delay)
    cells, spread = np.zeros((job.kept, len(draws), rows, known.shape[2])), np.zeros((job.kept, len(draws), rows))
    for stratum, member in np.ndindex(job.kept, len(draws)):
        at, drawn = draws[member]
        found = _outlook(layout, shape, stratum, known[stratum], rng, at, drawn[:, stratum])
        cells[stratum, member], spread[stratum, member] = (last_rows(x, end, rows) for x in found)
    return Outlooks(cells, spread)


def _outlook(
    layout: Layout,
    shape: Shape,
    stratum: int,
    known: np.ndarray,
    rng: np.random.Generator,
    scales: np.ndarray,
    coefficients: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    design, rows, fitted = Design.of(layout, stratum), layout.rows(shape), layout.frame.fitted
    known = known[layout.first :]
    predictors = design.predictors(coefficients)[:, : len(known)]
    dispersions = np.repeat(design.dispersions(scales)[:, : len(known)], len(predictors), axis=0)
    window = np.maximum(np.arange(fitted - shape.rows, fitted), 0)
    cells = jax.tree.map(lambda x: x[stratum, window], layout.regression.cells)
    drawn = rows.outstanding(rng, cells, predictors[:, window], dispersions[:, window], _REPEATS)

    mean, size = rows.totals(predictors, dispersions)
    centre, spread = mean.mean(axis=0), np.sqrt(mean.var(axis=0) + (mean + mean**2 / size).mean(axis=0))
    drawn = drawn.reshape(-1, len(window))[:, -fitted:]
    drawn = np.minimum(drawn, np.quantile(drawn, 0.99, axis=0) + 2)
    informed = np.flatnonzero(known[:fitted, 0])
    centre[informed], spread[informed] = drawn.mean(axis=0)[informed], drawn.std(axis=0)[informed]
    shares = rows.shares(predictors, dispersions).mean(axis=0)[:, design.of_delay] * design.within[: len(known)]
    shares = (shares + 1e-12) * ~known
    return shares * (centre / np.maximum(shares.sum(axis=1), 1e-300))[:, None], spread
