"""The cores and devices at hand, and how much they hold."""

import os
from typing import Any

import jax

from jaxur.errors import InputError

# Two chunks are in flight on each device, and the allocator needs slack.
_SHARE_OF_MEMORY = 0.4
_limits: dict[str, int] = {}


def cores() -> int:
    """Those that this process may use, unless JAXUR_CORES or its Dask worker has fewer."""
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = os.environ.get("JAXUR_CORES") or str(_limits.get("cores", available))
    if not wanted.isdecimal() or not int(wanted):
        raise InputError(f"JAXUR_CORES is {wanted!r}; it must be a whole number of 1 or more.")
    return min(int(wanted), available)


def limit_cores(count: int) -> None:
    _limits["cores"] = count


def out_of_memory(error: BaseException) -> bool:
    exhausted = "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
    return isinstance(error, MemoryError) or (isinstance(error, jax.errors.JaxRuntimeError) and exhausted)


def memory_load(program: Any, device: Any) -> float:
    """What a compiled program needs, as a multiple of what one chunk may take. It is 0 where either is unknown."""
    limit = (device.memory_stats() or {}).get("bytes_limit")
    needs = program.memory_analysis() if limit and hasattr(program, "memory_analysis") else None
    if needs is None or not limit:
        return 0.0
    total = needs.temp_size_in_bytes + needs.argument_size_in_bytes + needs.output_size_in_bytes
    return total / (_SHARE_OF_MEMORY * limit)
