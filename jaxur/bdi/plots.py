"""Plots of the indicators: those that depend on the reporting probability above, and those that do not below."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxur.bdi.windows import DEPENDS_ON_REPORTING, INDICATORS
from jaxur.plotting.style import BLUE, GREY, VERMILION, band, panels, plain, time_axis, with_legend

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


def plot_ensemble(table: pd.DataFrame, trends: pd.DataFrame, windows: "Windows", level: float) -> Figure:
    figure = _plot(table, trends, windows, level, f"Ensemble of {len(windows.panel):,} series")
    for ax, name in zip(figure.axes, _SHOWN, strict=True):
        spread = pd.DataFrame(windows.estimates[INDICATORS.index(name)]).quantile([0.25, 0.75]).to_numpy()
        # A single series' decay rate is another, cruder estimate, whose spread would hide the ensemble's.
        if name != "decay_rate":
            ax.fill_between(
                windows.times,
                *spread,
                color=GREY,
                alpha=0.2,
                linewidth=0,
                zorder=0,
                label="middle half of single series",
            )
    return with_legend(figure)


def plot_one_series(table: pd.DataFrame, trends: pd.DataFrame, windows: "Windows", level: float) -> Figure:
    return with_legend(_plot(table, trends, windows, level, f"Series {plain(windows.panel.names[0])}"))


def _plot(table: pd.DataFrame, trends: pd.DataFrame, windows: "Windows", level: float, subject: str) -> Figure:
    figure, axes = panels(len(_SHOWN), 2, (5.4, 2.5))
    directions = trends.set_index("indicator")["direction"]
    for ax, (name, title) in zip(axes, _SHOWN.items(), strict=True):
        rows, depends = table[table["indicator"] == name], DEPENDS_ON_REPORTING[name]
        colour, label = (VERMILION, "depends on reporting") if depends else (BLUE, "free of reporting")
        upper = rows["upper"]
        if name == "decay_rate" and rows["estimate"].notna().any():
            top = 1.5 * np.abs(rows["estimate"]).quantile(0.95) + 0.05
            ax.set_ylim(max(min(rows["lower"].min(), 0), -top) - 0.02 * top, top)
            upper = upper.clip(upper=2 * top)
            ax.axhline(0, color=GREY, linestyle="--", linewidth=1, label="epidemic threshold")
        band(ax, rows["time"], rows["lower"], upper, "", colour, 0.3)
        ax.plot(
            rows["time"],
            rows["estimate"],
            "-" if len(rows) > 1 else "o",
            color=colour,
            linewidth=1.2,
            label=f"{label}, {100 * level:g}% band",
        )
        ax.set_title(f"{title}\n{label}; trend {directions[name]}", loc="left", fontsize="medium")
        time_axis(ax, rows["time"])
    zero = windows.all_zero.sum()
    left_out = f" {zero:,} all-zero windows are left out of the ratios." if zero else ""
    warning = "One series alone is too noisy to show a change in transmission."
    figure.suptitle(f"{subject}, in windows of {windows.width} periods\n{warning}{left_out}")
    return figure
