"""A sheet as SVG. The text is left to the browser, which has fonts for every script, so its width is a guess."""

import dataclasses
import unicodedata
from collections.abc import Iterable

import numpy as np

from jaxur.presentation.sheets import shapes
from jaxur.presentation.sheets.axes import Axis, round_ticks, x_axis, y_axis
from jaxur.presentation.sheets.shapes import Frame, text
from jaxur.presentation.sheets.sheet import GRID, INK, MOST_NAMES, VERMILION, Mark, Pane, Scale, Sheet

_INCH, _LINE, _LETTER, _GAP = 96, 16, 6.6, 8
_TITLE = ' font-size="15"'
_KEY, _BAR = 24, 46
_UNIT = Axis(0, 1, {})


def width_of(sheet: Sheet) -> int:
    return round(max(_INCH * sheet.size[0] * sheet.columns, 1.25 * _widest(sheet.title.splitlines()) + 2 * _GAP))


def picture(sheet: Sheet) -> str:
    whole, lines = width_of(sheet), sheet.title.splitlines()
    width, height = whole / sheet.columns, _INCH * sheet.size[1]
    parts = [text(whole / 2, 20 * number, line, more=_TITLE) for number, line in enumerate(lines, 1)]
    top = 20.0 * len(lines) + _GAP
    axes = [_axes(pane, width, height) for pane in sheet.panes]
    margins = np.array([_margins(pane, *both, width) for pane, both in zip(sheet.panes, axes, strict=True)])
    for first in range(0, len(sheet.panes), sheet.columns):
        above, below = margins[first : first + sheet.columns, 1:3].max(axis=0)
        inner = max(height - above - below, 0.5 * height)
        for column, pane in enumerate(sheet.panes[first : first + sheet.columns]):
            left = min(margins[column :: sheet.columns, 0].max(), 0.7 * width)
            box = round(column * width + left), round(top + above), round(width - left - 2 * _GAP), round(inner)
            number = first + column
            frame = Frame(*box, *axes[number], pane.sideways)
            parts.append(_pane(pane, frame, sheet.scale, number, slanted=bool(margins[number, 3])))
        top += above + inner + below
    if sheet.scale:
        parts.append(_colour_bar(sheet.scale, whole / 4, top + _GAP, whole / 2))
        top += _BAR + _GAP
    for row in _legend_rows(sheet.legend().values(), whole):
        parts.append(_legend(row, whole, top))
        top += _LINE + 4
    size = f'width="{whole}" height="{top + _GAP:.0f}"'
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} viewBox="0 0 {whole} {top + _GAP:.0f}" font-size="12" '
        f'font-family="system-ui,sans-serif" fill="{INK}" stroke-linejoin="round"><rect {size} fill="#fff"/>'
        f"{''.join(parts)}</svg>"
    )


def _widest(texts: Iterable[str]) -> float:
    letters = (sum(2 if unicodedata.east_asian_width(x) in "WF" else 1 for x in words) for words in texts)
    return _LETTER * max(letters, default=0)


def _axes(pane: Pane, width: float, height: float) -> tuple[Axis, Axis]:
    if pane.cells is not None:
        rows, columns = pane.cells.shape
        down, across = (
            dict(zip(np.arange(len(x)), x, strict=True)) if columns <= MOST_NAMES else {} for x in pane.cells.axes
        )
        return Axis(-0.5, columns - 0.5, across), Axis(rows - 0.5, -0.5, down)
    if pane.sideways:
        names = x_axis(pane, len(pane.names))
        return names if pane.shows_names else names._replace(ticks={}), y_axis(pane, 4)
    return x_axis(pane, max(int(width // (24 if pane.names else 56)), 2)), y_axis(pane, max(int(height // 38), 3))


def _is_slanted(axis: Axis, width: float) -> bool:
    """Whether neighbouring labels would touch."""
    halves = np.array([_widest([words]) / 2 for words in axis.ticks.values()])
    return bool((halves[1:] + halves[:-1] > width * np.abs(np.diff(axis.share(list(axis.ticks))))).any())


def _margins(pane: Pane, x: Axis, y: Axis, width: float) -> tuple[float, float, float, float]:
    """On the left, above and below, and how much of the last is for slanted labels."""
    above = _LINE * len((pane.title or pane.warning).splitlines()) + _GAP
    if pane.map:
        return _GAP, above, _BAR, 0
    under, beside = (y, x) if pane.sideways else (x, y)
    left = _widest(beside.ticks.values()) + _LINE * bool(pane.y_label) + 2 * _GAP
    slant = 0.72 * _widest(under.ticks.values()) * _is_slanted(under, width - left - 2 * _GAP)
    return max(left, slant), above, slant + _LINE * (1 + bool(pane.x_label)) + _GAP, slant


def _pane(pane: Pane, frame: Frame, scale: Scale | None, number: int, slanted: bool) -> str:
    left, top, width, height = frame[:4]
    lines = pane.title.splitlines()[::-1]
    parts = [text(left, top - 6 - _LINE * k, line, "start", ' font-size="13"') for k, line in enumerate(lines)]
    parts.append(text(left + width, top - 6, pane.warning, "end", f' fill="{VERMILION}"'))
    if pane.map:
        bar = _colour_bar(pane.map.scale, left + 0.1 * width, top + height + _GAP, 0.8 * width)
        return "".join([*parts, shapes.places(pane.map, *frame[:4]), bar])
    parts.append(_ticks_and_labels(pane, frame, slanted))
    if pane.cells is not None and scale:
        parts.append(shapes.cells(pane.cells.to_numpy(float), frame, scale))
    inside, flags = ([shapes.drawn(x, frame, scale) for x in pane.marks if (x.kind == "flag") == k] for k in (0, 1))
    clip = f'<clipPath id="c{number}"><path d="M{left} {top}h{width}v{height}h-{width}z"/></clipPath>'
    return "".join([*parts, clip, f'<g clip-path="url(#c{number})">', *inside, "</g>", *flags])


def _ticks_and_labels(pane: Pane, frame: Frame, slanted: bool) -> str:
    left, top, width, height, x, y, sideways = frame
    (under, beside), bottom = (y, x) if sideways else (x, y), top + height
    parts, lines = [], [f"M{left} {top}v{height}h{width}"]
    for value, words in beside.ticks.items():
        down = frame.at(value, value)[1]
        parts += [f'<path stroke="{GRID}" d="M{left} {down}h{width}"/>', text(left - 6, down + 4, words, "end")]
        lines.append(f"M{left} {down}h-4")
    for value, words in under.ticks.items():
        across = frame.at(value, value)[0]
        turn = f' transform="rotate(-45 {across:.0f} {bottom + 10})"' * slanted
        parts.append(text(across, bottom + _LINE, words, "end" if slanted else "middle", turn))
        lines.append(f"M{across} {bottom}v4")
    below = 2 * _LINE + 0.72 * _widest(under.ticks.values()) * slanted
    aside, middle = left - _widest(beside.ticks.values()) - 13, top + height / 2
    parts.append(text(left + width / 2, bottom + below, pane.x_label))
    parts.append(text(aside, middle, pane.y_label, more=f' transform="rotate(-90 {aside:.0f} {middle:.0f})"'))
    return "".join([*parts, f'<path fill="none" stroke="{INK}" d="{"".join(lines)}"/>'])


def _colour_bar(scale: Scale, left: float, top: float, width: float) -> str:
    high = scale.high if scale.high > scale.low else scale.low + 1
    ramp = scale.low + (high - scale.low) * np.linspace(0, 1, 64)[None] ** (1 / scale.power)
    parts = [shapes.cells(ramp, Frame(left, top, width, 10, _UNIT, _UNIT), scale)]
    for value, words in round_ticks(scale.low, high, 5, in_percent=scale.in_percent).items():
        parts.append(text(left + width * abs((value - scale.low) / (high - scale.low)) ** scale.power, top + 24, words))
    return "".join([*parts, text(left + width / 2, top + 24 + _LINE, scale.label)])


def _entry_width(mark: Mark) -> float:
    return _KEY + 3 * _GAP + _widest([mark.label])


def _legend_rows(marks: Iterable[Mark], width: float) -> list[list[Mark]]:
    rows: list[list[Mark]] = []
    for mark in marks:
        if not rows or sum(map(_entry_width, [*rows[-1], mark])) > width:
            rows.append([])
        rows[-1].append(mark)
    return rows


def _legend(marks: list[Mark], width: float, top: float) -> str:
    left, parts = max((width - sum(map(_entry_width, marks))) / 2, 0) + _GAP, []
    for mark in marks:
        frame, sample = Frame(left, top + 4, _KEY, 10, _UNIT, _UNIT), dataclasses.replace
        if mark.kind in ("band", "span"):
            key = [sample(mark, kind="band", x=(0, 1), y=(0, 0), end=(1, 1))]
        else:
            key = [sample(mark, kind="level", y=0.5)] * bool(mark.width) + [sample(mark, kind="flag", x=0.5, y=0.5)]
        parts += [*(shapes.drawn(x, frame) for x in key), text(left + _KEY + 6, top + 13, mark.label, "start")]
        left += _entry_width(mark)
    return "".join(parts)
