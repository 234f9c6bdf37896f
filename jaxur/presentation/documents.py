"""An analysis as JSON, and as an HTML page."""

import datetime
import json
import platform
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import jaxur
from jaxur.data.neighbours import Neighbours
from jaxur.data.wording import listing, quoted
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.answer import Answer
from jaxur.presentation.answer_page import method
from jaxur.presentation.cells import MANY_SERIES, label, overview
from jaxur.presentation.changes import changes
from jaxur.presentation.headline import InHeadline, in_one_line
from jaxur.presentation.outlook import Outlook, subject_of
from jaxur.presentation.page import Page

if TYPE_CHECKING:
    from jaxur.presentation.sheets.sheet import Sheet

_LIBRARIES = "jax", "numpy", "pandas", "numpyro", "matplotlib"
_ROWS_AFTER_AN_ANSWER = 20


def as_json(analysis: Analysis, tables: Mapping[str, pd.DataFrame], seed: int) -> str:
    record = journal.current()
    document = {
        "title": analysis.title,
        "findings": [sentence for section in analysis.sections for sentence in section.findings],
        "assumptions": _assumptions(analysis),
        "warnings": record.warnings,
        "attention": [{"series": x, "reason": reason} for reason, names in analysis.concerns().items() for x in names],
        "total": int(analysis.total),
        "failed": int(analysis.failed),
        "summary": _records(analysis.shown),
        "tables": {name: _records(table) for name, table in tables.items()},
        "read": record.read,
        "command": record.command,
        "seed": seed,
        "versions": _versions(),
    }
    return json.dumps(document, allow_nan=False) + "\n"


def as_html(
    analysis: Analysis, tables: Mapping[str, pd.DataFrame], seed: int, title: str | None = None, **given: Any
) -> str:
    """The answer comes first. Without one, the findings and the first plot do. `given` holds fields of the answer."""
    record, page = journal.current(), Page()
    # The answer and the plots are made first, so that the page can warn of any that failed.
    answer = analysis.answered()
    figures = [list(section.figures.items()) for section in analysis.sections]
    leading = _plots([figures[0].pop(0)] if figures[0] and not answer else [])
    plots = list(map(_plots, figures))
    findings = [sentence for section in analysis.sections for sentence in section.findings]
    summaries = {name: table for section in analysis.sections for name, table in section.summaries.items()}
    concerns, reading = _concerns(analysis), []
    if "places" in given:
        _warn_of_unmapped(answer, given["places"])

    page.title(analysis.title, len(record.warnings) + len(concerns), title)
    made = f"{datetime.datetime.now().astimezone():%Y-%m-%d at %H:%M %Z}"
    page.stamp(f"Made by jaxur {jaxur.__version__} on {made}." + "".join(f" Data: {x}." for x in record.read[:1]))
    if answer:
        whole = Outlook(replace(answer, **given))
        subject = subject_of(whole)
        page.answer(subject, whole)
        if changed := changes(subject, whole):
            page.changes(changed)
        page.concerns(record.warnings, concerns)
        page.series(subject, whole)
        page.box("finding", "What else was found", [text for text in findings if not isinstance(text, InHeadline)])
        page.summaries(summaries)
        reading = method(subject, whole)
    else:
        if analysis.about is not None:
            about = replace(Answer.of_reports(analysis.about), **given)
            page.paragraph(in_one_line(Outlook(about)))
        page.box("finding", "What was found", findings or ["There is no result: the notes below say why."])
        page.summaries(summaries)
        page.extend(leading)
        page.concerns(record.warnings, concerns)
    page.box("assumed", "What was assumed", [*_assumptions(analysis), *reading])
    for section, drawn in zip(analysis.sections, plots, strict=True):
        _add_section(page, section, "Results" if section is analysis else section.title, tables, brief=bool(answer))
        page.extend(drawn, "Plots")

    page.heading("How this page was made")
    page.items(record.read)
    page.code(record.command)
    versions = ", ".join(f"{name} {version}" for name, version in _versions().items())
    page.paragraph(f"Run on {made} with seed {seed}: {versions}.")
    return page.html()


def _add_section(page: Page, section: Analysis, title: str, tables: Mapping[str, pd.DataFrame], brief: bool) -> None:
    shown, elsewhere = section.for_readers(), [part.shown for part in section.sections]
    details = {name: tables[name] for name in section.details() if name in tables}
    details = {name: table for name, table in details.items() if not any(table.equals(x) for x in elsewhere)}
    if shown.empty and not (section.figures or any(map(len, details.values()))):
        return
    page.heading(title)
    if crowded := overview(shown):
        if "status" in shown:
            statuses = shown.drop_duplicates(["series", "status"])["status"]
            page.tiles({"series": section.total, **statuses.value_counts().to_dict()})
        page.table(crowded.table, crowded.caption, captioned=True)
    if len(shown) <= (_ROWS_AFTER_AN_ANSWER if brief else MANY_SERIES):
        page.table(shown, title)
    else:
        page.folded_table(shown, "The whole table")
    for name, table in details.items():
        page.folded_table(table, f"In detail: {name.replace('_', ' ')}")
    columns = {name for table in (shown, *details.values()) for name in table}
    page.glossary({name: text for name, text in section.glossary.items() if name in columns})


def _warn_of_unmapped(answer: Answer | None, places: Neighbours) -> None:
    if answer is None or len(answer.reported) == 1:
        journal.warn(f"The page has no table of series, so it has no use for the map {places.origin}.")
        return
    panel = answer.reported
    labels, rows = places.best_match(panel.names)
    lacking = ~np.isin(np.arange(len(panel)), rows) & ~panel.is_total
    if lacking.any():
        example = labels[0] if (rows >= 0).any() else places.names[0]
        journal.warn(
            f"{places.origin} has no outline for {listing(panel.names[lacking])}. "
            f"It names its places like {quoted(example)}, and the series need the same names."
        )


def _plots(figures: Sequence[tuple[str, Callable[[], "Sheet"]]]) -> Page:
    page = Page()
    for caption, draw in journal.with_progress("Drawing plots", figures):
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                page.figure(draw(), caption)
        except Exception as error:  # one plot is not worth the whole analysis
            journal.warn(f"A plot could not be drawn ({caption.partition('.')[0]}): {error}")
    return page


def _concerns(analysis: Analysis) -> dict[str, list[str]]:
    return {journal.for_the_shell(reason): names for reason, names in analysis.concerns().items()}


def _assumptions(analysis: Analysis) -> list[str]:
    return list(dict.fromkeys(sentence for section in analysis.sections for sentence in section.assumptions))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    names, columns = list(map(str, table.columns)), [_plain(column) for _, column in table.items()]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _plain(column: pd.Series) -> list[Any]:
    """JSON has no NaN and no infinity, so both become null."""
    if column.dtype.kind in "fiub":
        known = np.isfinite(column.to_numpy(float, na_value=np.nan))
        return [value if good else None for value, good in zip(column.tolist(), known, strict=True)]
    codes, values = pd.factorize(column)
    labels = [*map(label, values), None]
    return [labels[code] for code in codes]


def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in _LIBRARIES}
    return {"jaxur": jaxur.__version__, "Python": platform.python_version(), **libraries}
