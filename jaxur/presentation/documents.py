"""An analysis as JSON, and as an HTML page."""

import datetime
import json
import platform
import warnings
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

import jaxur
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.cells import MANY_SERIES, label, overview
from jaxur.presentation.page import Page

_LIBRARIES = "jax", "numpy", "pandas", "numpyro", "matplotlib"
_ROWS_IN_VIEW = MANY_SERIES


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


def as_html(analysis: Analysis, tables: Mapping[str, pd.DataFrame], seed: int) -> str:
    record, page = journal.current(), Page()
    # The plots are drawn first, so that the page can warn of any that failed.
    plots = [_plots(section) for section in analysis.sections]

    page.title(analysis.title, record.read[0] if record.read else "")
    findings = [sentence for section in analysis.sections for sentence in section.findings]
    page.box("finding", "What was found", findings or ["There is no result: the notes below say why."])
    page.box("assumed", "What was assumed", _assumptions(analysis))
    page.box("warning", "Warnings", record.warnings)
    _add_results(page, analysis, plots, tables)

    page.heading("How this page was made")
    page.items(record.read)
    page.code(record.command)
    versions = ", ".join(f"{name} {version}" for name, version in _versions().items())
    page.paragraph(f"Run on {datetime.datetime.now().astimezone():%Y-%m-%d at %H:%M %Z} with seed {seed}: {versions}.")
    return page.html()


def _add_results(page: Page, analysis: Analysis, plots: list[Page], tables: Mapping[str, pd.DataFrame]) -> None:
    for section, drawn in zip(analysis.sections, plots, strict=True):
        crowded = overview(section.shown)
        page.heading(section.title if section is not analysis else "Overview" if crowded else "Results")
        if crowded:
            if "status" in section.shown:
                statuses = section.shown.drop_duplicates(["series", "status"])["status"]
                page.tiles({"series": section.total, **statuses.value_counts().to_dict()})
            page.table(crowded.table, crowded.caption)
        if len(section.shown) <= _ROWS_IN_VIEW:
            page.table(section.shown)
        else:
            page.folded_table(section.shown, "The whole table")
        for name in section.details():
            if name in tables and not tables[name].equals(section.shown):
                page.folded_table(tables[name], f"In detail: {name.replace('_', ' ')}")
        page.glossary({name: text for name, text in section.glossary.items() if name in section.shown})
        if section is analysis and (concerns := _concerns(analysis)):
            page.concerns(concerns)
            if section.figures:
                page.heading("Plots")
        page.extend(drawn)


def _plots(section: Analysis) -> Page:
    page = Page()
    for caption, draw in journal.with_progress("Drawing plots", section.figures.items()):
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # the browser's fonts draw the text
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
