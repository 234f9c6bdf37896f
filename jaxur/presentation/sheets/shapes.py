"""A sheet's marks as elements of SVG, within a frame."""

from typing import Any, NamedTuple

import numpy as np

from jaxur.presentation.markup import escaped
from jaxur.presentation.outlines import fitted_into
from jaxur.presentation.sheets.axes import Axis, numbers
from jaxur.presentation.sheets.sheet import GREY, NO_VALUE, Map, Mark, Scale

POINT = 4 / 3  # in pixels
_DASHES = {"-": "", "--": ' stroke-dasharray="5 3"', ":": ' stroke-dasharray="1.5 2.5"'}
# Each outline from the marker's centre, in units of its radius.
_MARKERS = {
    "s": (-1, -1, 2, 0, 0, 2, -2, 0),
    "^": (0, -1, 1, 2, -2, 0),
    "v": (0, 1, 1, -2, -2, 0),
    "D": (0, -1.3, 1.3, 1.3, -1.3, 1.3, -1.3, -1.3),
}
_SHADES = 32


class Frame(NamedTuple):
    """A box in pixels, and the axes that span it."""

    left: float
    top: float
    width: float
    height: float
    x: Axis
    y: Axis
    sideways: bool = False

    def at(self, x: Any, y: Any) -> np.ndarray:
        x, y = np.broadcast_arrays(self.x.share(x), self.y.share(y))
        across, down = (y, x) if self.sideways else (x, 1 - y)
        return np.stack([self.left + self.width * across, self.top + self.height * down], axis=-1).round(1)


def text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{more}>{escaped(words)}</text>' * bool(words)


def path(points: np.ndarray) -> str:
    """A missing value lifts the pen. A point on its own shows as a dot."""
    pieces, drawing = [], False
    for (x, y), known in zip(points.tolist(), np.isfinite(points).all(axis=1), strict=True):
        if known:
            pieces.append(f"L{x:g} {y:g}" if drawing else f"M{x:g} {y:g}h0")
        drawing = known
    return "".join(pieces)


def drawn(mark: Mark, frame: Frame, scale: Scale | None = None) -> str:
    x, y, end, across, up = *map(numbers, (mark.x, mark.y, mark.end)), frame.x[:2], frame.y[:2]
    match mark.kind:
        case "line" | "flag":
            points = frame.at(x, y)
            return _stroked(mark, path(_thinned(points)) if mark.width else "") + _markers(mark, points, scale)
        case "steps":
            edges = np.r_[x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]
            return _stroked(mark, path(frame.at(edges.repeat(2)[1:-1], y.repeat(2))))
        case "band":
            known = np.isfinite(y + end)
            runs = np.split(np.flatnonzero(known), np.flatnonzero(np.diff(np.flatnonzero(known)) > 1) + 1)
            outlines = (np.r_[frame.at(x[run], y[run]), frame.at(x[run], end[run])[::-1]] for run in runs)
            return _filled(mark, "".join(map(path, outlines)))
        case "ranges":
            ends = frame.at(x[:, None], np.c_[y, end])
            return _stroked(mark, "".join(map(path, ends[np.isfinite(ends).all(axis=(1, 2))])))
        case "bars" | "span":
            low, high = (0 * y, y) if mark.kind == "bars" else np.array(up)[:, None]
            corners = frame.at(np.c_[x, x, end, end], np.c_[low, high, high, low])
            return _filled(mark, "".join(map(path, corners)), ' stroke="#fff" stroke-width=".5"')
    rule = {"level": (across, y), "upright": (x, up), "diagonal": (across, across)}[mark.kind]
    return _stroked(mark, path(frame.at(*rule)))


def shaded(scale: Scale, values: Any) -> np.ndarray:
    """Each value's colour, of few enough that the shapes of one colour can share an element."""
    share = np.clip((np.asarray(values, float) - scale.low) / (scale.high - scale.low or 1), 0, 1) ** scale.power
    parts = np.array([list(bytes.fromhex(colour[1:])) for colour in scale.colours]).T
    ramp = [np.interp(np.linspace(0, 1, _SHADES + 1), np.linspace(0, 1, len(part)), part) for part in parts]
    colours = [f"#{bytes(rgb).hex()}" for rgb in np.rint(ramp).astype(np.uint8).T.copy()]
    return np.array([*colours, NO_VALUE])[np.nan_to_num(np.rint(share * _SHADES), nan=-1).astype(int)]


def cells(values: np.ndarray, frame: Frame, scale: Scale) -> str:
    """A run of one colour along a row is one stroke."""
    colours, strokes = shaded(scale, values), dict[str, list[str]]()
    for row, line in enumerate(colours):
        starts = np.flatnonzero(np.r_[True, line[1:] != line[:-1]])
        for start, length in zip(starts, np.diff(starts, append=len(line)), strict=True):
            strokes.setdefault(line[start], []).append(f"M{start} {row}.5h{length}")
    size = f"{frame.width / values.shape[1]:g} {frame.height / len(values):g}"
    paths = "".join(f'<path stroke="{colour}" d="{"".join(parts)}"/>' for colour, parts in strokes.items())
    return f'<g transform="translate({frame.left} {frame.top}) scale({size})" shape-rendering="crispEdges">{paths}</g>'


def places(shown: Map, left: float, top: float, width: float, height: float) -> str:
    outlines, size = fitted_into(shown.outlines, shown.aspect, width, height)
    corner = np.array([left, top]) + ((width, height) - size) / 2

    def outline(ring: np.ndarray) -> str:
        pixels = (corner + ring).round(1)
        return f"{path(pixels[np.r_[True, np.diff(pixels.round(), axis=0).any(axis=1)]])}z"

    shapes = zip(outlines, shaded(shown.scale, shown.shades), strict=True)
    paths = "".join(f'<path fill="{colour}" d="{"".join(map(outline, rings))}"/>' for rings, colour in shapes)
    return f'<g stroke="{GREY}" stroke-width=".5" fill-rule="evenodd">{paths}</g>'


def _stroked(mark: Mark, shape: str) -> str:
    style = f'stroke="{mark.colour}" stroke-width="{POINT * mark.width:.2g}" opacity="{mark.opacity:g}"'
    return f'<path fill="none" {style}{_DASHES[mark.dash]} d="{shape}"/>' * bool(shape)


def _filled(mark: Mark, shape: str, more: str = "") -> str:
    return f'<path fill="{mark.colour}" fill-opacity="{mark.opacity:g}"{more} d="{shape}"/>' * bool(shape)


def _markers(mark: Mark, points: np.ndarray, scale: Scale | None) -> str:
    if not mark.marker:
        return ""
    colours = np.full(len(points), mark.colour) if mark.shades is None or not scale else shaded(scale, mark.shades)
    known, diameter, parts = np.isfinite(points).all(axis=1), POINT * mark.size, []
    steps = [f"{diameter / 2 * step:.2g}" for step in _MARKERS.get(mark.marker, ())]
    shape = f"m{' '.join(steps)}z" if steps else "h0"
    for colour in np.unique(colours):
        shapes = "".join(f"M{x:g} {y:g}{shape}" for x, y in points[known & (colours == colour)].tolist())
        style = (
            f'fill="{colour}"' if steps else f'stroke="{colour}" stroke-width="{diameter:.2g}" stroke-linecap="round"'
        )
        parts.append(f'<path {style} d="{shapes}"/>')
    return "".join(parts)


def _thinned(points: np.ndarray) -> np.ndarray:
    """Where a line has many points to a pixel, the lowest and the highest of each pixel look the same."""
    columns = np.floor(points[:, 0])
    starts = np.flatnonzero(np.r_[True, np.diff(columns) != 0])
    if len(points) <= 2 * len(starts) or not np.isfinite(points).all():
        return points
    ends = [extreme.reduceat(points[:, 1], starts).round() for extreme in (np.minimum, np.maximum)]
    return np.c_[columns[starts].repeat(2), np.column_stack(ends).ravel()]
