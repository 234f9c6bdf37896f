"""Passes over a small grid that take blocks of periods side by side, for an accelerator.

There each period costs several kernel launches. But a pass is linear in its state, so a block is one matrix. A short
loop over those matrices finds the state in which each block begins, and then all blocks run at once.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxur.numerics.backend import matmul, on_cpu, scan

Step = Callable[[Any, Any], tuple[Any, Any]]
Transfers = Float[Array, "block state state"]

_PERIODS, _FEWEST_BLOCKS = 16, 4
# With more, the matrices of a few hundred series would take an H100 longer than the launches that they spare.
_MOST_STATES = 128


def are_worthwhile(length: int, size: int) -> bool:
    """The matrices cost `size` times the arithmetic of a pass."""
    return not on_cpu() and size <= _MOST_STATES and length >= _FEWEST_BLOCKS * _PERIODS and not length % _PERIODS


def filter_in_blocks(advance: Step, first: Array, periods: Any, seen: Bool[Array, " time"]) -> tuple[Any, Transfers]:
    """The outputs of a scan whose step divides its law by `scales`, and each block's matrix under the same division."""

    def from_each_state(block: Any) -> tuple[Array, Array]:
        ends, outputs = jax.vmap(lambda law: scan(advance, law, block))(jnp.eye(len(first), dtype=first.dtype))
        log_likelihoods = jnp.log(outputs.scales).sum(axis=1)
        possible = jnp.isfinite(log_likelihoods)  # From a state near the top, all the mass can leave the grid.
        return jnp.where(possible[:, None], ends, 0.0), jnp.where(possible, log_likelihoods, -jnp.inf)

    def cross(law: Array, block: tuple[Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        ends, log_likelihoods, informative = block
        log_scale = jnp.where(informative, jax.nn.logsumexp(jnp.log(law) + log_likelihoods), 0.0)
        weights = jnp.exp(jnp.log(law) + log_likelihoods - log_scale)
        return matmul(weights, ends), (law, log_scale)

    ends, log_likelihoods = jax.vmap(from_each_state)(_cut(periods))
    laws, log_scales = scan(cross, first, (ends, log_likelihoods, _cut(seen).any(axis=1)))[1]
    outputs = jax.vmap(functools.partial(scan, advance))(laws, _cut(periods))[1]
    return _joined(outputs), ends * jnp.exp(log_likelihoods - log_scales[:, None])[..., None]


def scan_in_blocks(transfers: Transfers, step: Step, start: Any, periods: Any, reverse: bool = False) -> Any:
    """`scan`, where the carry's first array moves by the `transfers` plus a constant, and any others are sums."""
    (state, *sums), structure = jax.tree.flatten(start)

    def run(state: Array, block: Any) -> tuple[list[Array], Any]:
        carry, outputs = scan(
            step, jax.tree.unflatten(structure, [state, *map(jnp.zeros_like, sums)]), block, reverse=reverse
        )
        return jax.tree.leaves(carry), outputs

    def cross(state: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
        return matmul(state, block[0]) + block[1], state

    constants = jax.vmap(run, (None, 0))(jnp.zeros_like(state), _cut(periods))[0][0]
    last, states = scan(cross, state, (transfers.mT if reverse else transfers, constants), reverse=reverse)
    (_, *parts), outputs = jax.vmap(run)(states, _cut(periods))
    totals = [total + part.sum(axis=0) for total, part in zip(sums, parts, strict=True)]
    return jax.tree.unflatten(structure, [last, *totals]), _joined(outputs)


def _cut(paths: Any) -> Any:
    return jax.tree.map(lambda path: path.reshape(-1, _PERIODS, *path.shape[1:]), paths)


def _joined(blocks: Any) -> Any:
    return jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), blocks)
