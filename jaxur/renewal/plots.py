"""The picture of an epidemic: a row for each series, with its infections, its R and the shares that drift."""

import pandas as pd

from jaxur.presentation.sheets.sheet import BLUE, GREEN, GREY, ORANGE, VERMILION, Mark, Sheet, short

MOST_SERIES = 6


def plot_epidemic(
    infections: pd.DataFrame, growth: pd.DataFrame, shares: dict[str, pd.DataFrame], level: float, of: int
) -> Sheet:
    """The tables are for the first few `of` all series."""
    names, r = infections["series"].unique(), growth.rename(columns={"r_eff": "median"})
    relative = ", relative" * ("scale" in infections)
    columns = [(f"Infections{relative}", infections, VERMILION), ("R by date of infection", r, BLUE)]
    columns += [(f"Share counted as {short(name)}{relative}", table, GREEN) for name, table in shares.items()]
    size = max(9 / len(columns), 3.6), 3.0 if len(names) == 1 else 2.0
    heading = f"The first {len(names)} of {of:,} series" * (of > len(names))
    sheet = Sheet.of(heading, len(names) * len(columns), len(columns), size)
    for index, pane in enumerate(sheet.panes):
        row, column = divmod(index, len(columns))
        series, (title, table, colour) = names[row], columns[column]
        rows, unseen = table[table["series"] == series], r[(r["series"] == series) & r["mostly_prior"]]["time"]
        pane.band(rows["time"], rows["lower"], rows["upper"], f"{100 * level:g}% pointwise interval", GREY, 0.35)
        pane.line(rows["time"], rows["median"], colour, width=1.4)
        pane.y_limits = 0, min(1.05 * rows["upper"].max(), 2 * rows["median"].max())
        if table is r:
            pane.level(1, dash="--")
        else:
            pane.y_ticks = "counts" if table is infections else "percent"
        if len(unseen) and column < 2:
            pane.marks.append(Mark("span", unseen[:1], (), unseen[-1:], ORANGE, "mostly not yet seen", opacity=0.2))
        pane.title, pane.y_label = title * (row == 0), short(series) * (column == 0)
    sheet.name_periods()
    return sheet
