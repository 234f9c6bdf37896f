"""Build a page from text, tables and figures. Everything that comes in is escaped, and nothing is fetched or run."""

import base64
import html
import io
import re
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import TYPE_CHECKING

import pandas as pd

from jaxur.data.wording import plural
from jaxur.presentation.cells import cells, is_numeric, some_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 10_000
_MOST_REASONS = 12
_NAMES_IN_VIEW = 20
_MOST_POINTS = 20_000
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


class Page:
    """Each method appends to the page. An empty box, list or glossary is left out."""

    def __init__(self) -> None:
        self._title = ""
        self._parts: list[str] = []

    def title(self, title: str, subtitle: str) -> None:
        self._title = title
        self._parts.append(f"<header><h1>{_text(title)}</h1><p>{_text(subtitle)}</p></header>")

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{_text(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{_text(text)}</pre>")

    def items(self, lines: Sequence[str]) -> None:
        if lines:
            self._parts.append(f"<ul>{''.join(f'<li>{_text(line)}</li>' for line in lines)}</ul>")

    def box(self, kind: str, heading: str, sentences: Sequence[str]) -> None:
        """`kind` is "finding", "assumed" or "warning"."""
        if sentences:
            paragraphs = "".join(f"<p>{_prose(sentence)}</p>" for sentence in sentences)
            self._parts.append(f'<section class="box {_text(kind)}"><h2>{_text(heading)}</h2>{paragraphs}</section>')

    def tiles(self, counts: Mapping[str, int]) -> None:
        tiles = "".join(f"<div><strong>{count:,}</strong> {_text(name)}</div>" for name, count in counts.items())
        self._parts.append(f'<div class="tiles">{tiles}</div>')

    def table(self, table: pd.DataFrame, caption: str = "") -> None:
        self._parts.append(_table(table, caption))

    def folded_table(self, table: pd.DataFrame, summary: str) -> None:
        rows = plural(len(table), "row")
        if len(table) > _MOST_ROWS:
            rows = f"the first {_MOST_ROWS:,} of {rows}"
        self._parts.append(_folded(f"{summary} ({rows})", _table(table.head(_MOST_ROWS))))

    def glossary(self, terms: Mapping[str, str]) -> None:
        if terms:
            entries = "".join(f"<dt>{_text(term)}</dt><dd>{_text(meaning)}</dd>" for term, meaning in terms.items())
            self._parts.append(_folded("What the columns mean", f"<dl>{entries}</dl>"))

    def concerns(self, reasons: Mapping[str, Sequence[str]]) -> None:
        """Series that need attention, by reason."""
        entries = [
            f"<li><strong>{_prose(reason)}</strong>"
            f"<p>{_text(some_names(names, _NAMES_IN_VIEW))}</p>"
            + (_folded(f"All {len(names):,}", f"<p>{_text(', '.join(names))}</p>") * (len(names) > _NAMES_IN_VIEW))
            + "</li>"
            for reason, names in reasons.items()
        ]
        self.heading("Series that need attention")
        self._parts.append(f'<ul class="concerns">{"".join(entries[:_MOST_REASONS])}</ul>')
        if rest := entries[_MOST_REASONS:]:
            self._parts.append(_folded(f"{len(rest):,} further notes", f'<ul class="concerns">{"".join(rest)}</ul>'))

    def figure(self, figure: "Figure", caption: str) -> None:
        text = _text(caption[:1].upper() + caption[1:])
        image = f'<img alt="{text}" width="{round(96 * figure.get_figwidth())}" src="{_data_url(figure)}">'
        self._parts.append(f"<figure>{image}<figcaption>{text}</figcaption></figure>")

    def extend(self, other: "Page") -> None:
        self._parts += other._parts

    def html(self) -> str:
        style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{_text(self._title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
                *self._parts,
                "</main>\n</body>\n</html>\n",
            ]
        )


def _text(text: object) -> str:
    return html.escape(_UNPRINTABLE.sub("\ufffd", str(text)))


def _prose(text: str) -> str:
    return re.sub("`(jaxur [a-z ]+)`", r"<code>\1</code>", _text(text))


def _folded(summary: str, content: str) -> str:
    return f"<details><summary>{_text(summary)}</summary>{content}</details>"


def _table(table: pd.DataFrame, caption: str = "") -> str:
    heads, columns = [], []
    for name, column in table.items():
        kind = "" if is_numeric(column) else ' class="text"'
        heads.append(f'<th scope="col"{kind}>{_text(name)}</th>')
        columns.append([f"<td{kind}>{_text(cell)}</td>" for cell in cells(column)])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    title = f"<caption>{_text(caption)}</caption>" if caption else ""
    content = f"{title}<thead><tr>{''.join(heads)}</tr></thead><tbody>{rows}</tbody>"
    return f'<div class="table" tabindex="0"><table>{content}</table></div>'


def _data_url(figure: "Figure") -> str:
    """SVG leaves the text to the browser, which has fonts for every script. Crowded marks are smaller as pixels."""
    import matplotlib

    for ax in figure.axes:
        points = [len(line.get_path()) * (1 if line.get_marker() == "None" else 10) for line in ax.lines]
        if sum(points) * len(figure.axes) > _MOST_POINTS:
            for artist in (*ax.lines, *ax.collections):
                artist.set_rasterized(True)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "jaxur"}):
        figure.savefig(text := io.StringIO(), format="svg", dpi=130, metadata={"Date": None})
    content = _UNPRINTABLE.sub("\ufffd", text.getvalue()).encode()
    return f"data:image/svg+xml;base64,{base64.b64encode(content).decode()}"
