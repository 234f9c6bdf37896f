"""Compile a lowered program in less time than XLA would take by itself.

On a CPU one thread writes a program's kernels, and a pool compiles them. Each kernel that waits for the pool gets a
compiler of its own, and setting those up is up to a fifth of the work. With a lower priority the writer keeps in step.
"""

import contextlib
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

_LOWER_BY = 12
_LOAD = Path("/proc/loadavg")


def machine_code(lowered: Any, cpu_options: dict[str, Any] | None) -> Any:
    """XLA's pool must have compiled something before, or its threads would inherit that priority."""
    if cpu_options is None or not _machine_is_quiet():
        return lowered.compile(cpu_options)
    # A thread cannot raise its priority again, so this one ends with the job.
    with ThreadPoolExecutor(1, "jaxur-kernels", initializer=_give_way) as writer:
        return writer.submit(lowered.compile, cpu_options).result()


def _machine_is_quiet() -> bool:
    """On a busy machine the writer would give way to other work too. Only Linux has a priority for each thread."""
    with contextlib.suppress(OSError, ValueError, IndexError):
        running = int(_LOAD.read_text().split()[3].partition("/")[0])
        return sys.platform == "linux" and running <= len(os.sched_getaffinity(0))
    return False


def _give_way() -> None:
    with contextlib.suppress(OSError):
        thread = threading.get_native_id()
        os.setpriority(os.PRIO_PROCESS, thread, os.getpriority(os.PRIO_PROCESS, thread) + _LOWER_BY)
