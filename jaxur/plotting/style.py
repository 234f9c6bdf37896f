"""What all plots share: colours, grids of small panels, axes of dates, and labelled bands."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.dates as mdates
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY
INK, GREY = "#222222", "#999999"
MOST_SERIES = 12


class _ShownFigure(Figure):
    """Displays in a notebook without pyplot, whose global state a library should leave alone."""

    def _repr_png_(self) -> bytes:
        import io

        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        pyplot.figure(self)
        pyplot.show()


def panels(
    count: int, columns: int | None = None, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` axes, each of `size` inches."""
    columns = columns or (1 if count <= 3 else 2 if count <= 8 else 3)
    rows = math.ceil(count / columns)
    width, height = size or ((9.0, 3.6) if count == 1 else (max(9.0 / columns, 4.0), 2.5))
    figure = _ShownFigure((width * columns, height * rows + 0.6), layout="constrained")
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="#e8e8e8")
        ax.set_axisbelow(True)
    return figure, axes


def series_panels(names: Sequence[Any] | pd.Index, title: str) -> tuple[Figure, list[Axes]]:
    """A titled panel for each of the first `MOST_SERIES` series. The figure's title says so if there are more."""
    figure, axes = panels(min(len(names), MOST_SERIES))
    for ax, name in zip(axes, names, strict=False):
        ax.set_title(plain(name), loc="left", fontsize="medium")
    figure.suptitle(title + (f" (the first {len(axes)} of {len(names):,} series)" if len(names) > len(axes) else ""))
    return figure, axes


def plain(text: Any) -> str:
    """A user's text, cut short, and kept from being read as mathematics, or as a label to hide."""
    short = str(text) if len(str(text)) <= 40 else f"{str(text)[:39]}…"
    escaped = short.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def time_axis(ax: Axes, times: pd.Index | pd.Series) -> None:
    if pd.api.types.is_datetime64_any_dtype(times):
        locator = mdates.AutoDateLocator(minticks=3, maxticks=6)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))
    elif ax.get_subplotspec().is_last_row():  # type: ignore[union-attr]
        ax.set_xlabel("period")


def band(ax: Axes, x: Any, lower: Any, upper: Any, label: str, colour: str = BLUE, alpha: float = 0.25) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=alpha, linewidth=0, label=label)


def with_legend(figure: Figure) -> Figure:
    """One legend below the figure, with each label once."""
    entries = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    for columns in range(min(len(entries), 4), 0, -1):
        legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns, frameon=False)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            break
        legend.remove()
    return figure
