"""Plots of the indicators: those that depend on the reporting probability above, and those that do not below."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxur.bdi.windows import DEPENDS_ON_REPORTING, INDICATORS
from jaxur.presentation.sheets.sheet import BLUE, GREY, VERMILION, Sheet, short

if TYPE_CHECKING:
    from jaxur.bdi.ensemble import Windows

_SHOWN = {
    "mean": "Mean",
    "variance": "Variance",
    "coefficient_of_variation": "Coefficient of variation",
    "autocorrelation": "Lag-one autocorrelation",
    "second_factorial_corrected": "Second factorial moment, corrected",
    "decay_rate": "Decay rate η − λ, per period",
}


def plot_ensemble(table: pd.DataFrame, trends: pd.DataFrame, windows: "Windows", level: float) -> Sheet:
    sheet = _plot(table, trends, windows, level, f"Ensemble of {len(windows.panel):,} series")
    for pane, name in zip(sheet.panes, _SHOWN, strict=True):
        # A single series' decay rate is another, cruder estimate, whose spread would hide the ensemble's.
        if name != "decay_rate":
            lower, upper = pd.DataFrame(windows.estimates[INDICATORS.index(name)]).quantile([0.25, 0.75]).to_numpy()
            pane.band(windows.times, lower, upper, "middle half of single series", GREY, 0.2)
            pane.marks.insert(0, pane.marks.pop())
    return sheet


def plot_one_series(table: pd.DataFrame, trends: pd.DataFrame, windows: "Windows", level: float) -> Sheet:
    return _plot(table, trends, windows, level, f"Series {short(windows.panel.names[0])}")


def _plot(table: pd.DataFrame, trends: pd.DataFrame, windows: "Windows", level: float, subject: str) -> Sheet:
    zero = windows.all_zero.sum()
    left_out = f" {zero:,} all-zero windows are left out of the ratios." if zero else ""
    warning = "One series alone is too noisy to show a change in transmission."
    sheet = Sheet.of(
        f"{subject}, in windows of {windows.width} periods\n{warning}{left_out}", len(_SHOWN), 2, (5.4, 2.5)
    )
    directions = trends.set_index("indicator")["direction"]
    for pane, (name, title) in zip(sheet.panes, _SHOWN.items(), strict=True):
        rows, depends = table[table["indicator"] == name], DEPENDS_ON_REPORTING[name]
        colour, label = (VERMILION, "depends on reporting") if depends else (BLUE, "free of reporting")
        upper = rows["upper"]
        if name == "decay_rate" and rows["estimate"].notna().any():
            top = 1.5 * np.abs(rows["estimate"]).quantile(0.95) + 0.05
            pane.y_limits = max(min(rows["lower"].min(), 0), -top) - 0.02 * top, top
            upper = upper.clip(upper=2 * top)
            pane.level(0, "epidemic threshold", "--")
        pane.band(rows["time"], rows["lower"], upper, "", colour, 0.3)
        entry, marker = f"{label}, {100 * level:g}% band", "o" * (len(rows) == 1)
        pane.line(rows["time"], rows["estimate"], colour, entry, 1.2, marker=marker, size=6)
        pane.title = f"{title}\n{label}; trend {directions[name]}"
    sheet.name_periods()
    return sheet
