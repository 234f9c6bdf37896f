"""Keep a program within a device's free memory, by running fewer series side by side."""

import math
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import jax

Result = TypeVar("Result")

# Two calls may be in flight on a device, and the allocator needs slack.
_SHARE_OF_MEMORY = 0.4
_most_that_fits: dict[Hashable, int] = {}
_OWN_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


class _NoRoom(MemoryError):
    def __init__(self, load: float) -> None:
        self.halvings = math.ceil(math.log2(load))


def out_of_memory(error: BaseException) -> bool:
    exhausted = "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
    return isinstance(error, MemoryError) or (isinstance(error, jax.errors.JaxRuntimeError) and exhausted)


def within_memory(key: Hashable, width: int, attempt: Callable[[int], Result]) -> Result:
    """`attempt(width)`, with the width halved until memory holds it. Later calls with this `key` start from there."""
    while True:
        width = min(width, _most_that_fits.get(key, width))
        try:
            return attempt(width)
        except Exception as error:
            if width == 1 or not out_of_memory(error):
                raise
            _most_that_fits[key] = max(width >> (error.halvings if isinstance(error, _NoRoom) else 1), 1)


def require_room(program: Any, device: Any, width: int) -> None:
    """Inside `within_memory`, refuse a program before it runs. A single series is always tried."""
    if width > 1 and (load := memory_load(program, device)) > 1:
        raise _NoRoom(load)


def memory_load(program: Any, device: Any) -> float:
    """What a compiled program needs, as a multiple of what one call may take. It is 0 where either is unknown."""
    statistics = device.memory_stats() or {}
    needs = program.memory_analysis() if statistics.get("bytes_limit") else None
    if needs is None:
        return 0.0
    free = max(statistics["bytes_limit"] - statistics.get("bytes_in_use", 0), 1)
    return (needs.temp_size_in_bytes + needs.output_size_in_bytes) / (_SHARE_OF_MEMORY * free)


def short_of_maps() -> bool:
    """Whether the process has taken half of the memory maps that Linux allows it, often 65,530.

    Each kernel of a CPU program takes three, and a large program has hundreds. Without any left, XLA crashes.
    """
    try:
        return 2 * _OWN_MAPS.read_bytes().count(b"\n") > int(_MOST_MAPS.read_text())
    except (OSError, ValueError):
        return False
