"""Step many searches in one compiled loop. A fixed number of lanes is filled by index with those that still run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.damped_newton import STUCK_DAMPING, NewtonState, damped_newton, initial_state
from jaxur.engine.derivatives import Objective, differenced_quadratic, expected_quadratic, in_float32
from jaxur.engine.lanes import Quadratic
from jaxur.engine.settings import Box

# Two searches have met if the better one is this near its minimum, and they aim this close together: both in
# log-likelihood, which is a fifth of a standard error, and in each coordinate's units.
_NEARLY_THERE, _MET_GAP, _MET_UNITS = 0.1, 0.02, 0.1
# Scoring by a recursion in float32 keeps so little for each series that this many chunks stay in a CPU's cache.
_CHUNKS_IN_CACHE = 4


class Searches(NamedTuple):
    """A row a search, in NumPy or JAX. `proposal` is the position that it tries next."""

    proposal: Any
    state: NewtonState
    steps: Any
    running: Any

    @classmethod
    def at(cls, position: Any, steps: Any, running: Any) -> "Searches":
        return cls(position, initial_state(position), steps, running)


class Phase(NamedTuple):
    """How searches step. Among `rivals`, which share a series, one that meets a better one ends there."""

    objective: Objective
    box: Box
    quadratic: Callable[..., Quadratic]
    rivals: bool = False
    float32: bool = False

    def lanes_on_cpu(self, chunk_size: int, data: Any) -> int:
        if self.quadratic is differenced_quadratic:
            return chunk_size
        if self.objective.has_quadratic:
            return 1  # A family's own quadratic takes the series one by one, so padding would only cost.
        wide = self.float32 and self.quadratic is expected_quadratic and self.objective.recursion(data)
        return _CHUNKS_IN_CACHE * chunk_size if wide else chunk_size


class Stop(NamedTuple):
    """A search ends when its gap is below `gap`, or it has taken `steps`. The loop pauses after `rounds`.

    `patient` is as in `damped_newton`.
    """

    gap: Any
    steps: Any
    patient: Any = False
    rounds: Any = np.iinfo(np.int32).max


def descend(phase: Phase, lanes: int, searches: Searches, series: Array, data: Any, stop: Stop) -> Searches:
    """`series` gives each search's row of `data`. In a round every running search takes one step, whatever its lane,
    so no result depends on the company that it keeps.
    """
    size = len(series)
    turns = -(-size // lanes)

    def one_round(carry: tuple[Array, Searches]) -> tuple[Array, Searches]:
        done, (proposal, state, steps, running) = carry
        count = running.sum()
        queue = jnp.flatnonzero(running, size=turns * lanes, fill_value=size).reshape(turns, lanes)

        def turn(index: Array | int, current: tuple[Array, NewtonState]) -> tuple[Array, NewtonState]:
            # A lane without a search repeats the first, and its result is dropped.
            rows = jnp.where(queue[index] < size, queue[index], queue[index, 0])
            cases = jax.tree.map(lambda array: array if len(array) == 1 else array[series[rows]], data)
            position, state = jax.tree.map(lambda array: array[rows], current)
            stepped = _step(phase, position, state, cases, stop.patient)
            return jax.tree.map(lambda old, new: old.at[queue[index]].set(new, mode="drop"), current, stepped)

        both = proposal, state
        proposal, state = jax.lax.fori_loop(0, -(-count // lanes), turn, both) if turns > 1 else turn(0, both)
        steps += running
        stuck = ~jnp.isfinite(state.value) | (state.damping > STUCK_DAMPING)
        running &= (state.gap >= stop.gap) & ~stuck & (steps < stop.steps)
        if phase.rivals:
            met = running & _overtaken(state, proposal, series, np.array(phase.box.unit))
            state = state._replace(value=jnp.where(met, jnp.inf, state.value), gap=jnp.where(met, 0.0, state.gap))
            running &= ~met
        return done + 1, Searches(proposal, state, steps, running)

    def unfinished(carry: tuple[Array, Searches]) -> Array:
        return carry[1].running.any() & (carry[0] < stop.rounds)

    return jax.lax.while_loop(unfinished, one_round, (jnp.zeros((), int), searches))[1]


def _step(phase: Phase, position: Array, state: NewtonState, data: Any, patient: Array) -> tuple[Array, NewtonState]:
    lower, upper, unit = phase.box.arrays()
    optimiser = damped_newton(lower, upper, unit, secant=phase.quadratic is expected_quadratic)

    def update(position: Array, state: NewtonState, local: Quadratic) -> tuple[Array, NewtonState]:
        move, state = optimiser.update(
            local.gradient, state, position, value=local.value, curvature=local.curvature, patient=patient
        )
        # Adding a move to the position rounds, and a bound has to be met exactly.
        slack = 4 * jnp.finfo(position.dtype).eps * jnp.abs(position)
        moved = position + move
        return jnp.where(moved <= lower + slack, lower, jnp.where(moved >= upper - slack, upper, moved)), state

    local = phase.quadratic(phase.objective, *(in_float32((position, data)) if phase.float32 else (position, data)))
    return jax.vmap(update)(position, state, Quadratic(*(part.astype(position.dtype) for part in local)))


def _overtaken(state: NewtonState, proposal: Array, series: Array, unit: np.ndarray) -> Array:
    """Which searches are heading for the minimum that their series' best one has nearly reached."""
    size, own = len(series), jnp.arange(len(series))
    lowest = jax.ops.segment_min(state.value, series, size)[series]
    best = jax.ops.segment_min(jnp.where(state.value == lowest, own, size - 1), series, size)[series]
    apart = proposal - proposal[best]
    rise = (apart[:, :, None] * state.curvature[best] * apart[:, None]).sum(axis=(1, 2)) / 2
    close = (jnp.abs(rise) < _MET_GAP) & (jnp.abs(apart) < _MET_UNITS * unit).all(axis=1)
    return (best != own) & (state.gap[best] < _NEARLY_THERE) & close
