"""Where the cases come from, who infects whom, and maps."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import PercentFormatter

from jaxur.data import Neighbours
from jaxur.errors import InputError, argument
from jaxur.plotting.series import by_series, plot_derived
from jaxur.plotting.style import BLUE, GREY, ORANGE, panels, plain, series_panels, with_legend

_SOURCES = {"endemic": GREY, "local": BLUE, "imported": ORANGE}
_MOST_LABELS = 30


def plot_sources(names: pd.Index, sources: pd.DataFrame) -> Figure:
    figure, axes = series_panels(names, "Expected true cases, by where they come from")
    for ax, table in by_series(axes, names, sources.dropna(), "per period"):
        ax.stackplot(
            table["time"], table[list(_SOURCES)].T, labels=list(_SOURCES), colors=list(_SOURCES.values()), lw=0
        )
    return with_legend(figure)


def plot_r_eff(system: pd.DataFrame, level: float) -> Figure:
    table = system.rename(columns={"r_eff": "estimate"})
    return plot_derived(pd.Index(["All series together"]), table.assign(series="All series together"), "r_eff", level)


def plot_transmission(table: pd.DataFrame) -> Figure:
    from matplotlib.colors import PowerNorm

    figure, (ax,) = panels(1, size=(7.0, 5.4))
    image = ax.imshow(table, cmap="Blues", norm=PowerNorm(0.5, 0), interpolation="nearest")
    ax.grid(False)
    ax.set(xlabel="a case in", ylabel="causes cases in", xticks=[], yticks=[])
    if table.shape[1] <= _MOST_LABELS:
        ax.set_xticks(range(table.shape[1]), map(plain, table.columns), rotation=90, fontsize="small")
        ax.set_yticks(range(len(table)), map(plain, table.index), fontsize="small")
    figure.colorbar(image, ax=ax, label="further cases per case")
    figure.suptitle("Who infects whom")
    return figure


def plot_map(neighbours: Neighbours | None, names: pd.Index, layers: dict[str, pd.Series]) -> Figure:
    if neighbours is None or not neighbours.outlines:
        raise InputError("A map needs outlines: give a GeoJSON file as ", argument("neighbours"), ".")
    places = neighbours.positions(names)
    figure, axes = panels(len(layers), len(layers), (4.0, 4.0) if len(layers) > 1 else (7.0, 5.5))
    for ax, (title, layer) in zip(axes, layers.items(), strict=True):
        shades = np.where(places < 0, np.nan, layer.reindex(names).to_numpy(float)[places])
        shapes = _draw_places(ax, neighbours.outlines, shades)
        ax.set_title(plain(title), loc="left", fontsize="medium")
        ticks = PercentFormatter(1, 0) if str(title).startswith("Share") else None
        figure.colorbar(shapes, ax=ax, location="bottom", shrink=0.8, format=ticks)
    return figure


def _draw_places(ax: Axes, outlines: list[list[np.ndarray]], shades: np.ndarray) -> PatchCollection:
    from matplotlib import colormaps

    patches = [PathPatch(Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))) for rings in outlines]
    colours = colormaps["YlOrBr"].with_extremes(bad="#dddddd")
    shapes = PatchCollection(patches, array=np.ma.masked_invalid(shades), cmap=colours, edgecolor=GREY, linewidth=0.4)
    ax.add_collection(shapes)
    ax.autoscale_view()
    points = np.concatenate([ring for rings in outlines for ring in rings])
    in_degrees = (np.abs(points) <= [360, 90]).all()
    ax.set_aspect(1 / np.cos(np.radians(points[:, 1].mean())) if in_degrees else 1)
    ax.set_axis_off()
    return shapes
