"""The `jaxur` script, and `python -m jaxur`."""

import atexit
import contextlib
import os
import sys

from jaxur.cli import main


def script() -> None:
    """Once all other exit handlers have run, it spares the unloading of libraries: a twentieth of a short command."""
    codes: list[int] = []
    atexit.register(_end, codes)
    try:
        main()
    except SystemExit as stop:
        codes += [stop.code] if isinstance(stop.code, int) else []
        raise


def _end(codes: list[int]) -> None:
    with contextlib.suppress(OSError, ValueError):  # Python then ends as usual, and says what went wrong.
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
        if codes:
            os._exit(codes[0])


if __name__ == "__main__":
    script()
