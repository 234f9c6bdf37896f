"""Plots of a posterior."""

from collections.abc import Hashable, Mapping

import numpy as np

from jaxur.presentation.sheets.sheet import PALETTE, Sheet, short


def plot_traces(series: Hashable, parameters: Mapping[str, np.ndarray]) -> Sheet:
    """A histogram and the chains of each parameter's draws (chain, draw)."""
    sheet = Sheet.of(f"Posterior of {short(series)}", 2 * len(parameters), 2, (4.5, 1.3))
    for (name, draws), density, trace in zip(parameters.items(), sheet.panes[::2], sheet.panes[1::2], strict=True):
        density.histogram(draws, 50, tuple(np.quantile(draws, [0.001, 0.999])))
        density.title, density.y_ticks = short(name), "none"
        for chain, colour in zip(draws, PALETTE, strict=False):
            trace.line(np.arange(len(chain)), chain, colour, width=0.4, opacity=0.7)
    sheet.panes[-1].x_label = "draw (a colour a chain)"
    return sheet
