"""Plots that only a misreported ARMA fit has."""

import pandas as pd

from jaxur.plotting.series import by_series
from jaxur.presentation.sheets.sheet import BLUE, INK, NO_VALUE, VERMILION, Scale, Sheet


def plot_misreporting(names: pd.Index, table: pd.DataFrame) -> Sheet:
    sheet = Sheet.of_series("Which reports were misreported?", names)
    sheet.scale = Scale((BLUE, "#bbbbbb", VERMILION), 0, 1, "probability of misreporting")
    for pane, rows in by_series(sheet, names, table, "reported"):
        pane.line(rows["time"], rows["reported"], NO_VALUE, width=0.7)
        pane.points(rows["time"], rows["reported"], shades=rows["probability"])
    return sheet


def plot_autocorrelation(names: pd.Index, table: pd.DataFrame) -> Sheet:
    sheet = Sheet.of_series("Misreporting hides autocorrelation", names)
    for pane, name in zip(sheet.panes, names, strict=False):
        rows = table[(table["series"] == name) & (table["lag"] > 0)]
        pane.level(0)
        pane.points(rows["lag"], rows["observed"], INK, "reports, observed", 5)
        pane.line(rows["lag"], rows["reported"], BLUE, "reports, by the model")
        pane.line(rows["lag"], rows["true"], VERMILION, "true series, by the model", dash="--")
        pane.x_label, pane.y_label, pane.whole_x = "lag", "autocorrelation", True
    return sheet
