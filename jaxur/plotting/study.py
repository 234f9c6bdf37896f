"""The performance of estimators in a simulation study."""

import itertools

import pandas as pd

from jaxur.errors import InputError
from jaxur.presentation.sheets.sheet import PALETTE, Sheet, short

_MEASURES = {"bias": "Bias", "rmse": "Root mean squared error", "coverage": "Coverage", "failure_rate": "Failure rate"}


def plot_study(table: pd.DataFrame, measure: str, level: float) -> Sheet:
    if measure not in _MEASURES:
        raise InputError(f"measure is {measure!r}; it must be one of {', '.join(_MEASURES)}.")
    scenarios, estimators = pd.Index(table["scenario"].unique()), table["estimator"].unique()
    groups, title = table.groupby("parameter", sort=False), f"{_MEASURES[measure]}, with 95% Monte Carlo intervals"
    sheet = Sheet.of(title, groups.ngroups, min(groups.ngroups, 3), (3.6, 2.8))
    for pane, (name, rows) in zip(sheet.panes, groups, strict=True):
        pane.title, pane.names = short(name), list(map(short, scenarios))
        pane.level(level if measure == "coverage" else 0)
        for k, (estimator, colour, marker) in enumerate(
            zip(estimators, itertools.cycle(PALETTE), itertools.cycle("os^Dv"))
        ):
            own = rows[rows["estimator"] == estimator]
            place = scenarios.get_indexer(own["scenario"]) + 0.6 * ((k + 0.5) / len(estimators) - 0.5)
            errors = 1.96 * own[f"{measure}_mcse"]
            pane.ranges(place, own[measure] - errors, own[measure] + errors, colour)
            pane.points(place, own[measure], colour, short(estimator), 5, marker=marker)
    return sheet
