"""Plots of a fit."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from jaxur.presentation.sheets.sheet import GREY, Pane, Sheet, short

_MOST_ROWS = 40


def plot_intervals(table: pd.DataFrame, level: float) -> Sheet:
    """A pane a parameter: each series' estimate and interval, or for many series a histogram of the estimates."""
    groups = table.groupby("parameter", sort=False)
    series = len(table) // groups.ngroups
    listed = series <= _MOST_ROWS
    sheet = Sheet.of("Estimates", groups.ngroups, min(groups.ngroups, 3), (3.4, 0.9 + 0.2 * series if listed else 2.2))
    for i, (pane, (name, rows)) in enumerate(zip(sheet.panes, groups, strict=True)):
        pane.title = short(name)
        if listed:
            pane.names, pane.sideways, pane.shows_names = list(map(short, rows["series"])), True, i % 3 == 0
            pane.ranges(np.arange(series), rows["lower"], rows["upper"], label=f"{100 * level:g}% interval")
            # An undetermined estimate has no interval, and would only stretch the axis.
            pane.points(np.arange(series), rows["estimate"].where(rows["lower"].notna()), label="estimate", size=5)
        else:
            pane.histogram(rows["estimate"].clip(*rows["estimate"].quantile([0.002, 0.998])), 40)
            pane.y_label = "series" * (i % 3 == 0)
    return sheet


def plot_residuals(names: pd.Index, *tables: pd.DataFrame) -> Sheet:
    """A row a series, from the tables of quantile residuals, of their autocorrelation and of the PIT histogram."""
    sheet = Sheet.of("Residual checks", 4 * len(names), 4, (3.0, 2.5))
    for row, name in enumerate(names):
        *checks, pit = sheet.panes[4 * row : 4 * row + 4]
        residuals, correlations, histogram = (table[table["series"] == name] for table in tables)
        draw_checks(checks, name, residuals["time"], residuals["quantile"], correlations, "quantile residual")
        pit.bars(histogram["lower"], histogram["lower"] + 0.1, histogram["density"])
        pit.level(1)
        pit.x_label, pit.y_label = "probability integral transform", "density"
    sheet.name_periods(sheet.panes[::4])
    return sheet


def draw_checks(
    panes: list[Pane], name: object, times: pd.Series, residuals: pd.Series, correlations: pd.DataFrame, label: str
) -> None:
    """The residuals over time, their normal plot, and their autocorrelation."""
    over_time, normal, lagged = panes
    over_time.title, over_time.y_label = short(name), label
    over_time.points(times, residuals, size=2.5)

    ordered = np.sort(residuals.dropna())
    normal.points(normal_scores(len(ordered)), ordered, size=2.5)
    normal.diagonal("expected if the model is right")
    normal.x_label, normal.y_label = "normal quantile", label

    lagged.band(correlations["lag"], -correlations["limit"], correlations["limit"], "95% range by chance", GREY)
    lagged.ranges(correlations["lag"], 0, correlations["autocorrelation"])
    lagged.x_label, lagged.y_label, lagged.whole_x = "lag", "autocorrelation", True


def normal_scores(count: int) -> np.ndarray:
    return ndtri((np.arange(count) + 0.5) / count)
