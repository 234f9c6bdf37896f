"""What only a process of jaxur's own may change: caches, streams, signals and the garbage collector."""

import contextlib
import gc
import os
import signal
import socket
import sys
import threading
from typing import NoReturn

from jaxur.cli import exhaustion, exits, files, streams
from jaxur.cli.help import HELP_FLAGS
from jaxur.presentation import journal

_SHOW_CURSOR = "\x1b[?25h"


def prepare() -> None:
    exhaustion.supervise()
    # Imports make half a million objects and little garbage, and collecting at the usual pace slows them by a sixth.
    gc.set_threshold(1_000_000, 20, 20)
    # OpenBLAS' idle threads would spin for a tenth of a second when it loads, and after every product.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    streams.tolerate_any_text()
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        _stop_promptly()
    if set(HELP_FLAGS).isdisjoint(sys.argv):
        _choose_caches()


def leave(code: int) -> NoReturn:
    exhaustion.ended_by_itself(code)
    gc.freeze()  # spares the last collection, which would visit every object
    sys.exit(code)


def _choose_caches() -> None:
    import platformdirs

    folder = platformdirs.user_cache_path("jaxur")
    os.environ.setdefault("JAXUR_PROGRAM_CACHE", str(folder / "programs"))


def _stop_promptly() -> None:
    """Python handles a signal only once compiled code returns, which can take minutes. A thread hears of it at once."""
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.detach())
    stopping = signal.SIGINT, signal.SIGTERM
    for number in stopping:
        signal.signal(number, lambda *_: None)

    def watch() -> None:
        while (number := listener.recv(1)[0]) not in stopping:
            pass
        with contextlib.suppress(OSError):
            files.discard_drafts()
            if os.isatty(2):
                print(_SHOW_CURSOR, file=sys.__stderr__)  # a progress bar hides it
        if not exhaustion.supervised():  # Only the parent can tell a user's signal from a library's.
            journal.say("Interrupted.")
        os._exit(exits.INTERRUPTED if number == signal.SIGINT else 128 + number)

    threading.Thread(target=watch, name="jaxur-signals", daemon=True).start()
