"""Plots that only a misreported ARMA fit has."""

import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxur.plotting.series import by_series
from jaxur.plotting.style import BLUE, GREY, INK, VERMILION, series_panels, with_legend


def plot_misreporting(names: pd.Index, table: pd.DataFrame) -> Figure:
    figure, axes = series_panels(names, "Which reports were misreported?")
    colours = LinearSegmentedColormap.from_list("misreported", [BLUE, "#bbbbbb", VERMILION])
    for ax, rows in by_series(axes, names, table, "reported"):
        ax.plot(rows["time"], rows["reported"], color="#dddddd", linewidth=0.7, zorder=1)
        points = ax.scatter(
            rows["time"], rows["reported"], 12, rows["probability"], cmap=colours, vmin=0, vmax=1, zorder=2
        )
    figure.colorbar(points, ax=axes, label="probability of misreporting", aspect=30, pad=0.02)
    return figure


def plot_autocorrelation(names: pd.Index, table: pd.DataFrame) -> Figure:
    figure, axes = series_panels(names, "Misreporting hides autocorrelation")
    for ax, name in zip(axes, names, strict=False):
        rows = table[(table["series"] == name) & (table["lag"] > 0)]
        ax.axhline(0, color=GREY, linewidth=1)
        ax.plot(rows["lag"], rows["observed"], "o", color=INK, markersize=4, label="reports, observed")
        ax.plot(rows["lag"], rows["reported"], color=BLUE, label="reports, by the model")
        ax.plot(rows["lag"], rows["true"], color=VERMILION, linestyle="--", label="true series, by the model")
        ax.set(xlabel="lag", ylabel="autocorrelation")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    return with_legend(figure)
