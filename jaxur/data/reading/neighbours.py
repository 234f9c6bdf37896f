"""Read borders or weights from a table, or derive borders from a map."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.frames import as_pandas
from jaxur.data.neighbours import Neighbours, holds_weights, neighbours_of, of_pairs
from jaxur.data.reading.context import Context
from jaxur.data.reading.geojson import neighbours_of_map, open_map
from jaxur.data.reading.lookups import read_cells
from jaxur.data.reading.numbers import lenient_numbers

_MAPS = ".geojson", ".json"
_TOTALS = "total", "totals", "sum", "gesamt", "summe"


def read_neighbours(source: Any) -> Neighbours:
    """Read who infects whom, for a `CoupledEpidemic`.

    Args:
        source: A file, or the same in memory. A table's first two columns name pairs that share a border. A square
            table holds weights, each from the series of its column to that of its row. From a GeoJSON map the borders
            are derived, which needs `jaxur[maps]`.

    Returns:
        `Neighbours`, in which a border is a link in each direction.

    Example:
        >>> neighbours = jaxur.read_neighbours([("North", "Middle"), ("Middle", "South")])
        >>> neighbours.size, len(neighbours.weight)
        (3, 4)
    """
    if hasattr(source, "__geo_interface__") or (isinstance(source, dict) and {"features", "geometries"} & set(source)):
        return neighbours_of_map(getattr(source, "__geo_interface__", source), "The map")
    if not (isinstance(source, str | os.PathLike) or hasattr(source, "read")):
        return neighbours_of(as_pandas(source))
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() in _MAPS:
        return neighbours_of_map(open_map(Path(source)), Path(source).name)
    context = Context()
    cells = read_cells(source, context)
    if not cells.size:
        raise context.error("it needs two columns that name pairs which share a border, or a square table of weights.")
    frame, origin = _framed(_bare_matrix(cells, context.delimiter)), context.source or "neighbours"
    numbers = frame.replace(r"^(-?\d+),(\d+)$", r"\1.\2", regex=True)
    if holds_weights(numbers):
        return neighbours_of(numbers, origin)
    return of_pairs(frame.iloc[:, :2], origin, [str(name) for name in frame.columns[:2]])


def _bare_matrix(cells: np.ndarray, delimiter: str | None) -> np.ndarray:
    """If a row and a column have the same names, those come first, without totals and remarks beside the weights."""
    if cells[0, -1] == "" != cells[0, 0] and cells.shape[0] == cells.shape[1]:  # R's write.table leaves out the corner
        cells = np.vstack([np.roll(cells[0], 1), cells[1:]])
    numbers = lenient_numbers(cells, delimiter)
    names = np.where(np.isnan(numbers), np.char.lower(cells.astype(str)), "")
    edges = dict.fromkeys([*range(cells.shape[1])[:3], *range(cells.shape[1])[-3:]])
    places = [(row, column) for row in range(min(len(cells), 5)) for column in edges]
    row, column = max(places, key=lambda at: len(set(names[at[0]]) & set(names[:, at[1]]) - {names[at], ""}))
    shared = list(set(names[row]) & set(names[:, column]) - {names[row, column], ""})
    is_row, is_column = np.isin(names[:, column], shared), np.isin(names[row], shared)
    if len(shared) < 3 or np.isnan(numbers[is_row][:, is_column]).mean() > 0.5:
        return cells
    is_row |= np.isfinite(numbers[:, is_column]).any(axis=1)
    is_column |= np.isfinite(numbers[is_row]).any(axis=0) & (names[row] != "")
    is_row, is_column = (x & ~np.isin(y, _TOTALS) for x, y in ((is_row, names[:, column]), (is_column, names[row])))
    plain = np.where(np.isnan(numbers), cells, numbers.astype(str))
    return plain[np.r_[row, np.flatnonzero(is_row)]][:, np.r_[column, np.flatnonzero(is_column)]]


def _framed(cells: np.ndarray) -> pd.DataFrame:
    heading, body = cells[0], cells[1:]
    frame = pd.DataFrame(body, columns=heading, dtype=object)
    numbered = len(heading) > 2 and heading[0] == "" and not holds_weights(frame)
    return frame.iloc[:, 1:] if numbered else frame
