"""Maximise many likelihoods at once. After every step the finished series are dropped and the rest regrouped."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.chunks import compile_chunk, in_background, map_chunks, put, take
from jaxur.engine.damped_newton import NewtonState, damped_newton, initial_state
from jaxur.engine.derivatives import (
    Objective,
    Quadratic,
    differenced_quadratic,
    expected_quadratic,
    observed_quadratic,
    rough_observed_quadratic,
)
from jaxur.engine.optax_search import run_optax
from jaxur.engine.settings import Box, Settings
from jaxur.numerics.backend import on_cpu

# Gaps are in units of log-likelihood. At a gap of 1e-5 the position is 0.005 standard errors from the maximum.
CONVERGED_GAP = 1e-5
_HANDOVER_GAP = 1e-3
_SCORING_STEPS = 30
_STUCK_DAMPING = 1e6
_CHUNKS_A_CALL = 16
# Two searches have met if the better one is this near its minimum, and they aim this close together: both in
# log-likelihood, which is a fifth of a standard error, and in each coordinate's units.
_NEARLY_THERE, _MET_GAP, _MET_UNITS = 0.1, 0.02, 0.1


class Minimum(NamedTuple):
    """Where each search ended, the Hessian there, and the `proposal` that Newton's method would try next."""

    state: NewtonState
    proposal: np.ndarray
    steps: np.ndarray


def minimise(
    objective: Objective, box: Box, starts: np.ndarray, data: Any, to_beat: np.ndarray, settings: Settings
) -> Minimum:
    """Search from `starts` (series, start, coordinate). The result has a row for each, series by series.

    Fisher scoring gets close cheaply. Newton's method confirms the minimum, mostly with its first Hessian. It is
    spared for searches that have settled above another start's value, or above `to_beat`: their value is left infinite.
    An optax optimiser takes the place of both methods, and the Hessian only judges where it ended.
    """
    series, count, size = starts.shape
    start = starts.reshape(-1, size)
    data = take(data, np.repeat(np.arange(series), count)) if count > 1 else data
    steps = np.zeros(len(start), int)
    descend = functools.partial(_descend, objective, box, data, settings, steps, starts=count)
    ahead = start, initial_state(start), data
    newton = objective, box, observed_quadratic, settings.chunk_size
    in_background(compile_chunk, _step_chunks, newton, ahead, _call_size(settings), True)
    everyone = np.ones(len(start), bool)
    if settings.optimizer is not None:
        position, steps[:] = run_optax(objective, box, start, data, settings)
        return descend(observed_quadratic, position, everyone, np.inf, 0)
    if objective.has_quadratic and not objective.scores_in_float32:
        return descend(observed_quadratic, start, everyone, CONVERGED_GAP, settings.max_steps)

    rough = rough_observed_quadratic if objective.has_quadratic else expected_quadratic
    scored = descend(rough, start, everyone, _HANDOVER_GAP, min(_SCORING_STEPS, settings.max_steps - 1))
    settled = scored.state.gap < _HANDOVER_GAP
    values = scored.state.value.reshape(series, count)
    leading = (np.arange(count) == values.argmin(axis=1)[:, None]) & (values < to_beat[:, None])
    position = np.where(settled[:, None], scored.proposal, scored.state.position)
    return descend(observed_quadratic, position, leading.ravel() | ~settled, CONVERGED_GAP, settings.max_steps)


def rough_mode(objective: Any, starts: np.ndarray, data: Any, settings: Settings) -> NewtonState:
    """The best of the modes reached from `starts` (series, start, coordinate), in coordinates without bounds."""
    series, count, size = starts.shape
    box = Box((-np.inf,) * size, (np.inf,) * size, (1.0,) * size)
    data, steps = take(data, np.repeat(np.arange(series), count)), np.zeros(series * count, int)
    state = _descend(
        objective,
        box,
        data,
        settings,
        steps,
        differenced_quadratic,
        starts.reshape(-1, size),
        steps == 0,
        1e-2,
        settings.max_steps,
    ).state
    best = count * np.arange(series) + state.value.reshape(series, count).argmin(axis=1)
    return NewtonState(*(array[best] for array in state))


def _descend(
    objective: Objective,
    box: Box,
    data: Any,
    settings: Settings,
    steps: np.ndarray,
    quadratic: Callable[..., Quadratic],
    position: np.ndarray,
    running: np.ndarray,
    gap: float,
    limit: int,
    starts: int = 1,
) -> Minimum:
    """Step the `running` searches until their gap is below `gap`, or their count in `steps` reaches `limit`.

    Each series has `starts` searches in a row. One that meets a better one ends there, with an infinite value.
    """
    state, position = jax.tree.map(np.array, (initial_state(position), position))
    while running.any():
        rows = np.flatnonzero(running)
        stepped = map_chunks(
            _step_chunks,
            (objective, box, quadratic, settings.chunk_size),
            (position, state, data),
            rows=rows,
            chunk_size=_call_size(settings),
            batched=True,
            advance=settings.advance,
        )
        put((position, state), rows, stepped)
        steps[rows] += 1
        stuck = ~np.isfinite(state.value) | (state.damping > _STUCK_DAMPING)
        running = running & (state.gap >= gap) & ~stuck & (steps < limit)
        if starts > 1:
            met = _overtaken(state, position, np.flatnonzero(running), starts, np.array(box.unit))
            running[met], state.value[met], state.gap[met] = False, np.inf, 0.0
    return Minimum(state, position, steps)


def _overtaken(state: NewtonState, proposal: np.ndarray, rows: np.ndarray, starts: int, unit: np.ndarray) -> np.ndarray:
    """Those of `rows` that are heading for the minimum that their series' best search has nearly reached."""
    first = rows - rows % starts
    best = first + state.value[first[:, None] + np.arange(starts)].argmin(axis=1)
    behind = (best != rows) & (state.gap[best] < _NEARLY_THERE)
    rows, best = rows[behind], best[behind]
    apart = proposal[rows] - proposal[best]
    rise = np.einsum("ni,nij,nj->n", apart, state.curvature[best], apart) / 2
    return rows[(np.abs(rise) < _MET_GAP) & (np.abs(apart) < _MET_UNITS * unit).all(axis=1)]


def _call_size(settings: Settings) -> int:
    """Searches so heavy that they go one at a time are spread over the cores one at a time too."""
    return _CHUNKS_A_CALL * settings.chunk_size if settings.chunk_size > 1 and on_cpu() else settings.chunk_size


def _step_chunks(
    objective: Objective, box: Box, quadratic: Callable[..., Quadratic], size: int, count: Array, *arguments: Any
) -> tuple[Array, NewtonState]:
    """Step the first `count` searches, `size` at a time: small chunks stay in cache, and one call serves several."""
    if not on_cpu():
        return _step(objective, box, quadratic, *arguments)
    # A family's own quadratic takes the series one by one, so padding would only cost.
    own = quadratic is not differenced_quadratic and objective.has_quadratic
    size = 1 if own else min(size, len(arguments[0]))

    def step_chunk(index: Array, searches: Any) -> Any:
        chunk = jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, index * size, size), arguments)
        stepped = _step(objective, box, quadratic, *chunk)
        return jax.tree.map(
            lambda old, new: jax.lax.dynamic_update_slice_in_dim(old, new, index * size, 0), searches, stepped
        )

    return jax.lax.fori_loop(0, -(-count // size), step_chunk, arguments[:2])


def _step(
    objective: Objective, box: Box, quadratic: Callable[..., Quadratic], position: Array, state: NewtonState, data: Any
) -> tuple[Array, NewtonState]:
    lower, upper, unit = box.arrays()
    optimiser = damped_newton(lower, upper, unit, secant=quadratic is expected_quadratic)

    def update(position: Array, state: NewtonState, local: Quadratic) -> tuple[Array, NewtonState]:
        move, state = optimiser.update(local.gradient, state, position, value=local.value, curvature=local.curvature)
        # Adding a move to the position rounds, and a bound has to be met exactly.
        slack = 4 * jnp.finfo(position.dtype).eps * jnp.abs(position)
        moved = position + move
        return jnp.where(moved <= lower + slack, lower, jnp.where(moved >= upper - slack, upper, moved)), state

    return jax.vmap(update)(position, state, quadratic(objective, position, data))
