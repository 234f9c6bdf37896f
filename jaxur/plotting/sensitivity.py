"""How estimates move with an assumed value."""

from collections.abc import Sequence

import pandas as pd

from jaxur.presentation.sheets.sheet import BLUE, VERMILION, Sheet, short


def plot_sensitivity(
    assumed: Sequence[str], intervals: pd.DataFrame, estimates: pd.DataFrame, r_eff: pd.DataFrame | None, level: float
) -> Sheet:
    """Tables of one series, against the first of the `assumed` columns. The others give further lines."""
    varied, *others = assumed
    has_r_eff = r_eff is not None
    groups = intervals.sort_values(varied, kind="stable").groupby("parameter", sort=False)
    title = f"Sensitivity of {short(estimates['series'].iloc[0])}"
    sheet = Sheet.of(title, groups.ngroups + 1 + has_r_eff, 3, (3.4, 2.3))
    first, last = sheet.panes[0], sheet.panes[-1]
    for pane, (name, rows) in zip(sheet.panes[has_r_eff:], groups, strict=False):
        for _, line in rows.groupby(others) if others else [(None, rows)]:
            pane.band(line[varied], line["lower"], line["upper"], f"{100 * level:g}% interval")
            pane.line(line[varied], line["estimate"], label="estimate", marker="o", size=3)
        pane.title = short(name)
    if r_eff is not None:
        extremes = r_eff.groupby([varied, *others])["r_eff"].agg(["min", "max"]).reset_index()
        highest = [("max", VERMILION, "highest R over time (lowest in blue)")]
        for end, colour, label in [*highest * bool((extremes["min"] < extremes["max"]).any()), ("min", BLUE, "")]:
            first.line(extremes[varied], extremes[end], colour, label, 0 if others else 1.5, marker="o", size=3)
        first.title = "reproduction number"
    last.points(estimates[varied], estimates["log_likelihood"])
    last.title = "log-likelihood"
    for pane in sheet.panes[-3:]:
        pane.x_label = f"assumed {short(varied)}"
    return sheet
