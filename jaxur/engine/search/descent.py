"""Step many searches round by round. A fixed number of lanes is filled by index with those that still run.

A round has two halves. `evaluate` belongs to a model. `step` sees only numbers, so one program of it serves them all.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import rounded_up
from jaxur.engine.search.damped_newton import STUCK_DAMPING, NewtonState, damped_newton, initial_state
from jaxur.engine.search.derivatives import Objective, differenced_quadratic, expected_quadratic, in_float32
from jaxur.engine.search.lanes import Quadratic
from jaxur.engine.search.settings import Box

# Two searches have met if the better one is this near its minimum, and they aim this close together: both in
# log-likelihood, which is a fifth of a standard error, and in each coordinate's units.
_NEARLY_THERE, _MET_GAP, _MET_UNITS = 0.1, 0.02, 0.1
# Scoring by a recursion in float32 keeps so little for each series that this many chunks stay in a CPU's cache.
_CHUNKS_IN_CACHE = 4
# With more, LLVM leaves much of a recursion's arithmetic scalar unless it gets two chunks at once.
_FEW_COORDINATES = 6


class Searches(NamedTuple):
    """A row a search, in NumPy or JAX. `proposal` is the position that it tries next."""

    proposal: Any
    state: NewtonState
    steps: Any
    running: Any

    @classmethod
    def at(cls, position: Any, steps: Any, running: Any) -> "Searches":
        return cls(position, initial_state(position), steps, running)


class Evaluation(NamedTuple):
    """What gives the likelihood's quadratic model, and in which precision."""

    objective: Objective
    quadratic: Callable[..., Quadratic]
    float32: bool = False


class Stop(NamedTuple):
    """A search ends when its gap is below `gap`, or it has taken `steps`. `patient` is as in `damped_newton`."""

    gap: Any
    steps: Any
    patient: Any = False


class Rule(NamedTuple):
    """All that `step` needs of a phase, as data."""

    box: Any
    secant: Any
    prune: Any
    stop: Stop


class Phase(NamedTuple):
    """How searches step. With `prune`, a start that meets a better one of its series ends there."""

    evaluation: Evaluation
    box: Box
    prune: bool = False

    def lanes_on_cpu(self, chunk_size: int, data: Any) -> int:
        objective, quadratic, float32 = self.evaluation
        if quadratic is differenced_quadratic:
            return chunk_size
        if objective.has_quadratic:
            return 1  # A family's own quadratic takes the series one by one, so padding would only cost.
        if not objective.recursion(data):
            return chunk_size
        if float32 and quadratic is expected_quadratic:
            return _CHUNKS_IN_CACHE * chunk_size
        return chunk_size * (2 if len(self.box.unit) > _FEW_COORDINATES else 1)

    def rule(self, stop: Stop) -> Rule:
        return Rule(self.box.arrays(), self.evaluation.quadratic is expected_quadratic, self.prune, stop)


class Queue(NamedTuple):
    """The first `count` of the `rows` are the searches that run. The others repeat the first, and are dropped."""

    rows: Any
    count: Any

    @classmethod
    def of(cls, running: Any, length: int) -> "Queue":
        """In NumPy or JAX."""
        count, first = running.sum(), running.argmax()
        if isinstance(running, np.ndarray):
            return cls(np.concatenate([np.flatnonzero(running), np.full(length - count, first)]), count)
        return cls(jnp.flatnonzero(running, size=length, fill_value=first), count)

    def in_turns(self, lanes: int, turn: Callable[[Any, Any], Any], carry: Any) -> Any:
        """`turn(first place, carry)` for each group of `lanes` places that holds a search."""
        if len(self.rows) == lanes:
            return turn(0, carry)
        return jax.lax.fori_loop(0, -(-self.count // lanes), lambda index, carry: turn(index * lanes, carry), carry)


def descend(phase: Phase, lanes: int, searches: Searches, series: Array, data: Any, stop: Stop) -> Searches:
    """All rounds in one loop. `series` gives each search's row of `data`."""

    def one_round(searches: Searches) -> Searches:
        queue = Queue.of(searches.running, rounded_up(len(series), lanes))
        local = evaluate(phase.evaluation, lanes, queue, searches.proposal, series, data)
        return step(lanes, queue, local, searches, series, phase.rule(stop))

    return jax.lax.while_loop(lambda searches: searches.running.any(), one_round, searches)


def evaluate(how: Evaluation, lanes: int, queue: Queue, proposal: Array, series: Array, data: Any) -> Quadratic:
    """At each running search's proposal, in the order of the queue."""

    def turn(first: Any, found: Quadratic) -> Quadratic:
        rows = jax.lax.dynamic_slice_in_dim(queue.rows, first, lanes)
        cases = jax.tree.map(lambda array: array if len(array) == 1 else _rows(array, _rows(series, rows)), data)
        given = _rows(proposal, rows), cases
        local = how.quadratic(how.objective, *(in_float32(given) if how.float32 else given))
        return jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new.astype(old.dtype), first, 0), found, local
        )

    shape = len(queue.rows), proposal.shape[1], proposal.shape[1]
    return queue.in_turns(lanes, turn, Quadratic(*(jnp.zeros(shape[:axes], proposal.dtype) for axes in (1, 2, 3))))


def step(lanes: int, queue: Queue, local: Quadratic, searches: Searches, series: Array, rule: Rule) -> Searches:
    """Every running search takes one step, whatever its lane, so no result depends on the company that it keeps."""
    (proposal, state, steps, running), stop = searches, rule.stop

    def turn(first: Any, current: tuple[Array, NewtonState]) -> tuple[Array, NewtonState]:
        rows, own = jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, first, lanes), (queue.rows, local))
        real = first + jnp.arange(lanes) < queue.count
        position, state = jax.tree.map(lambda array: _rows(array, rows), current)
        stepped = jax.vmap(functools.partial(_update, rule))(position, state, own)
        places = jnp.where(real, rows, len(series))
        return jax.tree.map(lambda old, new: old.at[places].set(new, mode="drop"), current, stepped)

    proposal, state = queue.in_turns(lanes, turn, (proposal, state))
    steps += running
    stuck = ~jnp.isfinite(state.value) | (state.damping > STUCK_DAMPING)
    running &= (state.gap >= stop.gap) & ~stuck & (steps < stop.steps)
    if rule.prune is not False:
        met = running & rule.prune & _overtaken(state, proposal, series, rule.box[2])
        state = state._replace(value=jnp.where(met, jnp.inf, state.value), gap=jnp.where(met, 0.0, state.gap))
        running &= ~met
    return Searches(proposal, state, steps, running)


def _rows(array: Array, rows: Array) -> Array:
    return array.at[rows].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _update(rule: Rule, position: Array, state: NewtonState, local: Quadratic) -> tuple[Array, NewtonState]:
    lower, upper, unit = rule.box
    move, state = damped_newton(lower, upper, unit, secant=rule.secant).update(
        local.gradient, state, position, value=local.value, curvature=local.curvature, patient=rule.stop.patient
    )
    # Adding a move to the position rounds, and a bound has to be met exactly.
    slack = 4 * jnp.finfo(position.dtype).eps * jnp.abs(position)
    moved = position + move
    return jnp.where(moved <= lower + slack, lower, jnp.where(moved >= upper - slack, upper, moved)), state


def _overtaken(state: NewtonState, proposal: Array, series: Array, unit: Array) -> Array:
    """Which searches are heading for the minimum that their series' best one has nearly reached."""
    size, own = len(series), jnp.arange(len(series))
    lowest = jax.ops.segment_min(state.value, series, size)[series]
    best = jax.ops.segment_min(jnp.where(state.value == lowest, own, size - 1), series, size)[series]
    apart = proposal - proposal[best]
    rise = (apart[:, :, None] * state.curvature[best] * apart[:, None]).sum(axis=(1, 2)) / 2
    close = (jnp.abs(rise) < _MET_GAP) & (jnp.abs(apart) < _MET_UNITS * unit).all(axis=1)
    return (best != own) & (state.gap[best] < _NEARLY_THERE) & close
