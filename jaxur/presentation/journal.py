"""What a run says on standard error, and keeps for its report."""

import contextlib
import re
import shlex
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from jaxur.engine.running.progress import progress_bar
from jaxur.errors import Message

Item = TypeVar("Item")

# Control characters can move the cursor or retitle a terminal, and the others reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


@dataclass
class Journal:
    command: str = "jaxur"
    read: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_journals: list[Journal] = []


def current() -> Journal:
    """Outside a run nothing is kept, so that no warning reaches the page of another."""
    return _journals[-1] if _journals else Journal()


@contextlib.contextmanager
def recording(arguments: Sequence[str]) -> Iterator[None]:
    _journals.append(Journal(printable(shlex.join(["jaxur", *arguments]))))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            yield
    finally:
        _journals.pop()


def say(*lines: str) -> None:
    with contextlib.suppress(OSError):  # nobody is listening, which is no reason to lose the results
        print(*map(printable, lines), sep="\n", file=sys.stderr, flush=True)


def note_reading(description: str, notes: Sequence[str]) -> None:
    notes = list(map(for_the_shell, notes))
    current().read += [description, *notes]
    say(f"Read {description}", *(f"  {note}" for note in notes))


def warn(message: object) -> None:
    text = for_the_shell(message)
    if text not in current().warnings:
        current().warnings.append(text)
        say(f"Warning: {text}")


def with_progress(description: str, items: Collection[Item]) -> Iterator[Item]:
    with progress_bar(description, len(items), None) as advance:
        for item in items:
            yield item
            advance(1)


def printable(text: object) -> str:
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def for_the_shell(message: object) -> str:
    """A message of the library, with flags in place of Python's arguments."""
    return Message.of(message).shell


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    warn(message)
