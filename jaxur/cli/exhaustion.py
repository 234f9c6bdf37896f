"""Tell when a command has run out of memory, even where a library ends the process without raising anything.

OpenBLAS calls `exit(1)` or interrupts the process when it is refused memory, and XLA aborts. The system refuses only
under a limit such as `ulimit -v`. So under one the command runs in a child process, and the parent explains its end.
"""

import contextlib
import os
import re
import signal
import sys
import threading
from pathlib import Path

from jaxur.cli import exits

ADVICE = (
    "There is not enough memory. Ask for fewer series, periods or draws at a time, or use fewer threads with "
    "JAXUR_CORES=1 and OPENBLAS_NUM_THREADS=1. If ulimit or a job scheduler sets a limit, raise it."
)
_SYMPTOMS = re.compile(
    "RESOURCE_EXHAUSTED|out of memory|cannot allocate memory|bad_alloc|failed to map segment|can't start new thread"
    "|failed to launch worker thread|failed to materialize symbols",
    re.IGNORECASE,
)
_STOPPING = signal.SIGINT, signal.SIGTERM
_to_parent: list[int] = []


def is_exhaustion(error: BaseException | None) -> bool:
    if error is None:
        return False
    return isinstance(error, MemoryError) or bool(_SYMPTOMS.search(str(error))) or is_exhaustion(error.__cause__)


def supervise() -> None:
    """Under a limit, only the child returns from this. Call it before any thread starts."""
    if not _memory_is_limited():
        return
    (hearing, telling), (lifeline, held) = os.pipe(), os.pipe()
    if child := os.fork():
        os.close(telling)
        os._exit(_outcome(child, hearing))
    os.close(held)
    _to_parent.append(telling)
    threading.Thread(target=_end_with_parent, args=(lifeline,), name="jaxur-lifeline", daemon=True).start()


def supervised() -> bool:
    return bool(_to_parent)


def ended_by_itself(code: int) -> None:
    for pipe in _to_parent:
        os.write(pipe, bytes([code]))


def _memory_is_limited() -> bool:
    if sys.platform != "linux":
        return False
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    with contextlib.suppress(OSError):
        if Path("/proc/sys/vm/overcommit_memory").read_text().strip() == "2":
            return True
    return any(limit != resource.RLIM_INFINITY for limit in limits)


def _outcome(child: int, hearing: int) -> int:
    stops = []

    def pass_on(number: int, _: object) -> None:
        stops.append(number)
        os.kill(child, number)

    for number in _STOPPING:
        signal.signal(number, pass_on)
    os.waitpid(child, 0)
    if stops:
        print("Interrupted.", file=sys.stderr, flush=True)
        return 128 + stops[0]
    if told := os.read(hearing, 1):
        return told[0]
    print(f"Error: A library ended the process under a limit on memory. {ADVICE}", file=sys.stderr, flush=True)
    return exits.SYSTEM_REFUSED


def _end_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(exits.INTERRUPTED)
