"""Plots of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxur.errors import InputError
from jaxur.plotting.series import plot_derived, plot_fitted, plot_forecast, plot_reconstruction
from jaxur.plotting.style import BLUE, GREY, MOST_SERIES, band, panels, plain, time_axis, with_legend

_MOST_ROWS = 40


def plot_fit(fit: Any, kind: str, level: float = 0.95, **options: Any) -> Figure:
    rows = np.flatnonzero(fit.succeeded)
    if not rows.size:
        raise InputError(f"There is nothing to plot, since no series was fitted: {fit.message.iloc[0]}")
    names, shown = fit.panel.names[rows], fit.take(rows[:MOST_SERIES])
    match kind:
        case "fit":
            return plot_fitted(names, shown.fitted(**options))
        case "estimates":
            return plot_intervals(fit.take(rows).confidence_intervals(level, **options), level)
        case "reconstruction":
            return plot_reconstruction(names, shown.reconstruct(level, **options), level)
        case "forecast":
            target = options.pop("target", "reported")
            return plot_forecast(shown.forecast_draws(options.pop("horizon", 8), **options), target, level)
        case "residuals":
            return plot_residuals(fit.take(rows[:4]), **options)
    return plot_derived(names, shown.derived(kind, level, **options), kind, level)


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


def plot_residuals(fit: Any, seed: int = 0) -> Figure:
    """A row a series: quantile residuals over time, their normal plot and autocorrelation, and the PIT histogram."""
    figure, axes = panels(4 * len(fit), 4, (3.0, 2.5))
    tables = fit.residuals(seed), fit.residual_autocorrelation(kind="quantile", seed=seed), fit.pit()
    for row, name in enumerate(fit.panel.names):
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
