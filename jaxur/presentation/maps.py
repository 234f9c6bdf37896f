"""Maps of the series' level, direction and alerts. Each place knows its row in the table of series."""

import numpy as np

from jaxur.presentation.headline import amount, span
from jaxur.presentation.markup import escaped
from jaxur.presentation.outlines import fitted_into, flattened
from jaxur.presentation.outlook import ARROWS, PER, Outlook

_WIDTH, _TALLEST, _MARGIN = 500, 460, 6
# ColorBrewer's YlGnBu and RdBu, which readers with any common colour blindness can tell apart.
_LEVELS = "#ffffcc", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494"
_DIRECTIONS = {
    "rising": "#e8735a",
    "probably rising": "#f9c4a9",
    "no clear change": "#f7f7f7",
    "probably falling": "#bcdaea",
    "falling": "#5ba3cb",
}
_TURNING, _UNKNOWN = "#e4dcf0", "#b5b5b5"
_SMALLEST_MARK, _LARGEST_MARK = 9, 16


def maps(outlook: Outlook) -> str:
    places = outlook.answer.places
    if places is None or not places.outlines:
        return ""
    rows = places.best_match(outlook.answer.reported.names)[1]
    if not (rows >= 0).any():
        return ""
    outlines, height = _projected(places.outlines)
    shapes = "".join(f'<path id="place{i}" d="{_path(rings)}"/>' for i, rings in enumerate(outlines))
    figures = _of_levels(outlook, rows, height), _of_directions(outlook, rows, height, outlines)
    return f'<div id="maps"><svg class="shapes" aria-hidden="true"><defs>{shapes}</defs></svg>{"".join(figures)}</div>'


def _of_levels(outlook: Outlook, rows: np.ndarray, height: int) -> str:
    """The places fall into five classes of about equal size."""
    mapped = rows[rows >= 0]
    rate = outlook.rate if outlook.rate and np.isfinite(outlook.rate.middle[mapped]).any() else None
    values = (rate or outlook.latest).middle
    known = values[mapped][np.isfinite(values[mapped])]
    limits = np.unique(np.quantile(known, np.arange(1, 6) / 5, method="inverted_cdf")) if known.size else known
    colours = [_LEVELS[round(step)] for step in np.linspace(0, len(_LEVELS) - 1, len(limits))]
    key = {}
    for number, colour in enumerate(colours):
        low, high = amount(known[np.searchsorted(limits, known) == number].min()), amount(limits[number])
        key[colour] = low if low == high else f"{low} to {high}"
    fills = {row: colours[np.searchsorted(limits, values[row])] for row in mapped if np.isfinite(values[row])}
    kind = "Reported" if outlook.answer.nowcast is None else "Expected"
    what = f"{kind} {outlook.answer.noun if outlook.answer.counts else 'values'}" + f" per {PER:,}" * bool(rate)
    title = f"{what}, latest {span(outlook, outlook.window)}"
    return _figure(outlook, title, rows, height, fills, list(map(amount, values)), key)


def _of_directions(outlook: Outlook, rows: np.ndarray, height: int, outlines: list[list[np.ndarray]]) -> str:
    """Arrows repeat the colours, for print without them, where a place has room for one."""
    words, alerted = outlook.direction, np.asarray(outlook.alerted.any(axis=1))
    fills = {row: _DIRECTIONS.get(words[row], _TURNING) for row in rows if row >= 0 and words[row]}
    key = {colour: f"{ARROWS[name]} {name}" for name, colour in _DIRECTIONS.items()}
    key |= {_TURNING: "↷ forecast differs"} if _TURNING in fills.values() else {}
    marks = []
    for place in np.flatnonzero(rows >= 0):
        row, (x, y) = rows[place], _centre(outlines[place])
        room = max(np.ptp(ring, axis=0).min() for ring in outlines[place])
        arrow = ARROWS.get(words[row], "") * bool(room >= _SMALLEST_MARK and words[row] != "no clear change")
        if alerted[row]:
            marks.append(f'<use href="#place{place}" fill="none" stroke="#000" stroke-width="3"/>')
        if text := arrow + "▲" * bool(alerted[row]):
            size = np.clip(0.8 * room, _SMALLEST_MARK, _LARGEST_MARK)
            marks.append(f'<text x="{x:.0f}" y="{y + size / 3:.0f}" font-size="{size:.0f}">{text}</text>')
    top = f'<g pointer-events="none" text-anchor="middle" font-weight="700">{"".join(marks)}</g>'
    texts = [(text or "no direction") + ", alert" * bool(alert) for text, alert in zip(words, alerted, strict=True)]
    title = "Direction" + ", and alerts (▲)" * (outlook.answer.alerts is not None)
    return _figure(outlook, title, rows, height, fills, texts, key, top)


def _figure(
    outlook: Outlook,
    title: str,
    rows: np.ndarray,
    height: int,
    fills: dict[int, str],
    texts: list[str],
    key: dict[str, str],
    top: str = "",
) -> str:
    """`fills` and `texts` go by the series' rows, and `key` explains the colours."""
    names, places = outlook.names, []
    for place, row in enumerate(rows.tolist()):
        link = f' data-row="{row}"><title>{escaped(names[row])}: {texts[row]}</title>' if row >= 0 else ">"
        places.append(f'<use href="#place{place}" fill="{fills.get(row, _UNKNOWN)}"{link}</use>')
    entries = key | ({_UNKNOWN: "not known"} if any(row not in fills for row in rows) else {})
    legend = "".join(
        f'<rect x="{_MARGIN + 165 * (i % 3)}" y="{height + 22 * (i // 3) + 4}" width="14" height="14" fill="{colour}" '
        f'stroke="#777"/><text x="{_MARGIN + 165 * (i % 3) + 19}" y="{height + 22 * (i // 3) + 16}">{text}</text>'
        for i, (colour, text) in enumerate(entries.items())
    )
    return (
        f'<figure class="map"><figcaption>{escaped(title)}</figcaption>'
        f'<svg viewBox="0 0 {_WIDTH} {height + 22 * -(-len(entries) // 3) + 4}" role="img" '
        f'font-family="system-ui,sans-serif" aria-label="Map. {escaped(title)}. The table of series has each value.">'
        f'<g stroke="#777" stroke-width=".6" fill-rule="evenodd">{"".join(places)}</g>{top}'
        f'<g font-size="15" fill="currentColor">{legend}</g></svg></figure>'
    )


def _projected(outlines: list[list[np.ndarray]]) -> tuple[list[list[np.ndarray]], int]:
    """In the picture's coordinates, with its height."""
    placed, (width, height) = fitted_into(*flattened(outlines), _WIDTH - 2 * _MARGIN, _TALLEST - 2 * _MARGIN)
    corner = np.array([(_WIDTH - width) / 2, _MARGIN])
    return [[corner + ring for ring in rings] for rings in placed], round(height) + 2 * _MARGIN


def _path(rings: list[np.ndarray]) -> str:
    """To half a pixel, which bounds the size of a detailed map."""
    pieces = []
    for ring in (np.round(2 * ring) / 2 for ring in rings):
        distinct = ring[np.r_[True, np.diff(ring, axis=0).any(axis=1)]]
        pieces.append("M" + " ".join(f"{x:g},{y:g}" for x, y in distinct.tolist()) + "Z")
    return "".join(pieces)


def _centre(rings: list[np.ndarray]) -> tuple[float, float]:
    """The middle of the widest stretch of land across the largest ring. A centroid can lie outside a bent place."""
    largest = max(rings, key=lambda ring: np.ptp(ring, axis=0).prod())
    y = (largest[:, 1].min() + largest[:, 1].max()) / 2
    start, end = np.concatenate([ring[:-1] for ring in rings]), np.concatenate([ring[1:] for ring in rings])
    start, end = (points[(start[:, 1] > y) != (end[:, 1] > y)] for points in (start, end))
    crossings = start[:, 0] + (end[:, 0] - start[:, 0]) * (y - start[:, 1]) / (end[:, 1] - start[:, 1])
    stretches = np.sort(crossings).reshape(-1, 2)
    return float(stretches[np.argmax(np.diff(stretches))].mean()), float(y)
