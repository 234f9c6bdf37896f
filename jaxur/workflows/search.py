"""Find each series' maximum: refuse what cannot be fitted, start, restart, and widen grids."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxur.engine.chunks import map_chunks, put, take
from jaxur.engine.curvature import MESSAGES, Solution, judge
from jaxur.engine.minimise import minimise
from jaxur.engine.progress import Advance, Estimate
from jaxur.engine.settings import Settings
from jaxur.model import Refusal
from jaxur.workflows.problem import Case, Problem, Target

MAX_STEPS = 200
NEGLIGIBLE_EDGE_MASS = 1e-7
# A search that failed displaces one that succeeded only if it shows that one to be clearly no global maximum.
_CLEARLY_HIGHER = 0.05
_SAME_MAXIMUM = 1e-4
_GIVEN_UP = (
    "This is a local maximum. The log-likelihood reaches {:.2f} where the hidden counts pass {:,}, far above the "
    "reports, so the data do not bound them from above"
)


class Outcome(NamedTuple):
    solution: Solution
    basis: np.ndarray
    grid: np.ndarray
    message: np.ndarray

    @classmethod
    def empty(cls, series: int, size: int) -> "Outcome":
        basis = np.tile(np.eye(size), (series, 1, 1))
        return cls(Solution.empty(series, size), basis, np.zeros(series, int), np.full(series, "", object))


def search(
    problem: Problem,
    advance: Advance,
    start: dict[str, np.ndarray] | None = None,
    optimizer: Any = None,
    max_steps: int = MAX_STEPS,
) -> Outcome:
    """`start` holds values to try first, one or one a series. `advance` hears of progress, in series."""
    outcome = Outcome.empty(len(problem.panel), len(problem.free))
    for rows in problem.blocks(np.arange(len(problem.panel))):
        with Estimate(advance, len(rows)) as estimate:
            put(
                outcome,
                rows,
                _search_block(problem, rows, start or {}, Settings(0, max_steps, optimizer, estimate.step)),
            )
    return outcome


def _search_block(problem: Problem, rows: np.ndarray, start: dict[str, np.ndarray], settings: Settings) -> Outcome:
    model, cases = problem.model, problem.cases(rows)
    outcome = Outcome.empty(len(rows), len(problem.free))._replace(basis=cases.basis)
    status = outcome.solution.status
    status[:], outcome.message[:] = refuse(problem, cases)
    waiting = np.flatnonzero(status == "")
    if not waiting.size:
        return outcome

    needed = np.zeros(len(rows))
    needed[waiting] = model.needed_grid(take(cases.series, waiting))
    plausible, reserve = model.plausible_grid(cases.series), Outcome.empty(len(rows), len(problem.free))
    for grid in model.grid_sizes():
        members = waiting[needed[waiting] <= grid]
        if not members.size:
            continue
        target, group = problem.target(grid), take(cases, members)
        chunk_size = target.model.chunk_size(len(problem.panel) if not grid else len(members))
        given = take(start, rows[members])
        starts = starting_positions(problem, target, group, given, outcome.solution.position[members], chunk_size)
        resumed = outcome.solution.succeeded[members]
        tried: list[tuple[np.ndarray, Solution]] = []
        solution = _best_of(
            target, starts, group, settings._replace(chunk_size=chunk_size), resumed=resumed, tried=tried
        )
        outcome.message[members] = _prefer_special_case(
            problem, target, group, solution, settings._replace(chunk_size=chunk_size)
        )
        put(outcome.solution, members, solution)
        outcome.grid[members] = grid
        cramped = np.zeros(len(members), bool)
        if grid:
            edge = map_chunks(edge_mass, (target,), (group, solution.position), chunk_size=chunk_size)
            cramped = (edge > NEGLIGIBLE_EDGE_MASS) | ~np.isfinite(solution.log_likelihood)
            for at, found in tried:
                wanted = cramped[at] & np.isfinite(plausible[members[at]])
                _keep_in_reserve(reserve, target, grid, cases, members[at], found, wanted, chunk_size)
            hopeless = cramped & reserve.solution.succeeded[members]
            hopeless &= grid >= np.minimum(plausible[members], model.grid_sizes()[-1])
            for row in members[hopeless]:
                outcome.message[row] = _GIVEN_UP.format(outcome.solution.log_likelihood[row], grid - 1)
                put(outcome.solution, row, Solution(*(array[row] for array in reserve.solution)))
                outcome.grid[row] = reserve.grid[row]
            cramped &= ~hopeless
        waiting = np.setdiff1d(waiting, members[~cramped])

    put(outcome.solution, waiting, Solution.empty(len(waiting), len(problem.free)))
    status[waiting], outcome.message[waiting] = "too_large", model.too_large()
    for failure, message in MESSAGES.items():
        outcome.message[status == failure] = message
    return outcome


def _keep_in_reserve(
    reserve: Outcome,
    target: Target,
    grid: int,
    cases: Case,
    rows: np.ndarray,
    found: Solution,
    wanted: np.ndarray,
    chunk_size: int,
) -> None:
    """Hold on to each series' best maximum that has room on its grid."""
    at = np.flatnonzero(wanted & found.succeeded & (_merit(found) > _merit(reserve.solution)[rows]))
    if at.size:
        edge = map_chunks(edge_mass, (target,), (take(cases, rows[at]), found.position[at]), chunk_size=chunk_size)
        at = at[edge <= NEGLIGIBLE_EDGE_MASS]
        put(reserve.solution, rows[at], Solution(*(array[at] for array in found)))
        reserve.grid[rows[at]] = grid


def refuse(problem: Problem, cases: Case) -> tuple[np.ndarray, np.ndarray]:
    """The status and message of each series that cannot be fitted, and "" for the others."""
    values = cases.series.values
    observed, needed = (~np.isnan(values)).sum(axis=1), max(2 * len(problem.free), 1)
    refusals = [
        Refusal(observed == 0, "all_missing", "No value was observed."),
        Refusal(np.isinf(values).any(axis=1), "not_finite", "A value is infinite. Correct it or mark it as missing."),
        Refusal(observed < needed, "too_short", f"This model needs {needed} observed periods, two a parameter."),
        *problem.model.refusals(cases.series),
        *_collinear(problem, cases),
    ]
    status, message = np.full((2, len(values)), "", object)
    for refusal in reversed(refusals):
        status[refusal.series], message[refusal.series] = refusal.status, refusal.message
    return status, message


def log_likelihood(target: Target, case: Case, position: Array) -> Array:
    return target.log_likelihood(position, case)


def _screened(target: Target, case: Case, position: Array) -> Array:
    """A poor start is not worth the care that `log_likelihood` may take over outliers."""
    return target.log_densities(target.predict(position, case), case).sum()


def edge_mass(target: Target, case: Case, position: Array) -> Array:
    return target.model.edge_mass(target.params(position, case), case.series)


def _collinear(problem: Problem, cases: Case) -> list[Refusal]:
    message = (
        "Over the observed periods, a column of the {} formula is constant or follows from the others. "
        "Remove that term; a population belongs in offset(log(population))."
    )
    return [
        Refusal(np.isnan(cases.basis[:, i, i]), "not_identified", message.format(parameter.design))
        for i, parameter in enumerate(problem.free)
    ]


def starting_positions(
    problem: Problem, target: Target, cases: Case, given: dict[str, np.ndarray], earlier: np.ndarray, chunk_size: int
) -> np.ndarray:
    """Positions (series, start, parameter). The user's values, or the fit on a narrower grid, come first."""
    offered = target.model.start(cases.series, cases.fixed)
    shape = np.broadcast_shapes((len(earlier), 1), *(np.shape(value) for value in offered.values()))
    natural = np.zeros((*shape, len(problem.free)))
    for i, name in enumerate(problem.names):
        natural[..., i] = offered.get(name, 0.0)
    starts = problem.position(natural, cases.basis)
    if kept := target.model.screened_starts:
        count = starts.shape[1]
        every = take(cases, np.repeat(np.arange(len(starts)), count)), starts.reshape(-1, starts.shape[2])
        values = map_chunks(_screened, (target,), every, chunk_size=chunk_size).reshape(-1, count)
        ranks = np.argsort(-np.nan_to_num(values, nan=-np.inf), axis=1, kind="stable")[:, :kept]
        starts = np.take_along_axis(starts, ranks[..., None], axis=1)
    if given:
        first = problem.natural(starts[:, 0], cases.basis)
        for name, values in given.items():
            first[:, problem.names.index(name)] = values
        starts = np.concatenate([problem.position(first, cases.basis)[:, None], starts], axis=1)
    refitted = np.isfinite(earlier).all(axis=1)
    starts[refitted] = np.roll(starts[refitted], 1, axis=1)
    starts[refitted, 0] = earlier[refitted]
    return starts


def _best_of(
    target: Target,
    starts: np.ndarray,
    cases: Case,
    settings: Settings,
    floor: Any = -np.inf,
    resumed: Any = False,
    tried: list | None = None,
) -> Solution:
    """A search that settles at a log-likelihood below `floor` is of no use, and is spared its Hessian.

    A series that is `resumed` from a narrower grid has tried the other starts there, and repeats them only if it fails.
    `tried` collects the rows and the solutions of every start.
    """
    best = Solution.empty(len(starts), starts.shape[2])
    if not target.free:
        value = map_chunks(log_likelihood, (target,), (cases, starts[:, 0]), chunk_size=settings.chunk_size)
        return best._replace(log_likelihood=value, status=np.where(np.isfinite(value), "converged", "not_finite"))

    def run(rows: np.ndarray, positions: np.ndarray) -> None:
        count = positions.shape[1]
        if not rows.size or not count:
            return
        to_beat = np.where(best.succeeded, -best.log_likelihood - _SAME_MAXIMUM, -floor)[rows]
        minimum = minimise(target, target.box(), positions[rows], take(cases, rows), to_beat, settings)
        found = judge(minimum, target.box())
        steps = best.steps[rows] + found.steps.reshape(-1, count).sum(axis=1)
        for k in range(count):
            candidate = Solution(*(array[k::count] for array in found))
            if tried is not None:
                tried.append((rows, candidate))
            better = (best.status[rows] == "") | (_merit(candidate) > _merit(best)[rows] + _SAME_MAXIMUM)
            put(best, rows[better], jax.tree.map(lambda array, better=better: array[better], candidate))
        best.steps[rows] = steps

    sure = target.model.sure_starts
    resumed = np.broadcast_to(resumed, len(starts))
    run(np.flatnonzero(resumed), starts[:, :1])
    run(np.flatnonzero(~best.succeeded), starts[:, :sure])
    on_edge = dict(zip((parameter.name for parameter in target.free), (best.pinned | best.undetermined).T, strict=True))
    run(np.flatnonzero(~best.succeeded | (target.model.doubts(on_edge) & ~resumed)), starts[:, sure:])
    return best


def _prefer_special_case(
    problem: Problem, target: Target, cases: Case, solution: Solution, settings: Settings
) -> np.ndarray:
    """Put the model's special case into `solution` where the full model is not clearly better. Returns the messages."""
    special = problem.model.special_case(cases.series)
    if special is None or not set(special.unused) <= set(problem.names):
        return np.full(len(solution.status), "")
    cases, unused = cases._replace(series=special.batch), np.isin(problem.names, special.unused)
    starts = starting_positions(
        problem, target, cases, {}, np.full_like(solution.position, np.nan), settings.chunk_size
    )
    simple = _best_of(target, starts, cases, settings, solution.log_likelihood - special.least_gain - _CLEARLY_HIGHER)
    simple.position[:, unused], simple.slope[:, unused] = starts[:, 0, unused], np.nan
    simple.pinned[:, unused], simple.undetermined[:, unused] = True, False
    simple.covariance[:, unused] = simple.covariance[:, :, unused] = 0.0
    preferred = simple.succeeded & (solution.log_likelihood - simple.log_likelihood < special.least_gain)
    put(solution, preferred, Solution(*(array[preferred] for array in simple)))
    return np.where(preferred, special.message, "")


def _merit(solution: Solution) -> np.ndarray:
    return np.nan_to_num(solution.log_likelihood, nan=-np.inf) + _CLEARLY_HIGHER * solution.succeeded
