"""Plots of series over time: simulations, fitted values, reconstructions, forecasts and derived quantities."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxur.plotting.style import BLUE, GREY, INK, VERMILION, band, plain, series_panels, time_axis, with_legend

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


def plot_simulation(simulation: Any) -> Figure:
    shown = simulation.panel.names[:4]
    figure, axes = series_panels(shown, f"Simulated series ({len(shown)} of {len(simulation.true):,})")
    for ax, reported, true in zip(axes, simulation.reported, simulation.true, strict=False):
        ax.plot(simulation.panel.times, true, color=VERMILION, linewidth=1, label="true")
        draw_reports(ax, simulation.panel.times, reported)
        time_axis(ax, simulation.panel.times)
    return with_legend(figure)


def plot_fitted(names: pd.Index, fitted: pd.DataFrame) -> Figure:
    figure, axes = series_panels(names, "Reports and their fitted means")
    for ax, rows in by_series(axes, names, fitted, "per period"):
        draw_reports(ax, rows["time"], rows["reported"])
        ax.plot(rows["time"], rows["fitted"], color=BLUE, linewidth=1.2, label="expected, given earlier reports")
    return with_legend(figure)


def plot_reconstruction(names: pd.Index, table: pd.DataFrame, level: float) -> Figure:
    figure, axes = series_panels(names, "The true series behind the reports")
    for ax, rows in by_series(axes, names, table, "per period"):
        band(ax, rows["time"], rows["lower"], rows["upper"], f"{100 * level:g}% interval", VERMILION)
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


def plot_forecast(forecast: Any, target: str = "reported", level: float = 0.95) -> Figure:
    past = forecast.past
    figure, axes = series_panels(past.names, f"Forecast of the {target} series")
    recent = slice(-max(6 * len(forecast.times), 30), None)
    wide, narrow = (table[table["target"] == target] for table in map(forecast.summary, (level, 0.5)))
    for (ax, rows), name, values in zip(
        by_series(axes, past.names, wide, "per period"), past.names, past.values, strict=False
    ):
        inner = narrow[narrow["series"] == name]
        draw_reports(ax, past.times[recent], values[recent])
        for part, label, alpha in ((rows, f"{100 * level:g}% interval", 0.2), (inner, "50% interval", 0.4)):
            band(ax, part["time"], part["lower"], part["upper"], label, alpha=alpha)
            if len(part) == 1:
                ax.vlines(part["time"], part["lower"], part["upper"], color=BLUE, alpha=alpha, linewidth=6)
        ax.plot(rows["time"], rows["median"], ".-", color=BLUE, label="median")
    return with_legend(figure)
