"""A sensitivity analysis."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxur.cli.analyses import common
from jaxur.family import Family
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis, source_name
from jaxur.workflows.sensitivity import Sensitivity

_PLOTTED = 4
_IN_WORDS: dict[Any, str] = {
    "R_eff": "the reproduction number",
    "R_eff min": "the reproduction number's low over time",
    "R_eff max": "its high",
}


def sensitivity_analysis(
    result: Sensitivity, family: Family, options: Any, fixed: Mapping[str, float], level: float
) -> Analysis:
    """A series counts as failed if it has no fit at any setting."""
    fit, grid, estimates = result.fit, result.grid, result.estimates
    succeeded = fit.succeeded.to_numpy().reshape(-1, len(grid))
    keys = ["series", *grid.columns, "status"]
    tables: dict[str, Any] = {"estimates": lambda: result.summary(level)}
    columns = {}
    if succeeded.any() and "r_eff" in fit.derived_names():
        tables["reproduction_number"] = functools.cache(lambda: result.reproduction_number(level))
        r_eff = tables["reproduction_number"]()["r_eff"].to_numpy().reshape(len(fit), -1)
        low, high = np.fmin.reduce(r_eff, axis=1), np.fmax.reduce(r_eff, axis=1)
        columns = {"R_eff min": low, "R_eff max": high} if (high > low).any() else {"R_eff": low}
    others = {name: column for name, column in estimates.drop(columns=keys).items() if "." not in str(name)}
    shown = estimates[keys].assign(**columns, **others)
    tables["sensitivity"] = lambda: shown

    panel = fit.panel.take(np.arange(0, len(fit), len(grid)))
    usable = succeeded.any(axis=1)
    plotted = common.pages_of(panel, usable, _PLOTTED) if usable.any() else {}
    settings = grid.apply(lambda row: ", ".join(f"{name} = {value:g}" for name, value in row.items()), axis=1)
    reasons = np.where(np.repeat(usable, len(grid)), "At " + np.tile(settings, len(panel)) + ": ", "") + fit.message
    varied = [
        f"{common.in_words(name)} is held in turn at {', '.join(f'{x:g}' for x in grid[name].unique())}."
        for name in grid
    ]
    assumptions = [
        text for text in common.assumptions(options, fit) if not ("reporting" in grid and "probability π" in text)
    ]
    return Analysis(
        title=f"{common.model_name(fit.model)} sensitivity analysis of {source_name(panel)}",
        shown=shown,
        findings=_findings(shown, grid, list(columns) or list(others)[:-1], succeeded),
        assumptions=[*varied, *assumptions, *common.held(fixed)],
        tables=tables,
        figures={
            f"How the estimates of {name} move with the assumed {grid.columns[0]}. {note}".strip(): functools.partial(
                sheet_of(result.plot), name, level
            )
            for note, rows in plotted.items()
            for name in panel.names[rows]
        },
        attention=common.attention(fit.panel.names, (~succeeded.ravel(), reasons.to_numpy())).drop_duplicates(),
        failed=int((~usable).sum()),
        total=len(panel),
        about=panel,
        glossary={**family.glossary, **common.GLOSSARY},
    )


def _findings(shown: pd.DataFrame, grid: pd.DataFrame, measures: list[Any], succeeded: np.ndarray) -> list[str]:
    """Medians over the series that were fitted at every setting, so that the settings are compared on the same ones."""
    complete = succeeded.all(axis=1)
    if not complete.any():
        return []
    findings = []
    shown = shown.rename(columns=_IN_WORDS)
    measures = [_IN_WORDS.get(measure, measure) for measure in measures]
    table = shown[np.repeat(complete, len(grid))]
    for name in grid:
        medians = table.groupby(name)[measures].median()
        changes = (
            f"{measure} goes from {column.iloc[0]:.3g} to {column.iloc[-1]:.3g}" for measure, column in medians.items()
        )
        typical = " at the median" * bool(complete.sum() > 1 or grid.shape[1] > 1)
        listed = (", and " if len(measures) == 2 else ", ").join(changes)
        findings.append(f"As {name} rises from {medians.index[0]:g} to {medians.index[-1]:g}, {listed}{typical}.")
    typical = " in a typical series" * bool(complete.sum() > 1)
    spread = np.median(np.ptp(table["log_likelihood"].to_numpy().reshape(-1, len(grid)), axis=1))
    findings.append(
        f"The log-likelihood differs by {spread:.2f} between the settings{typical}."
        + (" That is no ground for choosing among them: it takes outside evidence." if "reporting" in grid else "")
    )
    return findings
