"""Under a limit on memory, in a process of its own, with a command that fails as the libraries do."""

import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")

COMMAND = """
import ctypes, os, resource, signal, sys, time
from jaxur.cli import app

resource.setrlimit(resource.RLIMIT_AS, (2**36, 2**36))

def starved_blas():
    import numpy as np

    matrix = np.ones((300, 300))
    pages = int(open("/proc/self/statm").read().split()[0])
    resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 2**22,) * 2)
    matrix @ matrix

def build(_):
    {}

app.build = build
app.main()
"""


def start(action):
    command = [sys.executable, "-c", COMMAND.format(action)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize(
    "action",
    [
        "starved_blas()",
        "ctypes.CDLL(None).exit(1)",
        "signal.raise_signal(signal.SIGINT); time.sleep(60)",
        "bytes(2**37)",
        "raise ImportError('libxla.so: failed to map segment from shared object')",
    ],
)
def test_running_out_of_memory_gives_code_4_and_advice(action):
    process = start(action)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 4
    assert "not enough memory" in said and "Interrupted" not in said


def test_other_endings_keep_their_codes():
    failed, waiting = start("sys.exit(1)"), start("print(flush=True); time.sleep(60)")
    waiting.stdout.readline()
    waiting.send_signal(signal.SIGTERM)
    assert [process.communicate(timeout=60)[1] for process in (failed, waiting)] == ["", "Interrupted.\n"]
    assert (failed.returncode, waiting.returncode) == (1, 143)
