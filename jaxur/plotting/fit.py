"""Plots of a fit."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxur.plotting.style import BLUE, GREY, band, panels, plain, time_axis, with_legend

_MOST_ROWS = 40


def plot_intervals(table: pd.DataFrame, level: float) -> Figure:
    """A panel a parameter: each series' estimate and interval, or for many series a histogram of the estimates."""
    groups = table.groupby("parameter", sort=False)
    series = len(table) // groups.ngroups
    listed = series <= _MOST_ROWS
    figure, axes = panels(groups.ngroups, min(groups.ngroups, 3), (3.4, 0.9 + 0.2 * series if listed else 2.2))
    for i, (ax, (name, rows)) in enumerate(zip(axes, groups, strict=True)):
        ax.set_title(plain(name), loc="left", fontsize="medium")
        if listed:
            place = np.arange(series)
            # An undetermined estimate has no interval, and would only stretch the axis.
            estimate = rows["estimate"].where(rows["lower"].notna())
            ax.hlines(place, rows["lower"], rows["upper"], color=BLUE, label=f"{100 * level:g}% interval")
            ax.plot(estimate, place, "o", color=BLUE, markersize=4, label="estimate")
            ax.set_yticks(place, [plain(label) if i % 3 == 0 else "" for label in rows["series"]], fontsize="small")
            ax.set_ylim(series - 0.5, -0.5)
        else:
            ax.hist(rows["estimate"].clip(*rows["estimate"].quantile([0.002, 0.998])), bins=40, color=BLUE)
            ax.set_ylabel("series" if i % 3 == 0 else "")
    figure.suptitle("Estimates")
    return with_legend(figure)


def plot_residuals(names: pd.Index, *tables: pd.DataFrame) -> Figure:
    """A row a series, from the tables of quantile residuals, of their autocorrelation and of the PIT histogram."""
    figure, axes = panels(4 * len(names), 4, (3.0, 2.5))
    for row, name in enumerate(names):
        over_time, normal, lagged, pit = axes[4 * row : 4 * row + 4]
        residuals, correlations, histogram = (table[table["series"] == name] for table in tables)
        over_time.plot(residuals["time"], residuals["quantile"], ".", color=BLUE, markersize=3)
        over_time.set(ylabel="quantile residual")
        over_time.set_title(plain(name), loc="left", fontsize="medium")
        time_axis(over_time, residuals["time"])
        over_time.tick_params(axis="x", labelsize="small", labelrotation=45)

        ordered = np.sort(residuals["quantile"].dropna())
        normal.plot(ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered, ".", color=BLUE, markersize=3)
        normal.axline((0, 0), slope=1, color=GREY, linewidth=1, label="expected if the model is right")
        normal.set(xlabel="normal quantile", ylabel="quantile residual")

        band(lagged, correlations["lag"], -correlations["limit"], correlations["limit"], "95% range by chance", GREY)
        lagged.vlines(correlations["lag"], 0, correlations["autocorrelation"], color=BLUE)
        lagged.set(xlabel="lag", ylabel="autocorrelation")

        pit.bar(histogram["lower"], histogram["density"], 0.1, align="edge", color=BLUE, edgecolor="white")
        pit.axhline(1, color=GREY, linewidth=1)
        pit.set(xlabel="probability integral transform", ylabel="density")
    figure.suptitle("Residual checks")
    return with_legend(figure)
