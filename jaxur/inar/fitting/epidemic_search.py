"""Which starts an epidemic's fit runs, and which of their maxima it reports."""

import numpy as np

from jaxur.engine.running.chunks import put, take
from jaxur.engine.running.progress import Advance, Estimate
from jaxur.engine.search.curvature import Solution, merit
from jaxur.engine.search.settings import Settings
from jaxur.inar.fitting import tuning
from jaxur.inar.fitting.multistart import Multistart
from jaxur.inference.problem import Problem
from jaxur.inference.refusals import refuse
from jaxur.inference.restarts import offered_positions, starting_positions
from jaxur.inference.search import Method, Outcome
from jaxur.inference.target import Case, Target
from jaxur.model import OnGrid, ask
from jaxur.status import Status

# Together these keep the hidden counts within the largest grid.
_LIMITS = {"size": 2800.0, "initial_mean": 900.0}
_LOCAL = (
    "This is a local maximum. The log-likelihood reaches {:.2f} where the hidden counts lie far above the reports, so "
    "the data do not bound them from above"
)
_AT_LIMIT = (
    "The search stopped where the hidden counts fill the largest grid. The likelihood still rises with them, so the "
    "data do not bound them from above"
)


def search_epidemics(problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance) -> Outcome:
    """The outcome names the whole grid that holds each series' windows."""
    series, sizes = len(problem.panel), np.array(problem.grids.grid_sizes())
    cases = problem.cases(np.arange(series))
    outcome = Outcome.empty(series, len(problem.free))._replace(basis=cases.basis)
    outcome.solution.status[:], outcome.message[:] = refuse(problem, cases)
    with Estimate(advance, series) as estimate:
        if (rows := np.flatnonzero(outcome.solution.status == "")).size:
            settings = Settings(1, method.max_steps, None, estimate.step)
            searches = Multistart(problem.target(0, method.float32), take(cases, rows), settings)
            _run_starts(problem, searches, take(start, rows), method.warm)
            at_limit = _stop_at_limits(searches)
            put(outcome.solution, rows, searches.best.solution._replace(steps=searches.steps))
            outcome.grid[rows] = np.take(sizes, np.searchsorted(sizes, searches.best.reach), mode="clip")
            outcome.message[rows] = _messages(searches, at_limit)
    return outcome


def _run_starts(problem: Problem, searches: Multistart, given: dict[str, np.ndarray], warm: bool) -> None:
    """If the search is `warm`, a series that is given a start runs the others only if that one fails."""
    hints, cases, best = problem.hints, searches.cases, searches.best.solution
    starts = starting_positions(problem, searches.target, cases, given, best.position, 1)
    rungs = np.searchsorted(tuning.WIDTHS, tuning.FIRST_WIDTH * np.sqrt(np.nanmax(cases.series.values, axis=1)))
    sure = hints.sure_starts + bool(given)
    resumed = np.full(len(starts), warm) & ~np.all(np.broadcast_arrays(True, *map(np.isnan, given.values())), axis=0)
    searches.run(np.flatnonzero(resumed), starts[:, :1], rungs)
    cold = ~best.succeeded
    searches.run(np.flatnonzero(cold), starts[:, :sure], rungs)

    rugged = cold & _overdispersed(best, cases)
    on_edge = dict(zip(problem.names, (best.pinned | best.undetermined).T, strict=True))
    searches.run(np.flatnonzero(rugged | (cold & hints.doubts(on_edge))), starts[:, sure:], rungs)
    narrow = offered_positions(problem, cases, problem.grids.narrow_start(cases.series, cases.fixed))
    searches.run(np.flatnonzero(~best.succeeded), narrow, rungs)

    hopping = rugged & best.succeeded & (searches.best.rung <= rungs + tuning.MOST_RUNGS_FOR_HOPS)
    while hopping.any():
        before = merit(best)
        searches.run(np.flatnonzero(hopping), _neighbours(searches.target, best), searches.best.rung)
        hopping &= merit(best) > before + 0.01


def _overdispersed(solution: Solution, cases: Case) -> np.ndarray:
    """Whether the reports have over twice the deviance of Poisson noise about a perfect curve.

    Many choices of the fully reported periods then fit about as badly, and each has a mode of its own.
    """
    from scipy.special import gammaln, xlogy

    y = cases.series.values
    poisson = np.nansum(xlogy(y, y) - y - gammaln(y + 1) - (y > 0), axis=1)
    return ~solution.succeeded | (solution.log_likelihood < poisson)


def _neighbours(target: Target, solution: Solution) -> np.ndarray:
    """Starts (series, start, parameter) to either side of each maximum, along the profile of each constant."""
    lower, upper, unit = target.box().arrays()
    moved = [i for i, parameter in enumerate(target.free) if not parameter.design]
    errors = np.sqrt(np.einsum("nii->ni", solution.covariance))[:, moved, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        hops = tuning.HOP * solution.covariance[:, moved] / errors
        hops /= np.maximum((np.abs(hops) / unit).max(axis=2, keepdims=True), 1)
    return np.clip(solution.position[:, None] + np.concatenate([hops, -hops], axis=1), lower, upper)


def _stop_at_limits(searches: Multistart) -> np.ndarray:
    """Where a search that outgrew every grid rules the best maximum out, report how far the grids let it go."""
    best, target = searches.best.solution, searches.target
    ruled_out = best.succeeded & (searches.outgrown.solution.log_likelihood > best.log_likelihood + tuning.HOPELESS)
    free = tuple(parameter._replace(upper=_LIMITS.get(parameter.name, parameter.upper)) for parameter in target.free)
    limited = Multistart(target._replace(free=free), searches.cases, searches.settings)
    starts = np.minimum(searches.outgrown.solution.position, limited.target.box().upper)
    limited.run(np.flatnonzero(ruled_out), starts[:, None], searches.outgrown.rung)
    better = limited.best.solution.succeeded & (merit(limited.best.solution) > merit(best))
    searches.best.challenge(np.arange(len(better)), limited.best, better)
    searches.steps += limited.steps
    return better


def _messages(searches: Multistart, at_limit: np.ndarray) -> list[str]:
    def message(row: int) -> str:
        status, height = searches.best.solution.status[row], searches.outgrown.solution.log_likelihood[row]
        if status == Status.TOO_LARGE:
            return ask(searches.target.model, OnGrid).too_large()
        if not succeeded[row]:
            return Status(status).advice
        return _AT_LIMIT if at_limit[row] else _LOCAL.format(height) if height > merits[row] else ""

    succeeded, merits = searches.best.solution.succeeded, merit(searches.best.solution)
    return [message(row) for row in range(len(at_limit))]
