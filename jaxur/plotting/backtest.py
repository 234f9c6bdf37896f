"""The scores and the calibration of a backtest."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxur.plotting.style import GREY, PALETTE, panels, plain, with_legend

_TITLES = {
    "wis": "WIS",
    "log_wis": "WIS of log(1 + count)",
    "log_score": "Log score",
    "bias": "Bias",
    "coverage_95": "Coverage of 95% intervals",
}
_IDEALS = {"wis": 0.0, "log_wis": 0.0, "bias": 0.0, "coverage_95": 0.95}


def plot_scores(scores: pd.DataFrame, columns: Sequence[str]) -> Figure:
    """From a table by model and horizon."""
    figure, axes = panels(len(columns), columns=2)
    for ax, column in zip(axes, columns, strict=True):
        for index, (model, rows) in enumerate(scores.groupby("model", sort=False)):
            rows = rows.sort_values("horizon")
            ax.plot(rows["horizon"], rows[column], "o-", color=PALETTE[index % len(PALETTE)], label=plain(model))
        if column in _IDEALS:
            ax.axhline(_IDEALS[column], color=GREY, linestyle=":")
        ax.set_title(_TITLES[column], loc="left", fontsize="medium")
        ax.set_xlabel("periods after the last one")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.suptitle("Backtest")
    return with_legend(figure)


def plot_pit(histogram: pd.DataFrame) -> Figure:
    """From a table of model, lower, upper and density."""
    models = histogram.groupby("model", sort=False)
    figure, axes = panels(len(models), columns=min(len(models), 3), size=(4.2, 2.8))
    for index, (ax, (model, rows)) in enumerate(zip(axes, models, strict=True)):
        width, colour = rows["upper"] - rows["lower"], PALETTE[index % len(PALETTE)]
        ax.bar(rows["lower"], rows["density"], width, align="edge", color=colour, alpha=0.6, edgecolor="white")
        ax.axhline(1, color=GREY, linestyle="--", label="a calibrated forecast")
        ax.set(xlim=(0, 1), ylim=(0, 1.1 * max(1.0, histogram["density"].max())), ylabel="density")
        ax.set_xlabel("the report's quantile in its forecast")
        ax.set_title(plain(model), loc="left", fontsize="medium")
    figure.suptitle("Probability integral transform")
    return with_legend(figure)
