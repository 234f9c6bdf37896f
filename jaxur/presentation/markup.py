"""Text and figures made safe for a page."""

import base64
import html
import re

_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: object) -> str:
    return _UNPRINTABLE.sub("\ufffd", str(text))


def escaped(text: object) -> str:
    return html.escape(printable(text))


def prose(text: str) -> str:
    return re.sub("`(jaxur [a-z ]+)`", r"<code>\1</code>", escaped(text))


def folded(summary: str, content: str, printed: bool = True) -> str:
    return f"<details{' class=long' * (not printed)}><summary>{escaped(summary)}</summary>{content}</details>"


def scrolling(content: str, name: str, kind: str = "table") -> str:
    """A frame for what may be too large for the screen. It takes the focus, so that keys can scroll it."""
    return f'<div class="{kind}" tabindex="0" role="group" aria-label="{escaped(name)}">{content}</div>'


def svg_url(svg: str) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(printable(svg).encode()).decode()}"
