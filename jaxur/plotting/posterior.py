"""Plots of a posterior."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxur.plotting.fit import plot_intervals
from jaxur.plotting.series import plot_derived
from jaxur.plotting.style import BLUE, MOST_SERIES, PALETTE, panels, plain


def plot_posterior(posterior: Any, kind: str, level: float) -> Figure:
    if kind == "estimates":
        return plot_intervals(posterior.summary(level).rename(columns={"median": "estimate"}), level)
    if kind != "trace":
        return plot_derived(posterior.panel.names, posterior.take(slice(MOST_SERIES)).derived(kind, level), kind, level)
    figure, axes = panels(2 * len(posterior.draws), 2, (4.5, 1.3))
    for (name, draws), density, trace in zip(posterior.draws.items(), axes[::2], axes[1::2], strict=True):
        density.hist(draws[0].ravel(), bins=50, range=tuple(np.quantile(draws[0], [0.001, 0.999])), color=BLUE)
        density.set(yticks=[])
        density.set_title(plain(name), loc="left", fontsize="medium")
        for chain, colour in zip(draws[0], PALETTE, strict=False):
            trace.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
    axes[-1].set_xlabel("draw (a colour a chain)")
    figure.suptitle(f"Posterior of {plain(posterior.panel.names[0])}")
    return figure
