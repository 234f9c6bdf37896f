"""What a kernel does differently on a CPU and on an accelerator."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

_UNROLLED = 8


@contextlib.contextmanager
def usual_promotion() -> Iterator[None]:
    """JAX's default rules for ranks and types, whatever the calling program has set. It also decorates a function."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextlib.contextmanager
def double_precision() -> Iterator[None]:
    """The settings under which jaxur's own programs are traced and run."""
    with jax.enable_x64(True), usual_promotion():
        yield


def default_device() -> Any:
    """What `jax.default_device` has chosen: a device, the name of a platform, or None."""
    config: Any = jax.config
    return config.jax_default_device


def on_cpu() -> bool:
    """Whether the device that will run a kernel is a CPU. That follows `jax.default_device`."""
    chosen = default_device()
    if chosen is None or chosen in jax.local_devices():
        return jax.default_backend() == "cpu"
    return getattr(chosen, "platform", chosen) == "cpu"


def matmul(left: Any, right: Any) -> Array:
    """`left @ right` in full precision. In float32 a GPU would round the factors to ten bits (TF32)."""
    return jax.numpy.matmul(left, right, precision="highest")


def scan(step: Callable[[Any, Any], Any], start: Any, items: Any = None, **options: Any) -> Any:
    """`lax.scan` over time.

    In each round of a loop a GPU launches kernels for the arithmetic, and one more for every array that is carried or
    stored. So there a round takes several steps, and arrays of one shape travel stacked.
    """
    if on_cpu():
        return jax.lax.scan(step, start, items, **options)
    carried, stored = _Stacks(start), []

    def stacked_step(stacks: list[Array], item: Any) -> tuple[list[Array], list[Array]]:
        carry, output = step(carried.unpack(stacks), item)
        stored.append(_Stacks(output))
        return carried.pack(carry), stored[-1].pack(output)

    # A gradient then stores the stacks alone, and not every intermediate result.
    recomputed = jax.checkpoint(stacked_step, prevent_cse=False)
    last, outputs = jax.lax.scan(recomputed, carried.pack(start), items, unroll=_UNROLLED, **options)
    return carried.unpack(last), stored[-1].unpack(outputs, axis=1)


def each_period(function: Callable[..., Any], *paths: Any) -> Any:
    """`vmap`, for a function with a loop. A CPU takes the periods in turn, so that none waits for the slowest."""
    return jax.lax.map(lambda now: function(*now), paths) if on_cpu() else jax.vmap(function)(*paths)


class _Stacks:
    """Which arrays of a tree have the same shape and floating type. The others, and Python numbers, stay alone."""

    def __init__(self, tree: Any) -> None:
        leaves, self._structure = jax.tree.flatten(tree)
        groups: dict[Any, list[int]] = {}
        for index, kind in enumerate(map(jax.typeof, leaves)):
            stacks = jnp.issubdtype(kind.dtype, jnp.floating) and not kind.weak_type
            groups.setdefault((kind.shape, kind.dtype) if stacks else index, []).append(index)
        self._groups = list(groups.values())

    def pack(self, tree: Any) -> list[Array]:
        leaves = jax.tree.leaves(tree)
        return [jnp.stack([leaves[i] for i in group]) if group[1:] else leaves[group[0]] for group in self._groups]

    def unpack(self, stacks: list[Array], axis: int = 0) -> Any:
        leaves: dict[int, Array] = {}
        for group, stack in zip(self._groups, stacks, strict=True):
            leaves.update(zip(group, jnp.unstack(stack, axis=axis) if group[1:] else [stack], strict=True))
        return jax.tree.unflatten(self._structure, [leaves[index] for index in sorted(leaves)])


@custom_vmap
def any_in_batch(condition: Array) -> Array:
    """Under `vmap`, whether the condition holds for any member: one value, so that `lax.cond` runs one branch."""
    return condition.any()


@any_in_batch.def_vmap
def _any_in_batch(size: int, batched: Any, condition: Array) -> tuple[Array, bool]:
    return any_in_batch(condition), False
