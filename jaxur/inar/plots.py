"""Plots of an INAR fit: the reconstruction, pseudo-residuals and rolling forecasts."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxur.plotting.series import by_series, draw_reports, plot_reconstruction
from jaxur.plotting.style import (
    BLUE,
    GREY,
    VERMILION,
    band,
    panels,
    plain,
    series_panels,
    time_axis,
    with_legend,
)


def plot_true_counts(names: pd.Index, table: pd.DataFrame, level: float) -> Figure:
    """The table of `reconstruct`."""
    figure = plot_reconstruction(names, table, level)
    for ax, rows in by_series(figure.axes, names, table, "per period"):
        ax.plot(rows["time"], rows["viterbi"], color=BLUE, linewidth=0.7, drawstyle="steps-mid", label="Viterbi path")
    figure.legends.clear()
    return with_legend(figure)


def plot_pseudo_residuals(names: pd.Index, residual_table: pd.DataFrame, correlation_table: pd.DataFrame) -> Figure:
    """A row a series: the residuals over time, their normal plot with each one's range, and their autocorrelation."""
    shown, tables = residual_table["series"].unique(), (residual_table, correlation_table)
    figure, axes = panels(3 * len(shown), 3, (3.6, 2.5))
    for row, name in enumerate(shown):
        over_time, normal, lagged = axes[3 * row : 3 * row + 3]
        residuals, correlations = (table[table["series"] == name] for table in tables)
        over_time.plot(residuals["time"], residuals["residual"], ".", color=BLUE, markersize=3)
        over_time.set_ylabel("pseudo-residual")
        over_time.set_title(plain(name), loc="left", fontsize="medium")
        time_axis(over_time, residuals["time"])

        ordered, reach = residuals.sort_values("residual"), residuals["residual"].abs().max() + 0.5
        expected = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
        ends = (ndtri(ordered[end]).clip(-reach, reach) for end in ("lower", "upper"))
        normal.vlines(expected, *ends, color=BLUE, alpha=0.2, linewidth=1, label="range of a discrete residual")
        normal.plot(expected, ordered["residual"], ".", color=BLUE, markersize=3)
        normal.axline((0, 0), slope=1, color=GREY, linewidth=1, label="expected if the model is right")
        normal.set(xlabel="normal quantile", ylabel="pseudo-residual")

        band(
            lagged, correlations["lag"], -correlations["limit"], correlations["limit"], "95% range of white noise", GREY
        )
        lagged.vlines(correlations["lag"], 0, correlations["autocorrelation"], color=BLUE)
        lagged.set(xlabel="lag", ylabel="autocorrelation")
        lagged.locator_params(axis="x", integer=True)
    figure.suptitle(
        "Pseudo-residuals" + (f" (the first {len(shown)} of {len(names):,} series)" if len(names) > len(shown) else "")
    )
    return with_legend(figure)


def plot_predictions(
    names: pd.Index, rolling: pd.DataFrame, ahead: pd.DataFrame | None = None, level: float = 0.95
) -> Figure:
    """The tables of `rolling_forecast` and, after it, of `predict`."""
    figure, axes = series_panels(names, "Forecasts of the reports")
    for (ax, rows), name in zip(by_series(axes, names, rolling, "per period"), names, strict=False):
        parts = [(rows, BLUE, "rolling")] + (
            [] if ahead is None else [(ahead[ahead["series"] == name], VERMILION, "ahead")]
        )
        for part, colour, label in parts:
            band(ax, part["time"], part["lower"], part["upper"], f"{100 * level:g}% interval, {label}", colour)
            ax.plot(part["time"], part["mean"], color=colour, label=f"mean, {label}")
            ax.plot(part["time"], part["point"], ":", color=colour, label=f"from the last report alone, {label}")
        draw_reports(ax, rows["time"], rows["reported"])
    return with_legend(figure)
