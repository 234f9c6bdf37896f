"""Plots of series over time: simulations, fitted values, reconstructions, forecasts and derived quantities."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxur.plotting.style import BLUE, GREY, INK, VERMILION, band, plain, series_panels, time_axis, with_legend
from jaxur.presentation.svg import ROOM_FOR_BANDS

LABELS = {"r_eff": "effective reproduction number", "nu": "endemic cases ν", "phi": "epidemic coefficient φ"}


def by_series(
    axes: list[Axes], names: pd.Index, table: pd.DataFrame, ylabel: str
) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Each panel with its series' rows of a tidy table over time."""
    for ax, name in zip(axes, names, strict=False):
        rows = table[table["series"] == name]
        yield ax, rows
        time_axis(ax, rows["time"])
        if ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            ax.set_ylabel(ylabel)


def draw_reports(ax: Axes, times: pd.Index | pd.Series, values: np.ndarray | pd.Series) -> None:
    ax.plot(times, values, ".", color=INK, markersize=3 if len(times) > 120 else 5, label="reported")


def of_completed_counts(figure: Figure) -> Figure:
    """For a fit to a nowcast, whose latest counts are medians and were never reported as such."""
    lines = [line for ax in figure.axes for line in ax.lines if line.get_label() == "reported"]
    if not lines:
        return figure
    for line in lines:
        line.set_label("reported, or a nowcast's median")
    figure.legends.clear()
    return with_legend(figure)


def plot_simulation(table: pd.DataFrame, replicates: int) -> Figure:
    """`table` has series, time, reported and true, for a few of the `replicates`."""
    names = pd.Index(table["series"].unique())
    figure, axes = series_panels(names, f"Simulated series ({len(names)} of {replicates:,})")
    for ax, rows in by_series(axes, names, table, "per period"):
        ax.plot(rows["time"], rows["true"], color=VERMILION, linewidth=1, label="true")
        draw_reports(ax, rows["time"], rows["reported"])
    return with_legend(figure)


def plot_fitted(names: pd.Index, fitted: pd.DataFrame) -> Figure:
    figure, axes = series_panels(names, "Reports and their fitted means")
    for ax, rows in by_series(axes, names, fitted, "per period"):
        draw_reports(ax, rows["time"], rows["reported"])
        ax.plot(rows["time"], rows["fitted"], color=BLUE, linewidth=1.2, label="expected, given earlier reports")
    return with_legend(figure)


def plot_reconstruction(names: pd.Index, table: pd.DataFrame, level: float, given_reporting: bool = False) -> Figure:
    figure, axes = series_panels(names, "The true series behind the reports")
    label = f"{100 * level:g}% interval" + ", with π taken as known" * given_reporting
    for ax, rows in by_series(axes, names, table, "per period"):
        band(ax, rows["time"], rows["lower"], rows["upper"], label, VERMILION)
        ax.plot(rows["time"], rows["mean"], color=VERMILION, linewidth=1, label="true, estimated")
        draw_reports(ax, rows["time"], rows["reported"])
    return with_legend(figure)


def plot_derived(names: pd.Index, table: pd.DataFrame, name: str, level: float) -> Figure:
    label = LABELS.get(name, plain(name))
    figure, axes = series_panels(names, label[0].upper() + label[1:])
    for ax, rows in by_series(axes, names, table, "R" if name == "r_eff" else plain(name)):
        band(ax, rows["time"], rows["lower"], rows["upper"], f"{100 * level:g}% pointwise interval")
        ax.plot(rows["time"], rows["estimate"], color=BLUE, label="estimate")
        if rows["upper"].max() > (ceiling := 4 * max(rows["estimate"].max(), name == "r_eff")) > 0:
            ax.set_ylim(min(rows["lower"].min(), 0), ceiling)
        if name == "r_eff":
            ax.axhline(1, color=GREY, linestyle="--", linewidth=1, label="epidemic threshold")
    return with_legend(figure)


def plot_forecast(past: pd.DataFrame, wide: pd.DataFrame, narrow: pd.DataFrame, target: str, level: float) -> Figure:
    """`past` has a column a series. `wide` and `narrow` hold the intervals at `level` and at 50%."""
    figure, axes = series_panels(past.columns, f"Forecast of the {target} series")
    recent = past.tail(max(6 * wide["time"].nunique(), 30))
    for (ax, rows), (name, values) in zip(
        by_series(axes, past.columns, wide, "per period"), recent.items(), strict=False
    ):
        inner = narrow[narrow["series"] == name]
        draw_reports(ax, recent.index, values)
        for part, label, alpha in ((rows, f"{100 * level:g}% interval", 0.2), (inner, "50% interval", 0.4)):
            band(ax, part["time"], part["lower"], part["upper"], label, alpha=alpha)
            if len(part) == 1:
                ax.vlines(part["time"], part["lower"], part["upper"], color=BLUE, alpha=alpha, linewidth=6)
        ax.plot(rows["time"], rows["median"], ".-", color=BLUE, label="median")
        if target == "reported" and rows["upper"].max() > (ceiling := ROOM_FOR_BANDS * values.max()) > 0:
            ax.set_ylim(min(values.min(), rows["lower"].min(), 0), ceiling)
            cut = rows["time"][rows["upper"] > ceiling]
            ax.plot(cut, [ceiling] * len(cut), "^", color=BLUE, clip_on=False, label="interval cut here")
    return with_legend(figure)
