"""What a sheet shows, as a table and in words, for readers who cannot see it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxur.presentation.headline import amount
from jaxur.presentation.sheets.axes import numbers
from jaxur.presentation.sheets.sheet import Pane, Sheet

_MOST_ROWS, _PANES_IN_WORDS = 600, 3


class Reading(NamedTuple):
    """`table` has a row for each panel and place along its axis. If it `is_cut`, it has each panel's last ones."""

    table: pd.DataFrame
    is_cut: bool
    description: str


def reading(sheet: Sheet) -> Reading:
    tables, heading = {}, sheet.title.replace("\n", ". ").removesuffix(".")
    for number, pane in enumerate(sheet.panes):
        name, values = _names(sheet, number)
        if not (table := _of_pane(pane, values)).empty:
            name = name.replace("\n", ": ") or f"panel {number + 1}"
            tables[f"{name} ({number + 1})" if name in tables else name] = table
    if not tables:
        return Reading(pd.DataFrame(), False, heading)
    most = max(_MOST_ROWS // len(tables), 1)
    whole = pd.concat({name: table.tail(most) for name, table in tables.items()}, names=["panel", "at"]).reset_index()
    said = [f"{name}: {_in_words(table)}." for name, table in list(tables.items())[:_PANES_IN_WORDS]]
    said += [f"The other panels are {', '.join(list(tables)[_PANES_IN_WORDS:])}."] * (len(tables) > _PANES_IN_WORDS)
    return Reading(whole, any(len(x) > most for x in tables.values()), " ".join([f"{heading}."] * bool(heading) + said))


def _in_words(table: pd.DataFrame) -> str:
    ranges = (f"{name} from {amount(x.min())} to {amount(x.max())}" for name, x in table.iloc[:, :4].items())
    return f"{', '.join(ranges)}, over {table.index[0]} to {table.index[-1]}"


def _names(sheet: Sheet, number: int) -> tuple[str, str]:
    """Of the pane and of its values. In a grid, the first column or the first row may hold the only name."""
    pane, column, leftmost = sheet.panes[number], number % sheet.columns, sheet.panes[:: sheet.columns]
    first, top = sheet.panes[number - column], sheet.panes[column]
    if len(leftmost) > 1 and all(x.y_label and not x.title for x in leftmost[1:]):
        return ", ".join(filter(None, [first.y_label, top.title])), "value"
    return pane.title or ", ".join(filter(None, [first.title, pane.x_label])), pane.y_label or "value"


def _of_pane(pane: Pane, unnamed: str) -> pd.DataFrame:
    if pane.cells is not None:
        return pane.cells.iloc[:, : _MOST_ROWS // 10].rename(index=str, columns=str)
    found: dict[str, pd.Series] = {}
    for name, x, y in _columns(pane, unnamed):
        x, y = numbers(x).round(6), numbers(y)
        known = np.isfinite(x) & np.isfinite(y)
        places, first = np.unique(x[known], return_index=True)
        values = pd.Series(y[known][first], places)
        found[name] = values.combine_first(found[name]) if name in found else values
    table = pd.DataFrame({name: values for name, values in found.items() if len(values)}).sort_index()
    if pane.is_dated:
        return table.set_axis(np.floor(table.index.to_numpy(float)).astype(int).astype("M8[D]").astype(str))
    if pane.names and len(table):
        return table.groupby([pane.names[round(x)] for x in table.index], sort=False).first()
    return table.set_axis([f"{x:.4g}" for x in table.index])


def _columns(pane: Pane, unnamed: str) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """An interval without a name belongs to the line of its colour."""
    lines = [mark for mark in pane.marks if mark.kind in ("line", "steps")]
    yield from ((unnamed, (mark.x + mark.end) / 2, mark.y) for mark in pane.marks if mark.kind == "bars")
    yield from ((mark.label or unnamed, mark.x, mark.y) for mark in lines)
    for mark in pane.marks:
        if mark.kind in ("band", "ranges"):
            name = mark.label or next((line.label for line in lines if line.colour == mark.colour), "") or unnamed
            yield f"{name}, lower", mark.x, np.minimum(mark.y, mark.end)
            yield f"{name}, upper", mark.x, np.maximum(mark.y, mark.end)
