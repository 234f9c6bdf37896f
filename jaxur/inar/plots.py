"""Plots of an INAR fit: the reconstruction, pseudo-residuals and rolling forecasts."""

import pandas as pd
from scipy.special import ndtri

from jaxur.plotting.fit import draw_checks, normal_scores
from jaxur.plotting.series import by_series, draw_reports, plot_reconstruction
from jaxur.presentation.sheets.sheet import BLUE, VERMILION, Mark, Sheet


def plot_true_counts(names: pd.Index, table: pd.DataFrame, level: float) -> Sheet:
    """The table of `reconstruct`."""
    sheet = plot_reconstruction(names, table, level)
    for pane, rows in by_series(sheet, names, table, "per period"):
        pane.marks.append(Mark("steps", rows["time"], rows["viterbi"], label="Viterbi path", width=0.7))
    return sheet


def plot_pseudo_residuals(names: pd.Index, residual_table: pd.DataFrame, correlation_table: pd.DataFrame) -> Sheet:
    """A row a series: the residuals over time, their normal plot with each one's range, and their autocorrelation."""
    shown, tables = residual_table["series"].unique(), (residual_table, correlation_table)
    cut = f" (the first {len(shown)} of {len(names):,} series)" * (len(names) > len(shown))
    sheet = Sheet.of(f"Pseudo-residuals{cut}", 3 * len(shown), 3, (3.6, 2.5))
    for row, name in enumerate(shown):
        panes = sheet.panes[3 * row : 3 * row + 3]
        residuals, correlations = (table[table["series"] == name] for table in tables)
        ordered, reach = residuals.sort_values("residual"), residuals["residual"].abs().max() + 0.5
        lower, upper = (ndtri(ordered[end]).clip(-reach, reach) for end in ("lower", "upper"))
        label = "range of a discrete residual"
        panes[1].ranges(normal_scores(len(ordered)), lower, upper, label=label, width=1, opacity=0.2)
        draw_checks(panes, name, residuals["time"], residuals["residual"], correlations, "pseudo-residual")
    sheet.name_periods(sheet.panes[::3])
    return sheet


def plot_predictions(
    names: pd.Index, rolling: pd.DataFrame, ahead: pd.DataFrame | None = None, level: float = 0.95
) -> Sheet:
    """The tables of `rolling_forecast` and, after it, of `predict`."""
    sheet = Sheet.of_series("Forecasts of the reports", names)
    for (pane, rows), name in zip(by_series(sheet, names, rolling, "per period"), names, strict=False):
        later = [] if ahead is None else [(ahead[ahead["series"] == name], VERMILION, "ahead")]
        for part, colour, label in (rows, BLUE, "rolling"), *later:
            pane.band(part["time"], part["lower"], part["upper"], f"{100 * level:g}% interval, {label}", colour)
            pane.line(part["time"], part["mean"], colour, f"mean, {label}")
            pane.line(part["time"], part["point"], colour, f"from the last report alone, {label}", dash=":")
        draw_reports(pane, rows["time"], rows["reported"])
    return sheet
