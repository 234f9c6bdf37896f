"""Empty axes in jaxur's style, for the scripts that draw with matplotlib itself."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxur.plotting.drawing import figure_of
from jaxur.presentation.sheets.sheet import Sheet


def panels(
    count: int, columns: int | None = None, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    figure = figure_of(Sheet.of("", count, columns, size))
    return figure, figure.axes


def band(ax: Axes, x: Any, lower: Any, upper: Any, label: str, colour: str, opacity: float) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=opacity, linewidth=0, label=label)
