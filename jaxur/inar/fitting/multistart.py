"""Searches from several starts, on windows that move with the hidden counts.

The modes differ in the scale of the hidden counts, and a larger scale needs wider windows, which cost more. So each
search climbs a few steps at a time, and goes on only while it might still win.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import map_chunks, put, take
from jaxur.engine.running.resident import resident
from jaxur.engine.search.curvature import CONVERGED_GAP, Solution, judge, merit
from jaxur.engine.search.minimise import minimise
from jaxur.engine.search.settings import Settings
from jaxur.inar.chain import HiddenChain
from jaxur.inar.fitting import tuning
from jaxur.inar.kernels import windowed
from jaxur.inar.kernels.laws import MOST_STATES
from jaxur.inar.kernels.windows import Windows
from jaxur.inference.search import NEGLIGIBLE_EDGE_MASS
from jaxur.inference.target import Case, Target
from jaxur.model import ask
from jaxur.status import Status


class Leaders(NamedTuple):
    """Each series' highest search of some kind, the `rung` of its width, and the hidden counts that it reaches."""

    solution: Solution
    rung: np.ndarray
    reach: np.ndarray

    @classmethod
    def empty(cls, series: int, size: int) -> "Leaders":
        solution = Solution.empty(series, size)
        solution.status[:] = Status.TOO_LARGE
        return cls(solution, *np.zeros((2, series), int))

    def challenge(self, rows: np.ndarray, found: "Leaders", among: np.ndarray) -> None:
        for k in np.flatnonzero(among):
            if merit(found.solution.at([k])) > merit(self.solution.at([rows[k]])) + CONVERGED_GAP:
                put(self, rows[[k]], take(found, [k]))


class Multistart:
    """`best` holds the searches that ended with room to spare, and `outgrown` those that were denied more."""

    def __init__(self, target: Target, cases: Case, settings: Settings) -> None:
        self.target, self.cases, self.settings = target, cases, settings
        self._data = resident(cases)
        self.best, self.outgrown = (Leaders.empty(len(cases.basis), len(target.free)) for _ in range(2))
        self.steps = np.zeros(len(cases.basis), int)

    def run(self, rows: np.ndarray, starts: np.ndarray, first_rungs: np.ndarray) -> None:
        """For the series at `rows`. `starts` (series, start, parameter) and `first_rungs` cover all series."""
        owner, position = np.repeat(rows, starts.shape[1]), starts[rows].reshape(-1, starts.shape[2])
        rung, allowance, steps = (
            first_rungs[owner],
            np.full(len(owner), tuning.FIRST_ALLOWANCE),
            np.zeros(len(owner), int),
        )
        running, hope = np.isfinite(position).all(axis=1), np.full(len(owner), np.inf)
        while running.any():
            # The cheap searches go first, since they set the height that the others must beat.
            cheapest = running & (rung == rung[running].min())
            now = np.flatnonzero(cheapest & (allowance == allowance[cheapest].min()))
            limit = min(allowance[now[0]], self.settings.max_steps - steps[now].max())
            found, expected, height, reach = self._climb(owner[now], position[now], rung[now[0]], limit)
            position[now], steps[now] = found.position, steps[now] + found.steps
            hope[now] = np.where(
                np.isfinite(height), height + tuning.HOPELESS + tuning.TIMES_EXPECTED * expected, np.inf
            )

            spent = steps[now] >= self.settings.max_steps
            unfinished = (found.steps >= limit) & ~spent & (expected >= CONVERGED_GAP)
            with np.errstate(invalid="ignore"):
                # Windows that lose more than the search's own tolerance are too rough for it to settle on.
                lost = np.abs(height - found.log_likelihood)
                cramped = ~(lost < np.where(unfinished, CONVERGED_GAP, NEGLIGIBLE_EDGE_MASS))
            found.status[cramped] = Status.NOT_CONVERGED
            at_end = (rung[now] == len(tuning.WIDTHS) - 1) | self._far_fetched(owner[now], rung[now], height, reach)
            outgrown = (reach > MOST_STATES) | (cramped & at_end)
            ended = ~outgrown & (spent | (~cramped & ~unfinished))
            self.best.challenge(owner[now], Leaders(found, rung[now], reach), ended)
            self.outgrown.challenge(owner[now], Leaders(found, rung[now], reach), outgrown)

            rung[now], allowance[now] = (
                rung[now] + cramped,
                np.where(cramped, tuning.FIRST_ALLOWANCE, 2 * allowance[now]),
            )
            running[now], leader = ~ended & ~outgrown, self.best.solution
            running &= ~(leader.succeeded[owner] & (hope < leader.log_likelihood[owner]))
        np.add.at(self.steps, owner, steps)

    def _far_fetched(self, rows: np.ndarray, rung: np.ndarray, height: np.ndarray, reach: np.ndarray) -> np.ndarray:
        """Weak data let the hidden counts drift to thousands for a slight gain, which is not worth wider windows."""
        leader, plausible = self.best.solution, ask(self.target.model, HiddenChain).plausible_grid(self.cases.series)
        far = (tuning.WIDTHS[rung] >= tuning.COSTLY_WIDTH) & (reach > 2 * plausible[rows])
        return far & leader.succeeded[rows] & (height < leader.log_likelihood[rows] + tuning.WORTH_THE_COST)

    def _climb(self, rows: np.ndarray, positions: np.ndarray, rung: int, limit: int) -> tuple[Solution, Any, Any, Any]:
        """Where up to `limit` steps lead, how much more Newton's method expects to gain, and `_survey` there."""
        model = ask(self.target.model, HiddenChain)
        target, cases = self.target._replace(model=model.in_windows(int(tuning.WIDTHS[rung]))), take(self._data, rows)
        settings, unbeaten = self.settings._replace(max_steps=int(limit)), np.full(len(rows), np.inf)
        minimum = minimise(target, target.box(), positions[:, None], cases, unbeaten, settings)
        found = judge(minimum, target.box())
        height, reach = map_chunks(_survey, (target,), (cases, found.position), chunk_size=1)
        return found, np.abs(minimum.state.gap), height, reach


def _survey(target: Target, case: Case, position: Array) -> tuple[Array, Array]:
    """The log-likelihood in windows of twice the width, and the states of a whole grid that holds the search's own."""
    model = ask(target.model, HiddenChain)
    counts, rates = case.series.values, model.rates(target.params(position, case), case.series)
    highest = jnp.nan_to_num(Windows.place(counts, rates, model.states).centres).max()
    reach = (highest + model.states // 2).clip(model.states, 2 * MOST_STATES).astype(int)
    return windowed.log_likelihood(counts, rates, 2 * model.states), reach
