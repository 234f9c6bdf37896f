"""Small tables without dates, such as borders or populations, in any form in which a file of counts may be saved."""

from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.reading.context import Context
from jaxur.data.reading.grid import tidy
from jaxur.data.reading.numbers import lenient_numbers
from jaxur.data.reading.sources import open_grid

_HEADER_WITHIN = 10


def read_cells(source: Any, context: Context) -> np.ndarray:
    """The texts (row, column), without titles, remarks, and empty rows and columns."""
    grid = open_grid(source, context)
    codes, texts = tidy(grid.codes, grid.texts)
    cells = np.array(texts.to_pylist(), object)[codes.T]
    if grid.names is not None:
        cells = np.vstack([np.array(grid.names, object), cells])
    wide = np.flatnonzero((cells != "").sum(axis=1) >= 2)
    cells = cells[wide[0] : wide[-1] + 1] if wide.size else cells[:0]
    return cells[(cells != "").any(axis=1)][:, (cells != "").any(axis=0)]


def read_places(source: Any) -> pd.DataFrame:
    """A table of names and codes, as texts. A column named population holds numbers."""
    context = Context()
    cells = read_cells(source, context)
    if not cells.size:
        raise context.error("it needs two columns or more, such as a name and a code or a population.")
    header = int(np.argmax((cells[:_HEADER_WITHIN] != "").sum(axis=1) + (cells[:_HEADER_WITHIN, 0] == "")))
    table = pd.DataFrame(cells[header + 1 :], columns=cells[header])
    table = table.loc[:, ~table.columns.duplicated()]
    if table.shape[1] > 2:  # the row numbers that R writes under no name would pass for codes
        table = table.drop(columns="", errors="ignore")
    for name in table:
        if name.casefold() == "population":
            table[name] = lenient_numbers(table[name].to_numpy(), context.delimiter, whole=True)
    return table
