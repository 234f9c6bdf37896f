"""Plots of a posterior."""

from collections.abc import Hashable, Mapping

import numpy as np
from matplotlib.figure import Figure

from jaxur.plotting.style import BLUE, PALETTE, panels, plain


def plot_traces(series: Hashable, parameters: Mapping[str, np.ndarray]) -> Figure:
    """A histogram and the chains of each parameter's draws (chain, draw)."""
    figure, axes = panels(2 * len(parameters), 2, (4.5, 1.3))
    for (name, draws), density, trace in zip(parameters.items(), axes[::2], axes[1::2], strict=True):
        density.hist(draws.ravel(), bins=50, range=tuple(np.quantile(draws, [0.001, 0.999])), color=BLUE)
        density.set(yticks=[])
        density.set_title(plain(name), loc="left", fontsize="medium")
        for chain, colour in zip(draws, PALETTE, strict=False):
            trace.plot(chain, color=colour, linewidth=0.4, alpha=0.7)
    axes[-1].set_xlabel("draw (a colour a chain)")
    figure.suptitle(f"Posterior of {plain(series)}")
    return figure
