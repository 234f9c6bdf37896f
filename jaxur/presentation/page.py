"""Build a page from text, tables and figures. Everything that comes in is escaped, and nothing is fetched."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from importlib import resources

import pandas as pd

from jaxur.data.wording import plural
from jaxur.presentation import answer_page
from jaxur.presentation.cells import cells, is_numeric, some_names
from jaxur.presentation.changes import Changes
from jaxur.presentation.chart_data import chart_data
from jaxur.presentation.markup import escaped, folded, prose, scrolling, svg_url
from jaxur.presentation.outlook import Outlook
from jaxur.presentation.sheets.picture import picture, width_of
from jaxur.presentation.sheets.reading import reading
from jaxur.presentation.sheets.sheet import Sheet

_MOST_ROWS, _MOST_PRINTED = 2_000, 60
_SCRIPTS = "saving.js", "tables.js"
_CHART_SCRIPTS = "uplot/uPlot.iife.min.js", "plots.js", "charts.js", "series.js"
_MOST_REASONS = 6
_NAMES_IN_VIEW = 20


class Page:
    """Each method appends to the page. An empty box, list or glossary is left out."""

    def __init__(self) -> None:
        self._title = ""
        self._chart_data = ""
        self._parts: list[str] = []

    def title(self, title: str, concerns: int, own: str | None = None) -> None:
        """The user's `own` title goes above jaxur's."""
        self._title = own or title
        heading = f'<h1 class="own">{escaped(own)}</h1><p>{escaped(title)}</p>' if own else f"<h1>{escaped(title)}</h1>"
        link = f'<a href="#attention">Needs attention: {plural(concerns, "note")}</a>' * bool(concerns)
        self._parts.append(f"<header>{heading}{link}</header>")

    def answer(self, subject: Outlook, whole: Outlook) -> None:
        self._parts.append(answer_page.first_screen(subject, whole))
        self._chart_data = chart_data(subject, whole)

    def changes(self, changes: Changes) -> None:
        revisions = _folded_table(changes.revisions, "The revised counts") if len(changes.revisions) > 1 else ""
        content = f"<h2>Since the last run</h2>{answer_page.listed(changes.facts)}{revisions}"
        self._parts.append(f'<section id="changes" class="box">{content}</section>')

    def series(self, subject: Outlook, whole: Outlook) -> None:
        self._parts.append(answer_page.explorer(subject, whole))

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escaped(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escaped(text)}</p>")

    def stamp(self, text: str) -> None:
        """A line for the first printed page, which may be passed on alone."""
        self._parts.append(f'<p class="stamp note">{escaped(text)}</p>')

    def code(self, text: str) -> None:
        self._parts.append(f"<pre>{escaped(text)}</pre>")

    def items(self, lines: Sequence[str]) -> None:
        if lines:
            self._parts.append(f"<ul>{''.join(f'<li>{escaped(line)}</li>' for line in lines)}</ul>")

    def box(self, kind: str, heading: str, sentences: Sequence[str]) -> None:
        """`kind` is "finding" or "assumed"."""
        if sentences:
            paragraphs = "".join(f"<p>{prose(sentence)}</p>" for sentence in sentences)
            self._parts.append(
                f'<section class="box {escaped(kind)}"><h2>{escaped(heading)}</h2>{paragraphs}</section>'
            )

    def tiles(self, counts: Mapping[str, int]) -> None:
        tiles = "".join(f"<div><strong>{count:,}</strong> {escaped(name)}</div>" for name, count in counts.items())
        self._parts.append(f'<div class="tiles">{tiles}</div>')

    def table(self, table: pd.DataFrame, name: str, captioned: bool = False) -> None:
        self._parts.append(_table(table, name, captioned))

    def summaries(self, tables: Mapping[str, pd.DataFrame]) -> None:
        if tables:
            parts = "".join(f"<div>{_table(table, name, captioned=True)}</div>" for name, table in tables.items())
            self._parts.append(f'<div class="summaries">{parts}</div>')

    def folded_table(self, table: pd.DataFrame, summary: str) -> None:
        self._parts.append(_folded_table(table, summary))

    def glossary(self, terms: Mapping[str, str]) -> None:
        if terms:
            self._parts.append(folded("What the columns mean", answer_page.listed(terms)))

    def concerns(self, warnings: Sequence[str], reasons: Mapping[str, Sequence[str]]) -> None:
        """Warnings about the whole run, and then the series that need attention, by reason."""
        entries = [f"<li>{prose(warning)}</li>" for warning in warnings]
        entries += [
            f"<li><strong>{prose(reason)}</strong>"
            f"<p>{escaped(some_names(names, _NAMES_IN_VIEW))}</p>"
            + (folded(f"All {len(names):,}", f"<p>{escaped(', '.join(names))}</p>") * (len(names) > _NAMES_IN_VIEW))
            + "</li>"
            for reason, names in reasons.items()
        ]
        content = f"<ul>{''.join(entries[:_MOST_REASONS])}</ul>"
        if rest := entries[_MOST_REASONS:]:
            content += folded(plural(len(rest), "further note"), f"<ul>{''.join(rest)}</ul>")
        if entries:
            self._parts.append(
                f'<section id="attention" class="box warning"><h2>Needs attention</h2>{content}</section>'
            )

    def figure(self, sheet: Sheet, caption: str) -> None:
        """A wide figure scrolls on a phone, where it would otherwise shrink until nothing can be read."""
        text, width, data = caption[:1].upper() + caption[1:], width_of(sheet), reading(sheet)
        alt = escaped(f"Plot. {data.description or text}")
        image = f'<img alt="{alt}" width="{width}" style="--width:{width}px" src="{svg_url(picture(sheet))}">'
        summary = "The plot's data" + ", from the end of each panel" * data.is_cut
        table = f'<div class="plotted">{_folded_table(data.table, summary)}</div>' * (not data.table.empty)
        self._parts.append(
            f"<figure>{scrolling(image, text, 'image')}<figcaption>{escaped(text)}</figcaption></figure>{table}"
        )

    def extend(self, other: "Page", summary: str = "") -> None:
        """With a `summary`, the other page is folded away under it."""
        self._parts += [folded(summary, "".join(other._parts))] if summary and other._parts else other._parts

    def html(self) -> str:
        """The page's policy lets only its own script run, which it knows by its hash."""
        style, script, data = _asset("style.css") + _asset("print.css"), "\n".join(map(_asset, _SCRIPTS)), ""
        if self._chart_data:
            script += f"\n/*\n{_asset('uplot/LICENSE')}\n*/\n" + "\n".join(map(_asset, _CHART_SCRIPTS))
            style = f"{_asset('uplot/uPlot.min.css')}\n{style}"
            data = f'<script id="data" type="application/json">{self._chart_data}</script>\n'
        script = f'"use strict";\n{script}'
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
        return "\n".join(
            [
                '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
                f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
                '<meta name="viewport" content="width=device-width, initial-scale=1">',
                f"<title>{escaped(self._title)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
                *self._parts,
                f"</main>\n{data}<script>{script}</script>\n</body>\n</html>\n",
            ]
        )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(f"assets/{name}").read_text(encoding="utf-8")


def _folded_table(table: pd.DataFrame, summary: str) -> str:
    rows = plural(len(table), "row")
    if len(table) > _MOST_ROWS:
        rows = f"the first {_MOST_ROWS:,} of {rows}"
    return folded(f"{summary} ({rows})", _table(table.head(_MOST_ROWS), summary), len(table) <= _MOST_PRINTED)


def _table(table: pd.DataFrame, title: str, captioned: bool = False) -> str:
    if table.empty:
        return ""
    heads, columns = [], []
    for name, column in table.items():
        kind = "" if is_numeric(column) or column.dtype.kind == "M" else ' class="text"'
        heads.append(f'<th scope="col"{kind}>{escaped(name)}</th>')
        columns.append([f"<td{kind}>{escaped(cell)}</td>" for cell in cells(column)])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    caption = f"<caption>{escaped(title)}</caption>" * captioned
    content = f"{caption}<thead><tr>{''.join(heads)}</tr></thead><tbody>{rows}</tbody>"
    return scrolling(f"<table>{content}</table>", title)
