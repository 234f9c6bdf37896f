"""Find each series' maximum: block by block, on grids that are widened until they suffice."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import among, map_chunks, put, take
from jaxur.engine.running.progress import Advance, Estimate
from jaxur.engine.running.resident import resident
from jaxur.engine.running.tasks import Task
from jaxur.engine.search.curvature import Solution, merit
from jaxur.engine.search.settings import MAX_STEPS, Settings
from jaxur.engine.storage.archive import Kind
from jaxur.engine.storage.kinds import announce
from jaxur.inference.execution import Execution
from jaxur.inference.problem import Problem
from jaxur.inference.refusals import refuse
from jaxur.inference.restarts import Attempt, best_of, narrow_maxima, prefer_special_case, starting_positions
from jaxur.inference.target import Case, Target
from jaxur.model import OnGrid, ask
from jaxur.status import Status

NEGLIGIBLE_EDGE_MASS = 1e-7
_WORTH_A_TRIAL, _WORTH_LARGE_POOLS = 100, 2048
_GIVEN_UP = (
    "This is a local maximum. The log-likelihood reaches {:.2f} where the hidden counts pass {:,}, far above the "
    "reports, so the data do not bound them from above"
)


class Outcome(NamedTuple):
    """`latent` is for a model with a search of its own: a tree of further arrays, each with a row a series."""

    solution: Solution
    basis: np.ndarray
    grid: np.ndarray
    message: np.ndarray
    latent: Any = None

    @classmethod
    def empty(cls, series: int, size: int) -> "Outcome":
        basis = np.tile(np.eye(size), (series, 1, 1))
        return cls(Solution.empty(series, size), basis, np.zeros(series, int), np.full(series, "", object))


def _stored_parts(outcome: Outcome) -> dict[str, Any]:
    return {name: part for name, part in outcome._asdict().items() if part is not None}


announce(Kind("outcome", Outcome, _stored_parts, Outcome))


class Method(NamedTuple):
    """In a `warm` search, a series that is given a start runs the others only if that one fails."""

    optimizer: Any = None
    max_steps: int = MAX_STEPS
    float32: bool = False
    warm: bool = False


Search = Callable[[Problem, dict[str, np.ndarray], Method, Advance], Outcome]


def search(
    problem: Problem,
    advance: Advance,
    start: dict[str, np.ndarray] | None = None,
    method: Method | None = None,
    execution: Execution | None = None,
) -> Outcome:
    """`start` holds values to try first, one or one a series. `advance` hears of progress, in series."""
    series, method, execution = len(problem.panel), method or Method(), execution or Execution()
    size = execution.part_size(series, problem.hints.task_size(), problem.block_size())
    blocks = [slice(first, first + size) for first in range(0, series, size)]
    blocks = blocks if execution.divided or len(blocks) == 1 else _balanced(problem, size)
    tasks = (
        Task(
            functools.partial(part.hints.search_block, _search_part, part, take(start or {}, rows), method),
            len(part.panel),
        )
        for rows, part in zip(blocks, map(problem.part, blocks), strict=True)
    )
    outcome = Outcome.empty(series, len(problem.free))
    # Two at a time, so that one's chunks keep the cores busy during the other's host work and stragglers.
    for index, found in enumerate(execution.run(tasks, advance, threads=min(len(blocks), 2))):
        if not index:
            outcome = outcome._replace(latent=jax.tree.map(lambda x: np.empty((series, *x.shape[1:])), found.latent))
        put(outcome, blocks[index], found)
    return outcome


def _balanced(problem: Problem, size: int) -> list[Any]:
    """Pairs of blocks of about twice that `size`, since each ends with some slow searches. A rare input goes apart."""
    rare, blocks = problem.with_rare_input(np.arange(len(problem.panel))), []
    for rows in filter(len, (np.flatnonzero(rare), np.flatnonzero(~rare))):
        blocks += np.array_split(rows, 1 if len(rows) <= size else 2 * max(round(len(rows) / (4 * size)), 1))
    return blocks


def _search_part(problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance) -> Outcome:
    rare = problem.with_rare_input(np.arange(len(problem.panel)))
    if rare.any() and not rare.all():
        outcome = Outcome.empty(len(rare), len(problem.free))
        for rows in np.flatnonzero(~rare), np.flatnonzero(rare):
            put(outcome, rows, _search_part(problem.part(rows), take(start, rows), method, advance))
        return outcome
    with Estimate(advance, len(problem.panel)) as estimate:
        sized = {"trial": problem.batch_size >= _WORTH_A_TRIAL, "large_pools": problem.batch_size >= _WORTH_LARGE_POOLS}
        settings = Settings(0, method.max_steps, method.optimizer, estimate.step, **sized)
        return _Block(problem, start, settings, method).search()


class _Block:
    """The search of one block. `reserve` holds the best maximum with room, where a better one outgrew its grid."""

    def __init__(self, problem: Problem, start: dict[str, np.ndarray], settings: Settings, method: Method) -> None:
        series = len(problem.panel)
        self.problem, self.start, self.settings, self.method = problem, start, settings, method
        self.cases = problem.cases(np.arange(series))
        self.data = resident(problem.for_kernels(self.cases, np.arange(series)))
        self.outcome = Outcome.empty(series, len(problem.free))._replace(basis=self.cases.basis)
        self.reserve = Outcome.empty(series, len(problem.free))
        self.tried_narrow = np.zeros(series, bool)

    def search(self) -> Outcome:
        grids, solution, message = self.problem.grids, self.outcome.solution, self.outcome.message
        solution.status[:], message[:] = refuse(self.problem, self.cases)
        usable = waiting = np.flatnonzero(solution.status == "")
        if not usable.size:
            return self.outcome

        needed = np.zeros(len(message))
        needed[usable] = grids.needed_grid(among(self.cases.series, usable, len(message)))
        for grid in grids.grid_sizes():
            if (members := waiting[needed[waiting] <= grid]).size:
                waiting = np.setdiff1d(waiting, self._fit_on(grid, members))

        put(solution, waiting, Solution.empty(len(waiting), len(self.problem.free)))
        # Only a grid of counts can be too small. Any other is left over because nothing on it was finite.
        solution.status[waiting] = Status.TOO_LARGE if self.problem.model.counts else Status.NOT_FINITE
        message[waiting] = grids.too_large()
        for failure in Status.NOT_FINITE, Status.NOT_CONVERGED, Status.NOT_IDENTIFIED:
            message[usable[solution.status[usable] == failure]] = failure.advice
        return self.outcome

    def _fit_on(self, grid: int, members: np.ndarray) -> np.ndarray:
        """Returns the members that need no wider grid."""
        problem, outcome = self.problem, self.outcome
        target = problem.target(grid, self.method.float32)
        cases, data, given = among((self.cases, self.data, self.start), members, len(problem.panel))
        earlier = outcome.solution.at(members)
        chunk_size = target.hints.chunk_size(problem.batch_size)
        settings = self.settings._replace(chunk_size=chunk_size)
        starts = starting_positions(problem, target, cases, given, earlier.position, chunk_size, data)
        warm = self.method.warm & ~np.all(np.broadcast_arrays(True, *map(np.isnan, given.values())), axis=0)
        solution, attempts = best_of(target, starts, data, settings, resumed=earlier.succeeded | warm)
        outcome.message[members] = prefer_special_case(problem, target, cases, data, solution, settings)
        put(outcome.solution, members, solution)
        outcome.grid[members] = grid
        if not grid:
            return members

        def has_room(rows: np.ndarray, found: Solution) -> np.ndarray:
            edge = map_chunks(edge_mass, (target,), (take(data, rows), found.position), chunk_size=chunk_size)
            return ~(edge > NEGLIGIBLE_EDGE_MASS) & np.isfinite(found.log_likelihood)

        def keep_in_reserve(rows: np.ndarray, found: Solution) -> None:
            better = np.flatnonzero(found.succeeded & (merit(found) > merit(self.reserve.solution)[members[rows]]))
            if better.size:
                better = better[has_room(rows[better], found.at(better))]
                put(self.reserve.solution, members[rows[better]], found.at(better))
                self.reserve.grid[members[rows[better]]] = grid

        settled = has_room(np.arange(len(members)), solution)
        plausible = problem.grids.plausible_grid(cases.series)
        unbounded = ~settled & np.isfinite(plausible)
        for rows, found in _narrowed(attempts, unbounded):
            keep_in_reserve(rows, found)
        outgrown = unbounded & (grid >= np.minimum(plausible, problem.grids.grid_sizes()[-1]))
        stranded = np.flatnonzero(outgrown & ~(self.reserve.solution.succeeded | self.tried_narrow)[members])
        if stranded.size:
            self.tried_narrow[members[stranded]] = True
            for found in narrow_maxima(problem, target, take(cases, stranded), take(data, stranded), settings):
                keep_in_reserve(stranded, found)
        hopeless = outgrown & self.reserve.solution.succeeded[members]
        self._fall_back(members[hopeless], grid)
        return members[settled | hopeless]

    def _fall_back(self, rows: np.ndarray, grid: int) -> None:
        outcome = self.outcome
        outcome.message[rows] = [_GIVEN_UP.format(value, grid - 1) for value in outcome.solution.log_likelihood[rows]]
        put(outcome.solution, rows, self.reserve.solution.at(rows))
        outcome.grid[rows] = self.reserve.grid[rows]


def _narrowed(attempts: list[Attempt], wanted: np.ndarray) -> list[Attempt]:
    return [(rows[wanted[rows]], found.at(wanted[rows])) for rows, found in attempts]


def edge_mass(target: Target, case: Case, position: Array) -> Array:
    return ask(target.model, OnGrid).edge_mass(target.params(position, case), case.series)
