"""What a plot shows, before anything draws it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
PALETTE = BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY
INK, GREY, GRID, NO_VALUE = "#222222", "#999999", "#e8e8e8", "#dddddd"
MOST_SERIES = 12
MOST_NAMES = 30  # along the sides of a table of cells

Limits = tuple[Any, Any]


@dataclass
class Mark:
    """A band or a range runs from `y` to `end`, and a bar or a span from `x` to `end`. Sizes are in points.

    A level, an upright and a diagonal cross the whole pane. A flag is a marker on its edge, and no datum.
    """

    kind: Literal["line", "steps", "band", "ranges", "bars", "level", "upright", "diagonal", "span", "flag"]
    x: Any = ()
    y: Any = ()
    end: Any = ()
    colour: str = BLUE
    label: str = ""
    width: float = 0.0
    opacity: float = 1.0
    dash: Literal["-", "--", ":"] = "-"
    marker: str = ""  # one of "os^Dv"
    size: float = 0.0
    shades: Any = None  # of the markers, on the sheet's scale

    def __post_init__(self) -> None:
        self.x, self.y, self.end = map(np.atleast_1d, (self.x, self.y, self.end))


@dataclass(frozen=True)
class Scale:
    """`colours` at even steps of ((value − low) / (high − low)) ** `power`."""

    colours: tuple[str, ...]
    low: float
    high: float
    label: str = ""
    power: float = 1.0
    in_percent: bool = False


@dataclass(frozen=True)
class Map:
    """A place is a list of rings of points. A unit of y is `aspect` times as long as one of x."""

    outlines: list[list[np.ndarray]]
    shades: np.ndarray
    aspect: float
    scale: Scale


@dataclass
class Pane:
    """One pair of axes. `names` stand at x = 0, 1, 2 and so on. A `sideways` pane has its x run downwards.

    In place of marks it may hold a `map`, or `cells` that are shaded on the sheet's scale.
    """

    title: str = ""
    warning: str = ""
    x_label: str = ""
    y_label: str = ""
    x_limits: Limits = (None, None)
    y_limits: Limits = (None, None)
    whole_x: bool = False
    y_ticks: Literal["numbers", "counts", "percent", "none"] = "numbers"
    names: Sequence[str] = ()
    shows_names: bool = True
    sideways: bool = False
    marks: list[Mark] = field(default_factory=list)
    cells: pd.DataFrame | None = None
    map: Map | None = None

    def line(self, x: Any, y: Any, colour: str = BLUE, label: str = "", width: float = 1.5, **style: Any) -> None:
        self.marks.append(Mark("line", x, y, (), colour, label, width, **style))

    def points(self, x: Any, y: Any, colour: str = BLUE, label: str = "", size: float = 4, **style: Any) -> None:
        self.line(x, y, colour, label, 0, size=size, **{"marker": "o"} | style)

    def band(self, x: Any, lower: Any, upper: Any, label: str = "", colour: str = BLUE, opacity: float = 0.25) -> None:
        self.marks.append(Mark("band", x, lower, upper, colour, label, opacity=opacity))

    def ranges(self, x: Any, lower: Any, upper: Any, colour: str = BLUE, label: str = "", **style: Any) -> None:
        lower, upper = np.broadcast_arrays(lower, upper)
        self.marks.append(Mark("ranges", x, lower, upper, colour, label, style.pop("width", 1.5), **style))

    def bars(self, left: Any, right: Any, heights: Any, colour: str = BLUE, opacity: float = 1.0) -> None:
        self.marks.append(Mark("bars", left, heights, right, colour, opacity=opacity))

    def histogram(self, values: Any, bins: int, within: Limits | None = None, opacity: float = 1.0) -> None:
        values = np.ravel(values)
        heights, edges = np.histogram(values[np.isfinite(values)], bins, within)
        self.bars(edges[:-1], edges[1:], heights, opacity=opacity)

    def level(self, y: float, label: str = "", dash: Any = "-") -> None:
        self.marks.append(Mark("level", y=y, colour=GREY, label=label, width=1, dash=dash))

    def upright(self, x: Any, colour: str = GREY, label: str = "", dash: Any = "-") -> None:
        self.marks.append(Mark("upright", pd.Index([x]), colour=colour, label=label, width=1.5, dash=dash))

    def diagonal(self, label: str) -> None:
        self.marks.append(Mark("diagonal", colour=GREY, label=label, width=1))

    @property
    def is_dated(self) -> bool:
        return any(mark.x.dtype.kind == "M" for mark in self.marks)


@dataclass
class Sheet:
    """A grid of panes, each of `size` inches, over one legend."""

    title: str
    panes: list[Pane]
    columns: int
    size: tuple[float, float]
    scale: Scale | None = None

    @classmethod
    def of(cls, title: str, count: int, columns: int | None = None, size: Limits | None = None) -> "Sheet":
        columns = columns or (1 if count <= 3 else 2 if count <= 8 else 3)
        size = size or ((9.0, 3.6) if count == 1 else (max(9.0 / columns, 4.0), 2.5))
        return cls(title, [Pane() for _ in range(count)], columns, size)

    @classmethod
    def of_series(cls, title: str, names: Sequence[Any] | pd.Index) -> "Sheet":
        """A titled pane for each of the first `MOST_SERIES` series. The sheet's title says so if there are more."""
        cut = f" (the first {MOST_SERIES} of {len(names):,} series)" * (len(names) > MOST_SERIES)
        sheet = cls.of(title + cut, min(len(names), MOST_SERIES))
        for pane, name in zip(sheet.panes, names, strict=False):
            pane.title = short(name)
        return sheet

    @property
    def rows(self) -> int:
        return math.ceil(len(self.panes) / self.columns)

    def name_periods(self, panes: Sequence[Pane] | None = None) -> None:
        """Say what the x axis of these panes is, in the last row, unless it has dates."""
        for pane in self.panes[(self.rows - 1) * self.columns :]:
            if not pane.is_dated and (panes is None or any(pane is other for other in panes)):
                pane.x_label, pane.whole_x = "period", True

    def legend(self) -> dict[str, Mark]:
        return {mark.label: mark for pane in self.panes for mark in pane.marks if mark.label}


def short(text: Any) -> str:
    return str(text) if len(str(text)) <= 40 else f"{str(text)[:39]}…"
