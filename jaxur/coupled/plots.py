"""Where the cases come from, who infects whom, and maps."""

import numpy as np
import pandas as pd

from jaxur.data import Neighbours
from jaxur.errors import InputError, argument
from jaxur.plotting.series import by_series, plot_derived
from jaxur.presentation.outlines import flattened
from jaxur.presentation.sheets.sheet import BLUE, GREY, ORANGE, Map, Scale, Sheet, short

_SOURCES = {"endemic": GREY, "local": BLUE, "imported": ORANGE}
# ColorBrewer's Blues and YlOrBr.
_BLUES = "#f7fbff", "#c6dbef", "#6baed6", "#2171b5", "#08306b"
_BROWNS = "#ffffe5", "#fee391", "#fe9929", "#cc4c02", "#662506"


def plot_sources(names: pd.Index, sources: pd.DataFrame) -> Sheet:
    sheet = Sheet.of_series("Expected true cases, by where they come from", names)
    for pane, table in by_series(sheet, names, sources.dropna(), "per period"):
        tops = table[list(_SOURCES)].cumsum(axis=1)
        for source, colour in _SOURCES.items():
            pane.band(table["time"], tops[source] - table[source], tops[source], source, colour, 1.0)
        pane.y_limits = 0, None
    return sheet


def plot_r_eff(system: pd.DataFrame, level: float) -> Sheet:
    table = system.rename(columns={"r_eff": "estimate"})
    return plot_derived(pd.Index(["All series together"]), table.assign(series="All series together"), "r_eff", level)


def plot_transmission(table: pd.DataFrame) -> Sheet:
    sheet = Sheet.of("Who infects whom", 1, size=(7.0, 5.4))
    sheet.scale = Scale(_BLUES, 0, np.fmax.reduce(table.to_numpy(), None, initial=0), "further cases per case", 0.5)
    (pane,) = sheet.panes
    pane.cells, pane.x_label, pane.y_label = table.rename(index=short, columns=short), "a case in", "causes cases in"
    return sheet


def plot_map(neighbours: Neighbours | None, names: pd.Index, layers: dict[str, pd.Series]) -> Sheet:
    if neighbours is None or not neighbours.outlines:
        raise InputError("A map needs outlines: give a GeoJSON file as ", argument("neighbours"), ".")
    places, (outlines, aspect) = neighbours.positions(names), flattened(neighbours.outlines)
    sheet = Sheet.of("", len(layers), len(layers), (4.0, 4.0) if len(layers) > 1 else (7.0, 5.5))
    for pane, (title, layer) in zip(sheet.panes, layers.items(), strict=True):
        shades = np.where(places < 0, np.nan, layer.reindex(names).to_numpy(float)[places])
        known = shades[np.isfinite(shades)] if np.isfinite(shades).any() else np.zeros(1)
        scale = Scale(_BROWNS, known.min(), known.max(), in_percent=str(title).startswith("Share"))
        pane.title, pane.map = short(title), Map(outlines, shades, aspect, scale)
    return sheet
