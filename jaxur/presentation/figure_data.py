"""What a matplotlib figure shows, as a table and in words, for readers who cannot see it."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import FillBetweenPolyCollection, LineCollection, PathCollection
from matplotlib.colors import to_hex
from matplotlib.container import BarContainer, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from jaxur.presentation.headline import amount

_MOST_ROWS, _PANELS_IN_WORDS = 600, 3


class FigureData(NamedTuple):
    """`table` has a row for each panel and place along its axis. If it `is_cut`, it has each panel's last ones."""

    table: pd.DataFrame
    is_cut: bool
    description: str


def figure_data(figure: Figure) -> FigureData:
    tables, rows = {}, None
    for number, ax in enumerate(figure.axes, 1):
        rows = _categories(ax.yaxis, rows)
        name, values = map(_text, _names(ax, figure))
        if not (table := _of_axes(ax, rows, values)).empty:
            name = name or f"panel {number}"
            tables[f"{name} ({number})" if name in tables else name] = table
    heading = _text(figure.get_suptitle())
    if not tables:
        return FigureData(pd.DataFrame(), False, heading)
    most = max(_MOST_ROWS // len(tables), 1)
    whole = pd.concat({name: table.tail(most) for name, table in tables.items()}, names=["panel", "at"]).reset_index()
    said = [f"{name}: {_in_words(table)}." for name, table in list(tables.items())[:_PANELS_IN_WORDS]]
    said += [f"The other panels are {', '.join(list(tables)[_PANELS_IN_WORDS:])}."] * (len(tables) > _PANELS_IN_WORDS)
    return FigureData(
        whole, any(len(x) > most for x in tables.values()), " ".join([f"{heading}."] * bool(heading) + said)
    )


def _in_words(table: pd.DataFrame) -> str:
    ranges = (f"{name} from {amount(x.min())} to {amount(x.max())}" for name, x in table.iloc[:, :4].items())
    return f"{', '.join(ranges)}, over {table.index[0]} to {table.index[-1]}"


def _names(ax: Axes, figure: Figure) -> tuple[str, str]:
    """Of the panel and of its values. In a grid, the first column or the first row may hold the only name."""
    own, values = ax.get_title("left") or ax.get_title(), ax.get_ylabel() or "value"
    if (place := ax.get_subplotspec()) is None or ax.images:
        return own, values
    grid = [(x, spec) for x in figure.axes if (spec := x.get_subplotspec()) is not None]
    first = next(x for x, spec in grid if spec.rowspan == place.rowspan)
    top = next(x for x, spec in grid if spec.colspan == place.colspan)
    leftmost = [x for x, spec in grid if spec.is_first_col()]
    if len(leftmost) > 1 and all(x.get_ylabel() and not x.get_title("left") for x in leftmost[1:]):
        return ", ".join(filter(None, [first.get_ylabel(), top.get_title("left")])), "value"
    return own or ", ".join(filter(None, [first.get_title("left"), ax.get_xlabel()])), values


def _of_axes(ax: Axes, rows: dict[float, str] | None, unnamed: str) -> pd.DataFrame:
    """With named `rows`, the values lie along the x axis."""
    if ax.images:
        columns = _categories(ax.xaxis, None) or {}
        cells = pd.DataFrame(np.asarray(ax.images[0].get_array())[:, : _MOST_ROWS // 10])
        return cells.rename(index=rows or {}, columns=lambda x: columns.get(x, str(x)))
    found: dict[str, pd.Series] = {}
    for label, points in _marks(ax, rows is not None):
        values = pd.Series(points[:, 1], points[:, 0].round(6)).loc[lambda x: np.isfinite(x) & np.isfinite(x.index)]
        name = _text(re.sub(r"^_[^,]*", lambda _: unnamed, label))
        values = values[~values.index.duplicated()]
        found[name] = values.combine_first(found[name]) if name in found else values
    table = pd.DataFrame({name: values for name, values in found.items() if len(values)}).sort_index()
    if isinstance(ax.xaxis.get_major_locator(), dates.DateLocator) and len(table):
        return table.set_axis([f"{day:%Y-%m-%d}" for day in dates.num2date(table.index.to_numpy())])
    if names := rows or _categories(ax.xaxis, None):
        return table.groupby([names.get(round(x), f"{x:g}") for x in table.index], sort=False).first()
    return table.set_axis([f"{x:.4g}" for x in table.index])


def _marks(ax: Axes, sideways: bool) -> Iterator[tuple[str, np.ndarray]]:
    """Each label with its points (place, value). Lines of reference are not in the data's coordinates."""
    order = slice(None, None, -1 if sideways else 1)
    owners: dict[Artist, object] = {}
    by_colour = {to_hex(line.get_color()): str(line.get_label()) for line in ax.lines}
    for group in ax.containers:
        if isinstance(group, BarContainer):
            yield "_", np.array([(bar.get_center()[0], bar.get_height()) for bar in group])
        elif isinstance(group, ErrorbarContainer):
            owners |= dict.fromkeys(group.get_children(), group.get_label())
    for line in ax.lines:
        if line.get_transform() == ax.transData and line.get_clip_on():
            yield str(owners.get(line, line.get_label())), np.asarray(line.get_xydata())[:, order]
    for marks in ax.collections:
        label = str(owners.get(marks, marks.get_label()))
        if isinstance(marks, PathCollection):
            yield label, np.asarray(marks.get_offsets())
        elif isinstance(marks, FillBetweenPolyCollection | LineCollection) and marks.get_transform() == ax.transData:
            if label.startswith("_") and isinstance(marks, FillBetweenPolyCollection):  # the band of a line
                label = by_colour.get(to_hex(tuple(np.ravel(marks.get_facecolor())[:3])), label)
            points = np.concatenate([np.zeros((0, 2)), *(np.asarray(path.vertices) for path in marks.get_paths())])
            ends = pd.Series(points[:, order][:, 1]).groupby(points[:, order][:, 0])
            for side, end in ("lower", ends.min()), ("upper", ends.max()):
                yield f"{label}, {side}", np.column_stack([end.index, end])


def _categories(axis: Axis, earlier: dict[float, str] | None) -> dict[float, str] | None:
    """The names along an axis that has any. A panel may leave them to an `earlier` one."""
    if not isinstance(axis.get_major_locator(), FixedLocator):
        return None
    names = [_text(label.get_text()) for label in axis.get_ticklabels()]
    return dict(zip(axis.get_ticklocs().tolist(), names, strict=False)) if any(names) else earlier


def _text(label: str) -> str:
    return label.replace("\\$", "$").strip()
