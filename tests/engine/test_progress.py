import io
import sys
import threading

import pytest

from jaxur.engine.running import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.working = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        written = super().write(text)
        if "Working" in text:
            self.working.set()
        return written


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")

    def attach():
        monkeypatch.setattr(sys, "stderr", screen := Terminal())
        return screen

    return attach


def test_quick_work_shows_nothing(terminal, monkeypatch):
    screen = terminal()
    monkeypatch.setattr(progress, "PATIENCE", 600)
    with progress.if_slow("Working"), progress.beneath_other_bars("Compiling"):
        pass
    assert not screen.getvalue()


def test_slow_work_says_what_it_is_doing_and_restores_the_terminal(terminal, monkeypatch):
    screen = terminal()
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.if_slow("Working"):
        assert screen.working.wait(60)
        with progress.progress_bar("Fitting", 2, None), progress.beneath_other_bars("Compiling"):
            print("A warning", file=sys.stderr)
        with progress.bars_hidden():
            assert sys.stderr is screen
    assert all(words in screen.getvalue() for words in ("Fitting", "Compiling", "A warning"))
    assert sys.stderr is screen
    assert screen.getvalue().count("\x1b[?25l") == screen.getvalue().count("\x1b[?25h")  # the cursor is shown again


def test_a_file_gets_no_bar(capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.if_slow("Working"), progress.progress_bar("Fitting", 2, None):
        pass
    assert not capsys.readouterr().err
