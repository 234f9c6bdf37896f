"""The best maximum from several starts, for series that share one compiled model."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import map_chunks, put, take
from jaxur.engine.running.resident import resident
from jaxur.engine.search.curvature import CLEARLY_HIGHER, SAME_MAXIMUM, Solution, merit
from jaxur.engine.search.minimise import solve
from jaxur.engine.search.settings import MAX_STEPS, Settings
from jaxur.inference.problem import Problem
from jaxur.inference.target import Case, Target
from jaxur.model import OnGrid, Series, ask
from jaxur.model.statistics import Summarised
from jaxur.status import Status

_SCREENED_AT_ONCE = 64
_PATIENT_ROUNDS = 5

# The rows that one start was run for, and where it ended.
Attempt = tuple[np.ndarray, Solution]


def starting_positions(
    problem: Problem,
    target: Target,
    cases: Case,
    given: dict[str, np.ndarray],
    earlier: np.ndarray,
    chunk_size: int,
    data: Case | None = None,
) -> np.ndarray:
    """Positions (series, start, parameter). The user's values, or the fit on a narrower grid, come first.

    `data` is `cases`, where those are resident already.
    """
    offered = cases.series.statistics.get("start") if isinstance(cases.series, Summarised) else None
    starts = offered_positions(problem, cases, offered or target.likelihood.start(cases.series, cases.fixed))
    if problem.free and (kept := target.hints.screened_starts):
        count = starts.shape[1]
        every = (
            take(resident(data or cases), np.repeat(np.arange(len(starts)), count)),
            starts.reshape(-1, starts.shape[2]),
        )
        values = map_chunks(
            _screened, (target,), every, chunk_size=_SCREENED_AT_ONCE if chunk_size > 2 else chunk_size
        ).reshape(-1, count)
        ranks = np.argsort(-np.nan_to_num(values, nan=-np.inf), axis=1, kind="stable")[:, :kept]
        starts = np.take_along_axis(starts, ranks[..., None], axis=1)
    if given:
        first = problem.natural(starts[:, 0], cases.basis)
        for name, values in given.items():
            column = problem.names.index(name)
            first[:, column] = np.where(np.isnan(values), first[:, column], values)
        starts = np.concatenate([problem.position(first, cases.basis)[:, None], starts], axis=1)
    refitted = np.isfinite(earlier).all(axis=1)
    starts[refitted] = np.roll(starts[refitted], 1, axis=1)
    starts[refitted, 0] = earlier[refitted]
    return starts


def best_of(
    target: Target,
    starts: np.ndarray,
    cases: Case,
    settings: Settings,
    floor: Any = -np.inf,
    resumed: Any = False,
) -> tuple[Solution, list[Attempt]]:
    """A search that settles at a log-likelihood below `floor` is of no use, and is spared its Hessian.

    A series that is `resumed`, from a narrower grid or an earlier fit, runs the other starts only if its first fails.
    The attempts are listed for models with grids.
    """
    best = Solution.empty(len(starts), starts.shape[2])
    attempts: list[Attempt] = []
    if not target.free:
        value = map_chunks(_log_likelihood, (target,), (cases, starts[:, 0]), chunk_size=settings.chunk_size)
        return best._replace(
            log_likelihood=value, status=np.where(np.isfinite(value), Status.CONVERGED, Status.NOT_FINITE)
        ), attempts

    def run(wanted: np.ndarray, starts: np.ndarray, columns: slice, settings: Settings = settings) -> None:
        rows = np.flatnonzero(wanted)
        if not starts[rows, columns].size:
            return
        to_beat = np.where(best.succeeded, -best.log_likelihood - SAME_MAXIMUM, -floor)
        found, each = solve(target, target.box(), starts, (rows, columns), cases, to_beat, settings, every=on_grids)
        attempts.extend((rows, solution) for solution in each)
        steps = best.steps[rows] + found.steps
        better = (best.status[rows] == "") | (merit(found) > merit(best)[rows] + SAME_MAXIMUM)
        put(best, rows[better], found.at(better))
        best.steps[rows] = steps

    cases, sure, on_grids = resident(cases), target.hints.sure_starts, ask(target.model, OnGrid).grid_sizes() != (0,)
    resumed = np.broadcast_to(resumed, len(starts))
    run(resumed, starts, slice(1))
    run(~best.succeeded, starts, slice(sure))
    on_edge = dict(zip((parameter.name for parameter in target.free), (best.pinned | best.undetermined).T, strict=True))
    run(~best.succeeded | (target.hints.doubts(on_edge) & ~resumed), starts, slice(sure, None))
    if settings.optimizer is None and settings.max_steps >= MAX_STEPS:
        # Along a curved ridge the highest search may only have run out of steps. It becomes a start itself.
        climbing = np.ones(len(starts), bool)
        for patient in False, *[True] * _PATIENT_ROUNDS:
            further, reached = np.concatenate([best.position[:, None], starts[:, 1:]], axis=1), merit(best)
            run(climbing & (best.status == Status.NOT_CONVERGED), further, slice(1), settings._replace(patient=patient))
            climbing &= (merit(best) > reached + SAME_MAXIMUM) | (not patient)
    return best, attempts


def narrow_maxima(problem: Problem, target: Target, cases: Case, data: Case, settings: Settings) -> list[Solution]:
    """Where each of the model's narrow starts ends."""
    starts = offered_positions(problem, cases, ask(target.model, OnGrid).narrow_start(cases.series, cases.fixed))
    return [best_of(target, starts[:, [k]], data, settings)[0] for k in range(starts.shape[1])]


def prefer_special_case(
    problem: Problem, target: Target, cases: Case, data: Case, solution: Solution, settings: Settings
) -> np.ndarray:
    """Put the model's special case into `solution` where the full model is not clearly better. Returns the messages."""
    special = problem.hints.special_case(cases.series)
    if special is None or not set(special.unused) <= set(problem.names):
        return np.full(len(solution.status), "")
    pairs = zip(jax.tree.leaves(cases.series[:3]), jax.tree.leaves(data.series), strict=True)
    uploaded = {id(array): kept for array, kept in pairs}
    cases, unused = cases._replace(series=special.batch), np.isin(problem.names, special.unused)
    series = jax.tree.map(lambda array: uploaded.get(id(array), array), Series(*special.batch[:3]))
    data = resident(data._replace(series=series))
    starts = starting_positions(
        problem, target, cases, {}, np.full_like(solution.position, np.nan), settings.chunk_size, data
    )
    simple, _ = best_of(target, starts, data, settings, solution.log_likelihood - special.least_gain - CLEARLY_HIGHER)
    simple.position[:, unused], simple.slope[:, unused] = starts[:, 0, unused], np.nan
    simple.pinned[:, unused], simple.undetermined[:, unused] = True, False
    simple.covariance[:, unused] = simple.covariance[:, :, unused] = 0.0
    gain = solution.log_likelihood - simple.log_likelihood
    # An unfinished search says nothing about the gain, unless it came to rest on the special case's own flat ridge.
    finished = solution.succeeded | (solution.status == Status.NOT_IDENTIFIED) | (np.abs(gain) < SAME_MAXIMUM)
    preferred = simple.succeeded & finished & (gain < special.least_gain)
    put(solution, preferred, simple.at(preferred))
    return np.where(preferred, special.message, "")


def offered_positions(problem: Problem, cases: Case, offered: dict[str, np.ndarray]) -> np.ndarray:
    """From a model's starting values (series, start) to positions."""
    shape = np.broadcast_shapes((len(cases.basis), 1), *(np.shape(value) for value in offered.values()))
    natural = np.zeros((*shape, len(problem.free)))
    for i, name in enumerate(problem.names):
        natural[..., i] = offered.get(name, 0.0)
    return problem.position(natural, cases.basis)


def _log_likelihood(target: Target, case: Case, position: Array) -> Array:
    return target.log_likelihood(position, case)


def _screened(target: Target, case: Case, position: Array) -> Array:
    """A poor start is not worth the care that `log_likelihood` may take over outliers."""
    return target.log_densities(target.predict(position, case), case).sum()
