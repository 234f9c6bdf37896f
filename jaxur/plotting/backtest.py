"""The scores and the calibration of a backtest."""

import itertools
from collections.abc import Sequence

import pandas as pd

from jaxur.presentation.sheets.sheet import PALETTE, Sheet, short

_TITLES = {
    "wis": "WIS",
    "log_wis": "WIS of log(1 + count)",
    "log_score": "Log score",
    "bias": "Bias",
    "coverage_95": "Coverage of 95% intervals",
}
_IDEALS = {"wis": 0.0, "log_wis": 0.0, "bias": 0.0, "coverage_95": 0.95}


def plot_scores(scores: pd.DataFrame, columns: Sequence[str]) -> Sheet:
    """From a table by model and horizon."""
    sheet = Sheet.of("Backtest", len(columns), columns=2)
    for pane, column in zip(sheet.panes, columns, strict=True):
        for (model, rows), colour in zip(scores.groupby("model", sort=False), itertools.cycle(PALETTE)):
            rows = rows.sort_values("horizon")
            pane.line(rows["horizon"], rows[column], colour, short(model), marker="o", size=6)
        if column in _IDEALS:
            pane.level(_IDEALS[column], dash=":")
        pane.title, pane.x_label, pane.whole_x = _TITLES[column], "periods after the last one", True
    return sheet


def plot_pit(histogram: pd.DataFrame) -> Sheet:
    """From a table of model, lower, upper and density."""
    models = histogram.groupby("model", sort=False)
    sheet = Sheet.of("Probability integral transform", len(models), min(len(models), 3), (4.2, 2.8))
    for pane, (model, rows), colour in zip(sheet.panes, models, itertools.cycle(PALETTE)):
        pane.bars(rows["lower"], rows["upper"], rows["density"], colour, opacity=0.6)
        pane.level(1, "a calibrated forecast", "--")
        pane.x_limits, pane.y_limits = (0, 1), (0, 1.1 * max(1.0, histogram["density"].max()))
        pane.title, pane.x_label, pane.y_label = short(model), "the report's quantile in its forecast", "density"
    return sheet
