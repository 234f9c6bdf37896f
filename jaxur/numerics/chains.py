"""Poisson counts whose means follow from the counts before them.

On an accelerator each step costs launches, and each round of a sampler's loop a wait too. So there a step makes its
attempts side by side, and the chain is cut into blocks that run side by side. A block starts where the one before it
ended in the last pass, until no start changes. A chain that forgets its past needs few passes. The draws are the same.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxur.numerics.backend import on_cpu, scan
from jaxur.numerics.samplers import ATTEMPTS, REFUSED, poisson_after

_BLOCK = 64


def poisson_chain(
    keys: PRNGKeyArray,
    mean_of: Callable[[Array, Any], Array],
    after: Callable[[Array, Array, Any], Array],
    start: Array,
    items: Any,
) -> Array:
    """A count for each key, drawn around `mean_of(state, item)`. The state then becomes `after(state, count, item)`."""

    def step(state: Array, now: tuple[Array, Any, Array | None]) -> tuple[Array, Array]:
        count = poisson_after(now[0], mean_of(state, now[1]), now[2])
        return after(state, count, now[1]), count

    if on_cpu():
        return scan(step, start, (keys, items, None))[1]
    length, size = len(keys), min(len(keys), _BLOCK)
    places = jnp.arange(length + -length % size).reshape(-1, size).clip(max=length - 1)
    blocks = jax.tree.map(lambda path: path[places], (keys, items))

    def run(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        starts, tried, *_ = state
        ends, counts = jax.vmap(lambda first, block: scan(step, first, block))(starts, (*blocks, tried[places]))
        following, counts = jnp.concatenate([starts[:1], ends[:-1]]), counts.ravel()[:length]
        settled, refused = jnp.array_equal(following, starts, equal_nan=True), counts == REFUSED
        tried = tried.at[refused.argmax()].add((settled * ATTEMPTS).astype(tried.dtype))
        return following, tried, counts, ~settled | refused.any()

    first = jnp.full(len(places), start), jnp.zeros(length, jnp.uint32), jnp.zeros(length, start.dtype), jnp.array(True)
    return jax.lax.while_loop(lambda state: state[3], run, first)[2]
