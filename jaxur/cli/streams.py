"""Standard output that survives a reader who leaves, and a code page without Greek letters."""

import codecs
import errno
import io
import os
import sys
import unicodedata

from jaxur.engine.running.progress import bars_hidden

_SPELT_OUT = "jaxur-spelt-out"
_SIGNS = {"−": "-", "–": "-", "…": "...", "×": "x", "≥": ">=", "≤": "<=", "λ": "lambda"}


@bars_hidden()
def write(content: str | bytes) -> bool:
    """Whether the reader was still there. Bytes, such as a CSV file's, pass as they are in any code page."""
    try:
        if isinstance(content, bytes) and hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.write(content)
        else:
            text, encoding = content.decode() if isinstance(content, bytes) else content, sys.stdout.encoding or "utf-8"
            sys.stdout.write(text.encode(encoding, _SPELT_OUT).decode(encoding))
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # the second is how Windows tells of a closed pipe
            raise OSError(error.errno, error.strerror, "Standard output") from None
        give_up_output()
        return False
    return True


def give_up_output() -> None:
    """Otherwise Python complains as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def tolerate_any_text() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELT_OUT)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if "α" <= character <= "ω":
        return unicodedata.name(character).split()[-1].lower()
    return character.encode("ascii", "backslashreplace").decode()


codecs.register_error(_SPELT_OUT, _spell_out)
