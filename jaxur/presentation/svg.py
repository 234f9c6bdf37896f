"""Charts that need no script: the recent course of one series, and sparklines."""

import math

import numpy as np

from jaxur.presentation.headline import amount, period_name, span
from jaxur.presentation.markup import escaped
from jaxur.presentation.outlook import Outlook
from jaxur.presentation.sheets.axes import round_step
from jaxur.presentation.sheets.shapes import path

# The counts set a chart's scale. A prediction may reach this many times their highest, and is cut there.
ROOM_FOR_BANDS = 2.5
_WIDTH, _HEIGHT, _TOP, _BOTTOM, _RIGHT = 440, 220, 12, 24, 8
_COLOURS = {"nowcast": "var(--nowcast,#d55e00)", "forecast": "var(--forecast,#0072b2)"}
_COLOUR_NAMES = {"nowcast": "orange", "forecast": "blue"}
_SPARK_PERIODS, _SPARK_HEIGHT = 26, 20


def first_in_view(outlook: Outlook) -> int:
    """The position at which the first screen's chart begins."""
    recent = 56 if outlook.calendar.unit == "day" else 52 if outlook.answer.nowcast is None else 26
    return max(outlook.end - max(recent, 2 * (len(outlook.calendar) - outlook.length)), 0)


def title(outlook: Outlook) -> str:
    noun = outlook.answer.noun
    return f"{noun[:1].upper()}{noun[1:]} a {span(outlook, 1)}" if outlook.answer.counts else "Values"


def labels(outlook: Outlook) -> dict[str, str]:
    """Of the reports, the nowcast and the forecast."""
    reported = "reported" if outlook.answer.nowcast is None else "reported so far"
    return {"reported": reported, "nowcast": "expected with late reports", "forecast": "forecast"}


def chart(outlook: Outlook) -> str:
    """The first series' reports, nowcast and forecast."""
    first, last = first_in_view(outlook), len(outlook.calendar) - 1
    reported, bands, ticks = _in_view(outlook)
    left = 10 + 7 * max(len(amount(tick)) for tick in ticks)

    def points(start: int, values: np.ndarray) -> np.ndarray:
        x = np.interp(start + np.arange(len(values)), [first, max(last, first + 1)], [left, _WIDTH - _RIGHT])
        return np.column_stack([x, np.interp(values, ticks[[0, -1]], [_HEIGHT - _BOTTOM, _TOP])]).round(1)

    parts = []
    for tick, (_, y) in zip(ticks, points(first, ticks), strict=True):
        parts.append(f'<path d="M{left} {y}H{_WIDTH - _RIGHT}" stroke="currentColor" opacity=".15"/>')
        parts.append(_label(left - 5, y + 4, "end", amount(tick)))
    for position, anchor in {first: "start", (first + last) // 2: "middle", last: "end"}.items():
        parts.append(
            _label(points(position, ticks[:1])[0, 0], _HEIGHT - 6, anchor, period_name(outlook.calendar, position))
        )
    for name, (start, (middle, lower, upper)) in bands.items():
        outline = np.concatenate([points(start, lower), points(start, upper)[::-1]])
        shape, colour = path(outline[np.isfinite(outline[:, 1])]), _COLOURS[name]
        parts.append(f'<path d="{shape}" style="fill:{colour};stroke:{colour}" stroke-width="2" opacity=".25"/>')
        parts.append(_line(points(start, np.where(middle > ticks[-1], np.nan, middle)), colour, 2.5))
        for x, y in points(start, upper)[upper > ticks[-1]]:
            parts.append(f'<path d="M{x - 4:g} {y - 1:g}h8l-4 -7z" style="fill:{colour}"/>')
    parts.append(_line(points(first, reported), "currentColor", 1.5))
    for x, y in points(first, reported)[outlook.alerted[0, first:]]:
        parts.append(f'<circle cx="{x}" cy="{y}" r="5" fill="none" stroke-width="2" style="stroke:var(--alert,#c22)"/>')
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" font-size="13" '
        f'font-family="system-ui,sans-serif" aria-label="{escaped(caption(outlook))}">{"".join(parts)}</svg>'
    )


def caption(outlook: Outlook) -> str:
    names, (_, bands, ticks) = labels(outlook), _in_view(outlook)
    lines = [names["reported"], *(f"{names[name]} ({_COLOUR_NAMES[name]})" for name in bands)]
    text = f"{title(outlook)}: {', '.join(lines)}." + f" Bands are {100 * outlook.answer.level:g}% intervals." * bool(
        bands
    )
    if (highest := max((np.fmax.reduce(band[2]) for _, band in bands.values()), default=0)) > ticks[-1]:
        text += f" ▲ marks where a band is cut{f'; it reaches {amount(highest)}' * math.isfinite(highest)}."
    if outlook.alerted[0, first_in_view(outlook) :].any():
        text += " A ring marks an alert."
    return f"{text} {on_sums(outlook)}".strip()


def on_sums(outlook: Outlook) -> str:
    return f"Headline figures are sums of {span(outlook, outlook.window)}." * (outlook.window > 1)


def _in_view(outlook: Outlook) -> tuple[np.ndarray, dict[str, tuple[int, np.ndarray]], np.ndarray]:
    """The reports, each band (middle, lower, upper) with its first position, and the ticks of the scale."""
    first = first_in_view(outlook)
    reported = outlook.answer.reported.values[0, first:]
    bands = {
        name: (max(start, first), np.stack(band)[:, 0, max(first - start, 0) :])
        for name, (start, band) in outlook.curves.items()
    }
    counts = np.concatenate([reported, bands["nowcast"][1][0] if "nowcast" in bands else []])
    ceiling = ROOM_FOR_BANDS * (np.abs(counts[np.isfinite(counts)]).max(initial=0) or 1)
    values = np.concatenate([reported, *(band.ravel() for _, band in bands.values())])
    return reported, bands, _ticks(np.minimum(values, ceiling))


def sparklines(outlook: Outlook) -> list[str]:
    """A small line for each series' latest periods, with the nowcast in place of incomplete reports."""
    values = outlook.answer.reported.values[:, : outlook.end].copy()
    if nowcast := outlook.curves.get("nowcast"):
        values[:, nowcast.start :] = nowcast.band.middle
    recent = values[:, -_SPARK_PERIODS:]
    low = np.fmin.reduce(recent, axis=1, keepdims=True, initial=0 if outlook.answer.counts else np.inf)
    heights = (recent - low) / np.maximum(np.fmax.reduce(recent, axis=1, keepdims=True) - low, 1e-300)
    x = 3 * np.arange(recent.shape[1])
    box = f"-1 -1 {3 * _SPARK_PERIODS} {_SPARK_HEIGHT + 2}"
    return [
        f'<svg viewBox="{box}" aria-hidden="true"><path d="{path(np.column_stack([x, y]))}"/></svg>'
        for y in np.round(_SPARK_HEIGHT * (1 - heights))
    ]


def _ticks(values: np.ndarray) -> np.ndarray:
    """Round numbers that span the values and 0."""
    finite = values[np.isfinite(values)]
    low, high = finite.min(initial=0), finite.max(initial=0)
    step = round_step((high - low or 4) / 4)
    return step * np.arange(math.floor(low / step), max(math.ceil(high / step), 1) + 1)


def _line(points: np.ndarray, colour: str, width: float) -> str:
    style = f"stroke:{colour};stroke-width:{width};stroke-linecap:round;stroke-linejoin:round"
    return f'<path d="{path(points)}" fill="none" style="{style}"/>'


def _label(x: float, y: float, anchor: str, text: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}" fill="currentColor" opacity=".8">{escaped(text)}</text>'
