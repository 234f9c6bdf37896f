"""What a kernel does differently on a CPU and on an accelerator."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array
from jax.custom_batching import custom_vmap

_UNROLLED = 4


def on_cpu() -> bool:
    """Whether the device that will run a kernel is a CPU. That follows `jax.default_device`."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or chosen in jax.local_devices():
        return jax.default_backend() == "cpu"
    return getattr(chosen, "platform", chosen) == "cpu"


def scan(step: Callable[[Any, Any], Any], start: Any, items: Any = None, **options: Any) -> Any:
    """`lax.scan` over time. A GPU launches kernels in each round of a loop, so there a round takes several steps."""
    return jax.lax.scan(step, start, items, unroll=1 if on_cpu() else _UNROLLED, **options)


@custom_vmap
def any_in_batch(condition: Array) -> Array:
    """Under `vmap`, whether the condition holds for any member: one value, so that `lax.cond` runs one branch."""
    return condition.any()


@any_in_batch.def_vmap
def _any_in_batch(size: int, batched: Any, condition: Array) -> tuple[Array, bool]:
    return any_in_batch(condition), False
