"""Plots of series over time: simulations, fitted values, reconstructions, forecasts and derived quantities."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxur.presentation.sheets.sheet import BLUE, INK, VERMILION, Mark, Pane, Sheet, short
from jaxur.presentation.svg import ROOM_FOR_BANDS

LABELS = {"r_eff": "effective reproduction number", "nu": "endemic cases ν", "phi": "epidemic coefficient φ"}


def by_series(sheet: Sheet, names: pd.Index, table: pd.DataFrame, label: str) -> Iterator[tuple[Pane, pd.DataFrame]]:
    """Each pane with its series' rows of a tidy table over time."""
    for pane, name in zip(sheet.panes, names, strict=False):
        yield pane, table[table["series"] == name]
    sheet.name_periods()
    for pane in sheet.panes[:: sheet.columns]:
        pane.y_label = label


def draw_reports(pane: Pane, times: pd.Index | pd.Series, values: np.ndarray | pd.Series) -> None:
    pane.points(times, values, INK, "reported", 2.5 if len(times) > 120 else 3.5)


def of_completed_counts(sheet: Sheet) -> Sheet:
    """For a fit to a nowcast, whose latest counts are medians and were never reported as such."""
    for pane in sheet.panes if isinstance(sheet, Sheet) else ():
        for mark in pane.marks:
            mark.label += ", or a nowcast's median" * (mark.label == "reported")
    return sheet


def plot_simulation(table: pd.DataFrame, replicates: int) -> Sheet:
    """`table` has series, time, reported and true, for a few of the `replicates`."""
    names = pd.Index(table["series"].unique())
    sheet = Sheet.of_series(f"Simulated series ({len(names)} of {replicates:,})", names)
    for pane, rows in by_series(sheet, names, table, "per period"):
        pane.line(rows["time"], rows["true"], VERMILION, "true", 1)
        draw_reports(pane, rows["time"], rows["reported"])
    return sheet


def plot_fitted(names: pd.Index, fitted: pd.DataFrame) -> Sheet:
    sheet = Sheet.of_series("Reports and their fitted means", names)
    for pane, rows in by_series(sheet, names, fitted, "per period"):
        draw_reports(pane, rows["time"], rows["reported"])
        pane.line(rows["time"], rows["fitted"], BLUE, "expected, given earlier reports", 1.2)
    return sheet


def plot_reconstruction(names: pd.Index, table: pd.DataFrame, level: float, given_reporting: bool = False) -> Sheet:
    sheet = Sheet.of_series("The true series behind the reports", names)
    label = f"{100 * level:g}% interval" + ", with π taken as known" * given_reporting
    for pane, rows in by_series(sheet, names, table, "per period"):
        pane.band(rows["time"], rows["lower"], rows["upper"], label, VERMILION)
        pane.line(rows["time"], rows["mean"], VERMILION, "true, estimated", 1)
        draw_reports(pane, rows["time"], rows["reported"])
    return sheet


def plot_derived(names: pd.Index, table: pd.DataFrame, name: str, level: float) -> Sheet:
    label = LABELS.get(name, short(name))
    sheet = Sheet.of_series(label[0].upper() + label[1:], names)
    for pane, rows in by_series(sheet, names, table, "R" if name == "r_eff" else short(name)):
        pane.band(rows["time"], rows["lower"], rows["upper"], f"{100 * level:g}% pointwise interval")
        pane.line(rows["time"], rows["estimate"], label="estimate")
        if rows["upper"].max() > (ceiling := 4 * max(rows["estimate"].max(), name == "r_eff")) > 0:
            pane.y_limits = min(rows["lower"].min(), 0), ceiling
        if name == "r_eff":
            pane.level(1, "epidemic threshold", "--")
    return sheet


def plot_forecast(past: pd.DataFrame, wide: pd.DataFrame, narrow: pd.DataFrame, target: str, level: float) -> Sheet:
    """`past` has a column a series. `wide` and `narrow` hold the intervals at `level` and at 50%."""
    sheet = Sheet.of_series(f"Forecast of the {target} series", past.columns)
    recent = past.tail(max(6 * wide["time"].nunique(), 30))
    for (pane, rows), (name, values) in zip(
        by_series(sheet, past.columns, wide, "per period"), recent.items(), strict=False
    ):
        inner = narrow[narrow["series"] == name]
        draw_reports(pane, recent.index, values)
        for part, label, opacity in ((rows, f"{100 * level:g}% interval", 0.2), (inner, "50% interval", 0.4)):
            pane.band(part["time"], part["lower"], part["upper"], label, opacity=opacity)
            if len(part) == 1:
                pane.ranges(part["time"], part["lower"], part["upper"], width=6, opacity=opacity)
        pane.line(rows["time"], rows["median"], label="median", marker="o", size=4)
        if target == "reported" and rows["upper"].max() > (ceiling := ROOM_FOR_BANDS * values.max()) > 0:
            pane.y_limits = min(values.min(), rows["lower"].min(), 0), ceiling
            cut = rows["time"][rows["upper"] > ceiling]
            pane.marks.append(Mark("flag", cut, [ceiling] * len(cut), label="interval cut here", marker="^", size=7))
    return sheet
