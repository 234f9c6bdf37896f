"""A sheet as a matplotlib figure."""

import io
from typing import Any

import matplotlib.dates as mdates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PatchCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from jaxur.presentation.sheets.sheet import GREY, GRID, MOST_NAMES, NO_VALUE, VERMILION, Map, Mark, Pane, Scale, Sheet

_NAMES_ACROSS, _LETTERS_ACROSS = 14, 25


class _ShownFigure(Figure):
    """Displays in a notebook without pyplot, whose global state a library should leave alone."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=110)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        from matplotlib import pyplot

        pyplot.figure(self)
        pyplot.show()


def figure_of(sheet: Sheet) -> Figure:
    width, height = sheet.size
    figure = _ShownFigure((width * sheet.columns, height * sheet.rows + 0.6), layout="constrained")
    axes = [figure.add_subplot(sheet.rows, sheet.columns, i + 1) for i in range(len(sheet.panes))]
    for ax, pane in zip(axes, sheet.panes, strict=True):
        _draw_pane(ax, pane, sheet.scale)
    if sheet.title:
        figure.suptitle(_plain(sheet.title))
    if sheet.scale:
        figure.colorbar(ScalarMappable(**_shading(sheet.scale)), ax=axes, label=sheet.scale.label, aspect=30, pad=0.02)
    return with_legend(figure)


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


def date_axis(ax: Axes) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=6)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator))


def _plain(text: Any) -> str:
    """Kept from being read as mathematics, or as a label to hide."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def _draw_pane(ax: Axes, pane: Pane, scale: Scale | None) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color=GRID)
    ax.set_axisbelow(True)
    ax.set_title(_plain(pane.title), loc="left", fontsize="medium")
    ax.set_title(_plain(pane.warning), loc="right", color=VERMILION, fontsize="medium")
    for mark in pane.marks:
        _draw_mark(ax, mark, pane.sideways, scale)
    if pane.cells is not None and scale:
        _draw_cells(ax, pane.cells, scale)
    if pane.map:
        _draw_map(ax, pane.map)
    ax.set(xlabel=_plain(pane.x_label), ylabel=_plain(pane.y_label))
    for set_limits, limits in (ax.set_xlim, pane.x_limits), (ax.set_ylim, pane.y_limits):
        if limits != (None, None):
            set_limits(*limits)
    if pane.names:
        _name_places(ax, pane)
    elif pane.is_dated:
        date_axis(ax)
    elif pane.whole_x:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if pane.y_ticks == "none":
        ax.set_yticks([])
    elif pane.y_ticks != "numbers":
        ax.yaxis.set_major_formatter(
            PercentFormatter(1) if pane.y_ticks == "percent" else StrMethodFormatter("{x:,.0f}")
        )


def _draw_mark(ax: Axes, mark: Mark, sideways: bool, scale: Scale | None) -> None:
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.opacity, "linewidth": mark.width}
    style["label"] = _plain(mark.label) or None
    match mark.kind:
        case "line" if scale and mark.shades is not None:
            ax.scatter(mark.x, mark.y, mark.size**2, mark.shades, zorder=3, **_shading(scale))
        case "line" | "steps" | "flag":
            style |= {"marker": mark.marker or "None", "markersize": mark.size, "markeredgewidth": 0}
            style |= {"drawstyle": "steps-mid" if mark.kind == "steps" else "default", "clip_on": mark.kind != "flag"}
            points = (mark.y, mark.x) if sideways else (mark.x, mark.y)
            ax.plot(*points, linestyle=mark.dash if mark.width else "None", **style)
        case "band":
            ax.fill_between(mark.x, mark.y, mark.end, **style)
        case "ranges":
            (ax.hlines if sideways else ax.vlines)(mark.x, mark.y, mark.end, **style)
        case "bars":
            style.update(align="edge", edgecolor="white", linewidth=0.4)
            ax.bar(mark.x, mark.y, mark.end - mark.x, **style)
        case "level":
            ax.axhline(mark.y[0], linestyle=mark.dash, **style)
        case "upright":
            ax.axvline(mark.x[0], linestyle=mark.dash, **style)
        case "diagonal":
            ax.axline((0, 0), slope=1, **style)
        case "span":
            ax.axvspan(mark.x[0], mark.end[0], **style)


def _name_places(ax: Axes, pane: Pane) -> None:
    places, names = np.arange(len(pane.names)), [_plain(name) * pane.shows_names for name in pane.names]
    if pane.sideways:
        ax.set_yticks(places, names, fontsize="small")
        ax.set_ylim(len(names) - 0.5, -0.5)
        return
    step = -(-len(names) // _NAMES_ACROSS)
    angle = 30 if len(names) < _NAMES_ACROSS / 2 else 45
    slant: dict[str, Any] = {"rotation": angle, "ha": "right"} if sum(map(len, names)) > _LETTERS_ACROSS else {}
    ax.set_xticks(places[::step], names[::step], fontsize="small", **slant)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _shading(scale: Scale) -> dict[str, Any]:
    colours = LinearSegmentedColormap.from_list("shades", scale.colours).with_extremes(bad=NO_VALUE)
    return {"cmap": colours, "norm": PowerNorm(scale.power, scale.low, scale.high)}


def _draw_cells(ax: Axes, table: pd.DataFrame, scale: Scale) -> None:
    ax.imshow(table, interpolation="nearest", **_shading(scale))
    ax.grid(False)
    ax.set(xticks=[], yticks=[])
    if table.shape[1] <= MOST_NAMES:
        ax.set_xticks(range(table.shape[1]), map(_plain, table.columns), rotation=90, fontsize="small")
        ax.set_yticks(range(len(table)), map(_plain, table.index), fontsize="small")


def _draw_map(ax: Axes, shown: Map) -> None:
    paths = (Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in shown.outlines)
    shading: dict[str, Any] = _shading(shown.scale) | {"array": np.ma.masked_invalid(shown.shades)}
    shapes = PatchCollection(list(map(PathPatch, paths)), edgecolor=GREY, linewidth=0.4, **shading)
    ax.add_collection(shapes)
    ax.autoscale_view()
    ax.set_aspect(shown.aspect)
    ax.set_axis_off()
    ticks = PercentFormatter(1, 0) if shown.scale.in_percent else None
    ax.figure.colorbar(shapes, ax=ax, location="bottom", shrink=0.8, format=ticks)
