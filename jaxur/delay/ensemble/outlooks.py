"""What the GDM expects of the cells that are not in yet, with the drift that it has learned and with a slower one."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxur.delay.ensemble import tuning
from jaxur.delay.ensemble.calibration import bulk
from jaxur.delay.fitting.approximation import Batch
from jaxur.delay.fitting.design import Design
from jaxur.delay.fitting.layout import Layout, Shape
from jaxur.delay.fitting.marginal import combine
from jaxur.delay.fitting.strata import Job
from jaxur.delay.fitting.totals import Parameters
from jaxur.engine.running.keys import seeds_from

GDM_MEMBERS = "fast GDM", "slow GDM"


class Question(NamedTuple):
    """A job on some date. Its search starts from `scales`, or from the priors' centre."""

    job: Job
    rng: np.random.Generator
    scales: np.ndarray | None = None


def open_rows(max_delay: int) -> int:
    """How many of the last rows an ensemble predicts."""
    return max(max_delay, 1)


def last_rows(values: np.ndarray, end: int, count: int, fill: float = 0.0) -> np.ndarray:
    """The `count` rows before row `end`, filled where there are none."""
    rows = np.arange(end - count, end)
    there = ((rows >= 0) & (rows < len(values))).reshape(-1, *[1] * (values.ndim - 1))
    return np.where(there, values.take(rows, axis=0, mode="clip"), fill)


def gdm_outlooks(questions: Sequence[Question], shape: Shape, places: int, steps: int) -> list[np.ndarray | None]:
    """The count expected in each cell that is not in (stratum, member, row, delay), after `steps` of each search.

    None where that fails, or needs a larger program than that of `shape`.
    """
    layouts = {index: job.lay_out() for index, (job, *_) in enumerate(questions) if not job.empty}
    layouts = {index: layout for index, layout in layouts.items() if not np.greater(layout.shape, shape).any()}
    outlooks: list[np.ndarray | None] = [None] * len(questions)
    members: dict[int, list[Parameters]] = {}
    for _, run in itertools.groupby(layouts, lambda index: layouts[index].scale_names):  # an early date may have fewer
        alike = list(run)
        found = _members([questions[i] for i in alike], [layouts[i] for i in alike], shape, places, steps)
        members |= {index: pairs for index, pairs in zip(alike, found, strict=True) if pairs}
    if not members:
        return outlooks
    each = (one.open_rows(shape) for pairs in members.values() for one in pairs)
    drawn = iter(next(iter(layouts.values())).rows(shape).outstanding(each, tuning.OUTLOOK_REPEATS))
    for index, pairs in members.items():
        job = questions[index].job
        end, rows = job.triangle.seen - layouts[index].first, open_rows(job.triangle.max_delay)
        known = ~np.isnan(job.mended.counts)
        cells = np.array([last_rows(_outlook(one, shape, known, next(drawn)), end, rows) for one in pairs], np.float32)
        outlooks[index] = cells.reshape(job.kept, len(GDM_MEMBERS), *cells.shape[1:])
    return outlooks


def _members(
    questions: list[Question], layouts: list[Layout], shape: Shape, places: int, steps: int
) -> Iterator[list[Parameters]]:
    """For each question, the draws of each stratum and member in turn; none if a search failed."""
    regressions = [layout.padded(shape) for layout in layouts]
    batch = Batch(layouts[0].rows(shape), regressions, places=places)
    shift = np.char.endswith(layouts[0].scale_names, ".drift")
    seeds = np.stack([seeds_from(question.rng) for question in questions])
    starts = [x.prior.centre if y.scales is None else y.scales for x, y in zip(regressions, questions, strict=True)]
    fast = batch.near(np.stack(starts), None, seeds, steps)
    slow = batch.near(fast.scales - np.log(tuning.SLOWER_DRIFT) * shift, fast.conditional.mode, seeds, 0)
    for row, ((job, rng, _), layout) in enumerate(zip(questions, layouts, strict=True)):
        draws = [(x.scales[[row]], combine(x.conditional.extra[row, : tuning.OUTLOOK_DRAWS])) for x in (fast, slow)]
        strata = range(job.kept if fast.conditional.converged[row] and slow.conditional.converged[row] else 0)
        yield [Parameters(layout, i, at, b[:, i, layout.active(shape)], rng) for i in strata for at, b in draws]


def _outlook(one: Parameters, shape: Shape, known: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    design, rows, fitted = Design.of(one.layout, one.stratum), one.layout.rows(shape), one.layout.frame.fitted
    known = known[one.stratum, one.layout.first :]
    predictors, dispersions = (x[:, : len(known)] for x in one.by_row())
    centre = rows.totals(predictors, dispersions)[0].mean(axis=0)
    drawn = bulk(drawn.reshape(-1, drawn.shape[2])[:, -fitted:])
    informed = np.flatnonzero(known[:fitted, 0])
    centre[informed] = drawn.mean(axis=0)[informed]
    shares = rows.shares(predictors, dispersions).mean(axis=0)[:, design.of_delay] * design.within[: len(known)]
    shares = (shares + 1e-12) * ~known
    return shares * (centre / np.maximum(shares.sum(axis=1), 1e-300))[:, None]
