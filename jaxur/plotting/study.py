"""The performance of estimators in a simulation study."""

import itertools

import pandas as pd
from matplotlib.figure import Figure

from jaxur.errors import InputError
from jaxur.plotting.style import GREY, PALETTE, panels, plain, with_legend

_MEASURES = {"bias": "Bias", "rmse": "Root mean squared error", "coverage": "Coverage", "failure_rate": "Failure rate"}


def plot_study(table: pd.DataFrame, measure: str, level: float) -> Figure:
    if measure not in _MEASURES:
        raise InputError(f"measure is {measure!r}; it must be one of {', '.join(_MEASURES)}.")
    scenarios, estimators = pd.Index(table["scenario"].unique()), table["estimator"].unique()
    groups = table.groupby("parameter", sort=False)
    figure, axes = panels(groups.ngroups, min(groups.ngroups, 3), (3.6, 2.8))
    for ax, (name, rows) in zip(axes, groups, strict=True):
        ax.axhline(level if measure == "coverage" else 0, color=GREY, linewidth=1)
        for k, (estimator, colour, marker) in enumerate(
            zip(estimators, itertools.cycle(PALETTE), itertools.cycle("os^Dv"))
        ):
            own = rows[rows["estimator"] == estimator]
            place = scenarios.get_indexer(own["scenario"]) + 0.6 * ((k + 0.5) / len(estimators) - 0.5)
            errors = 1.96 * own[f"{measure}_mcse"]
            ax.errorbar(place, own[measure], errors, fmt=marker, color=colour, markersize=4, label=plain(estimator))
        ax.set_xticks(range(len(scenarios)), map(plain, scenarios), rotation=30, ha="right", fontsize="small")
        ax.set_xlim(-0.5, len(scenarios) - 0.5)
        ax.set_title(plain(name), loc="left", fontsize="medium")
    figure.suptitle(f"{_MEASURES[measure]}, with 95% Monte Carlo intervals")
    return with_legend(figure)
