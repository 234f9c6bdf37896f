"""Search with any optax optimiser, in coordinates that have no bounds."""

from collections.abc import Hashable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import map_chunks, put
from jaxur.engine.running.devices import steered_on_device
from jaxur.engine.search.damped_newton import STUCK_DAMPING, NewtonState
from jaxur.engine.search.settings import Box, Settings

# Where the host steers, it drops the finished series this often.
_OPTAX_STEPS_AT_ONCE = 25
_NEWTON_GAP = 1e-7


class Objective(Hashable, Protocol):
    def log_likelihood(self, position: Array, data: Any) -> Array: ...


def run_optax(
    objective: Objective, box: Box, start: np.ndarray, data: Any, settings: Settings
) -> tuple[np.ndarray, np.ndarray]:
    """The best position that each series reached, and the number of steps that it took."""
    search = map_chunks(_begin_optax, (box, settings.optimizer), (start,), chunk_size=settings.chunk_size)
    at_once = settings.max_steps if steered_on_device() else _OPTAX_STEPS_AT_ONCE
    static, arguments = (objective, box, settings.optimizer), (search, np.array([[at_once, settings.max_steps]]), data)
    while (rows := np.flatnonzero(~search.settled)).size:
        stepped = map_chunks(
            _optax_steps, static, arguments, chunk_size=settings.chunk_size, rows=rows, advance=settings.advance
        )
        put(search, rows, stepped)
    return search.best, search.steps


def with_derivatives(position: Array, value: Array, gradient: Array, information: Array, tolerance: float) -> Array:
    """`value`, which was found at `position` by a search of its own, with derivatives that an optimiser can follow.

    They are approximate, so no optimiser could drive the gradient to 0. It is 0 once it promises under `tolerance`.
    """
    gradient = jnp.where((gradient**2 / jnp.diag(information)).sum() < tolerance, 0, gradient)
    move = position - jax.lax.stop_gradient(position)
    return value + move @ (gradient - information @ move / 2)


class _OptaxSearch(NamedTuple):
    free: Any
    state: Any
    best: Any
    best_value: Any
    steps: Any
    settled: Any


def _begin_optax(box: Box, optimizer: Any, start: Array) -> _OptaxSearch:
    lower, upper, _ = box.arrays()
    inset = np.minimum(1e-4, (upper - lower) / 2)
    inside = jnp.clip(start, lower + inset, upper - inset)
    free = box.unconstrain(inside)
    return _OptaxSearch(
        free, optimizer.init(free), inside, jnp.array(jnp.inf, float), jnp.array(0, int), jnp.array(False)
    )


def _optax_steps(
    objective: Objective, box: Box, optimizer: Any, search: _OptaxSearch, limits: Array, data: Any
) -> _OptaxSearch:
    import optax

    at_once, max_steps = limits

    def loss(free: Array) -> Array:
        value = -objective.log_likelihood(box.constrain(free), data)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    def step(search: _OptaxSearch) -> _OptaxSearch:
        value, gradient = jax.value_and_grad(loss)(search.free)
        extra = {"curvature": jax.hessian(loss)(search.free)} if _newton_states(search.state) else {}
        move, state = optax.with_extra_args_support(optimizer).update(
            gradient, search.state, search.free, value=value, grad=gradient, value_fn=loss, **extra
        )
        best = jnp.where(value < search.best_value, box.constrain(search.free), search.best)
        settled = ~(jnp.abs(gradient).max() > 1e-5)
        for newton in _newton_states(state):  # It goes back on a bad step, so the gradient there says nothing.
            settled = (newton.gap < _NEWTON_GAP) | (newton.damping > STUCK_DAMPING)
        settled |= search.steps + 1 >= max_steps
        best_value = jnp.minimum(value, search.best_value)
        return _OptaxSearch(search.free + move, state, best, best_value, search.steps + 1, settled)

    pause = search.steps + at_once
    return jax.lax.while_loop(lambda search: ~search.settled & (search.steps < pause), step, search)


def _newton_states(state: Any) -> list[NewtonState]:
    """Those of `damped_newton`, alone or in a chain. It is the one optimiser that needs the Hessian."""
    parts = jax.tree.leaves(state, lambda part: isinstance(part, NewtonState))
    return [part for part in parts if isinstance(part, NewtonState)]
