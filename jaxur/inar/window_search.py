"""The search for an epidemic's maximum, on windows that move with the hidden counts.

The modes differ in the scale of the hidden counts, and a larger scale needs wider windows, which cost more. So each
start climbs in short stints. It gets wider windows only while it might still win.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.chunks import map_chunks, put, take
from jaxur.engine.curvature import Solution, judge
from jaxur.engine.minimise import minimise
from jaxur.engine.progress import Advance, Estimate
from jaxur.engine.settings import Settings
from jaxur.inar import windows
from jaxur.inar.laws import MOST_STATES
from jaxur.inference.problem import Case, Problem, Target
from jaxur.inference.refusals import refuse
from jaxur.inference.restarts import merit, starting_positions
from jaxur.inference.search import NEGLIGIBLE_EDGE_MASS, Method, Outcome
from jaxur.status import Status

WIDTHS = np.array([48, 80, 128, 192, 320, 512, 768])
# The first width, in roots of the largest report.
_FIRST_WIDTH = 6.4
_FIRST_STINT = 8
# Windows that lose more log-likelihood than this are too rough for Newton's method to settle on.
_SMOOTH = 1e-5
# A start is given up once it trails by this much, beyond a multiple of what Newton's method still expects of it.
_HOPELESS, _TIMES_EXPECTED = 10.0, 3.0
_OUTGROWN = (
    "This is a local maximum. The log-likelihood reaches {:.2f} where the hidden counts near {:,}, far above the "
    "reports, so the data do not bound them from above"
)


class _Check(NamedTuple):
    """The log-likelihood in windows of twice the width, and the states of a whole grid that holds the search's own."""

    log_likelihood: Any
    reach: Any


def search_in_windows(problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance) -> Outcome:
    """The outcome names the whole grid that holds each series' windows, on which its results are computed."""
    series, model = len(problem.panel), problem.model
    cases = problem.cases(np.arange(series))
    outcome = Outcome.empty(series, len(problem.free))._replace(basis=cases.basis)
    best = outcome.solution
    best.status[:], outcome.message[:] = refuse(problem, cases)
    usable = np.flatnonzero(best.status == "")
    with Estimate(advance, series) as estimate:
        if usable.size:
            race = _Race(problem, take(cases, usable), method, estimate.step)
            starts = starting_positions(
                problem, problem.target(), race.cases, take(start, usable), race.best.position, 1
            )
            race.run(np.arange(len(usable)), starts[:, : model.sure_starts])
            race.run(np.flatnonzero(race.doubtful), starts[:, model.sure_starts :])
            put(best, usable, race.best)
            outcome.grid[usable], outcome.message[usable] = race.grids, race.messages
    return outcome


class _Race:
    """`best` holds each series' highest search that had room, and `outgrown` the height of any that had none."""

    def __init__(self, problem: Problem, cases: Case, method: Method, step: Advance) -> None:
        series = len(cases.basis)
        self.problem, self.cases, self.method, self.step = problem, cases, method, step
        self.best = Solution.empty(series, len(problem.free))
        self.best.status[:] = Status.TOO_LARGE
        self.reach, self.outgrown = np.zeros(series, int), np.full(series, -np.inf)
        self.first_rung = np.searchsorted(WIDTHS, _FIRST_WIDTH * np.sqrt(np.nanmax(cases.series.values, axis=1)))

    @property
    def doubtful(self) -> np.ndarray:
        on_edge = dict(zip(self.problem.names, (self.best.pinned | self.best.undetermined).T, strict=True))
        return ~self.best.succeeded | self.problem.model.doubts(on_edge)

    @property
    def grids(self) -> np.ndarray:
        sizes = np.array(self.problem.model.grid_sizes())
        return sizes[np.searchsorted(sizes, self.reach)]

    @property
    def messages(self) -> list[str]:
        failures = {status: status.advice for status in Status} | {Status.TOO_LARGE: self.problem.model.too_large()}
        local = self.outgrown > merit(self.best)
        return [
            (_OUTGROWN.format(height, MOST_STATES) if is_local else "") if succeeded else failures[status]
            for status, succeeded, is_local, height in zip(
                self.best.status, self.best.succeeded, local, self.outgrown, strict=True
            )
        ]

    def run(self, rows: np.ndarray, starts: np.ndarray) -> None:
        """From `starts` (series, start, parameter), for the series at `rows`."""
        owner, position = np.repeat(rows, starts.shape[1]), starts[rows].reshape(-1, starts.shape[2])
        rung, stint, steps = self.first_rung[owner], np.full(len(owner), _FIRST_STINT), np.zeros(len(owner), int)
        running, hope = np.ones(len(owner), bool), np.full(len(owner), np.inf)
        while running.any():
            # The cheap searches go first, since they set the height that the others must beat.
            now = running & (rung == rung[running].min())
            now = np.flatnonzero(now & (stint == stint[now].min()))
            limit = min(stint[now[0]], self.method.max_steps - steps[now].max())
            found, expected, check = self._climb(owner[now], position[now], WIDTHS[rung[now[0]]], limit)
            position[now], steps[now] = found.position, steps[now] + found.steps
            hope[now] = np.nan_to_num(check.log_likelihood + _HOPELESS + _TIMES_EXPECTED * expected, nan=np.inf)

            with np.errstate(invalid="ignore"):
                lost = np.abs(check.log_likelihood - found.log_likelihood)
            spent = steps[now] >= self.method.max_steps
            unfinished = (found.steps == limit) & ~spent & (expected >= _SMOOTH)
            cramped = ~spent & ~(lost < np.where(unfinished, _SMOOTH, NEGLIGIBLE_EDGE_MASS))
            outgrown = (check.reach > MOST_STATES) | (cramped & (rung[now] == len(WIDTHS) - 1))
            ended = ~outgrown & ~cramped & ~unfinished
            self._record(owner[now], found, check, ended, outgrown)

            rung[now], stint[now] = rung[now] + cramped, np.where(cramped, _FIRST_STINT, 2 * stint[now])
            running[now] = ~ended & ~outgrown
            running &= ~(self.best.succeeded[owner] & (hope < self.best.log_likelihood[owner]))

    def _climb(
        self, rows: np.ndarray, positions: np.ndarray, width: int, limit: int
    ) -> tuple[Solution, np.ndarray, _Check]:
        """Where up to `limit` steps lead, and how much more Newton's method expects to gain."""
        model: Any = self.problem.model
        target = Target(model.in_windows(int(width)).structure(), self.problem.free, self.method.float32)
        cases, settings = take(self.cases, rows), Settings(1, int(limit), None, self.step)
        minimum = minimise(target, target.box(), positions[:, None], cases, np.full(len(rows), np.inf), settings)
        found = judge(minimum, target.box())
        return found, np.abs(minimum.state.gap), map_chunks(_check, (target,), (cases, found.position), chunk_size=1)

    def _record(
        self, rows: np.ndarray, found: Solution, check: _Check, ended: np.ndarray, outgrown: np.ndarray
    ) -> None:
        steps = self.best.steps + np.bincount(rows, found.steps, len(self.reach)).astype(int)
        np.fmax.at(self.outgrown, rows[outgrown], check.log_likelihood[outgrown])
        for k in np.flatnonzero(ended):
            if merit(found.at([k])) > merit(self.best.at([rows[k]])):
                put(self.best, rows[k], found.at(k))
                self.reach[rows[k]] = check.reach[k]
        self.best.steps[:] = steps


def _check(target: Target, case: Case, position: Array) -> _Check:
    model: Any = target.model
    counts, rates = case.series.values, model.rates(target.params(position, case), case.series)
    highest = jnp.round(windows.Windows.place(counts, rates, model.states).centres.max())
    reach = jnp.fmax(highest + model.states // 2, model.states)
    return _Check(windows.log_densities(counts, rates, 2 * model.states).sum(), reach)
