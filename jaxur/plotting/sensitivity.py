"""How estimates move with an assumed value."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from jaxur.plotting.style import BLUE, VERMILION, band, panels, plain, with_legend


def plot_sensitivity(
    assumed: Sequence[str], intervals: pd.DataFrame, estimates: pd.DataFrame, r_eff: pd.DataFrame | None, level: float
) -> Figure:
    """Tables of one series, against the first of the `assumed` columns. The others give further lines."""
    varied, *others = assumed
    table = intervals.sort_values(varied, kind="stable")
    has_r_eff = r_eff is not None
    groups = table.groupby("parameter", sort=False)
    figure, axes = panels(groups.ngroups + 1 + has_r_eff, 3, (3.4, 2.3))
    for ax, (name, rows) in zip(axes[has_r_eff:], groups, strict=False):
        for _, line in rows.groupby(others) if others else [(None, rows)]:
            band(ax, line[varied], line["lower"], line["upper"], f"{100 * level:g}% interval")
            ax.plot(line[varied], line["estimate"], ".-", color=BLUE, markersize=3, label="estimate")
        ax.set_title(plain(name), loc="left", fontsize="medium")
    if r_eff is not None:
        extremes = r_eff.groupby([varied, *others])["r_eff"].agg(["min", "max"]).reset_index()
        style = "." if others else ".-"
        if (extremes["min"] < extremes["max"]).any():
            axes[0].plot(
                extremes[varied],
                extremes["max"],
                style,
                color=VERMILION,
                markersize=3,
                label="highest R over time (lowest in blue)",
            )
        axes[0].plot(extremes[varied], extremes["min"], style, color=BLUE, markersize=3)
        axes[0].set_title("reproduction number", loc="left", fontsize="medium")
    axes[-1].plot(estimates[varied], estimates["log_likelihood"], ".", color=BLUE)
    axes[-1].set_title("log-likelihood", loc="left", fontsize="medium")
    for ax in axes[-3:]:
        ax.set_xlabel(f"assumed {plain(varied)}")
    figure.suptitle(f"Sensitivity of {plain(estimates['series'].iloc[0])}")
    return with_legend(figure)
