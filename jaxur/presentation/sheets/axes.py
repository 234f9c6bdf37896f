"""The range of an axis, and round numbers or dates along it."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxur.presentation.sheets.sheet import Limits, Pane

_MARGIN = 0.05
_DATE_STEPS = [("D", 1), ("D", 2), ("D", 7), ("D", 14), *(("M", n) for n in (1, 2, 3, 6))]
_DATE_STEPS += [("Y", n) for n in (1, 2, 5, 10, 20, 50, 100, 500)]
_DAYS = {"D": 1, "M": 30.4, "Y": 365.25}
_A_MONDAY = 4  # in days since 1970


class Axis(NamedTuple):
    low: float
    high: float
    ticks: dict[float, str]

    def share(self, values: Any) -> np.ndarray:
        """How far along it each value lies. Those far outside are brought nearer."""
        return np.clip((numbers(values) - self.low) / (self.high - self.low), -50, 50)


def numbers(values: Any) -> np.ndarray:
    """Dates become days since 1970."""
    values = np.asarray(values)
    return (values - np.datetime64(0, "D")) / np.timedelta64(1, "D") if values.dtype.kind == "M" else values * 1.0


def x_axis(pane: Pane, most: int) -> Axis:
    if pane.names:
        every = -(-len(pane.names) // most)
        return Axis(-0.5, len(pane.names) - 0.5, dict(list(enumerate(pane.names))[::every]))
    ends = [mark.end for mark in pane.marks if mark.kind in ("bars", "span")]
    low, high = _range([*(mark.x for mark in pane.marks), *ends], pane.x_limits)
    return Axis(low, high, _dates(low, high, most) if pane.is_dated else round_ticks(low, high, most, pane.whole_x))


def y_axis(pane: Pane, most: int) -> Axis:
    ends = [mark.end for mark in pane.marks if mark.kind in ("band", "ranges")]
    stands = any(mark.kind == "bars" for mark in pane.marks) and pane.y_limits[0] is None
    limits = (0, pane.y_limits[1]) if stands else pane.y_limits
    low, high = _range([*(mark.y for mark in pane.marks), *ends], limits)
    ticks = {} if pane.y_ticks == "none" else round_ticks(low, high, most, in_percent=pane.y_ticks == "percent")
    return Axis(low, high, ticks)


def round_step(rough: float) -> float:
    """The next of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(rough))
    return next(size * power for size in (1, 2, 5, 10) if size * power >= rough)


def round_ticks(low: float, high: float, most: int, whole: bool = False, in_percent: bool = False) -> dict[float, str]:
    step = max(round_step((high - low) / most), whole)
    ticks = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) + 0.0
    factor = 100 if in_percent else 1
    decimals = max(-math.floor(math.log10(step * factor) + 1e-9), 0)
    size = max(abs(low), abs(high))
    form = f".{math.ceil(math.log10(size / step)) + 1}g" if size >= 1e8 or size < 1e-4 else f",.{decimals}f"
    return {tick: format(tick * factor, form).replace("-", "−") + "%" * in_percent for tick in ticks.tolist()}


def _range(arrays: Iterable[np.ndarray], limits: Limits) -> tuple[float, float]:
    values = np.concatenate([[], *map(numbers, arrays)])
    values = values[np.abs(values) < 1e300]
    low, high = (values.min(), values.max()) if values.size else (0.0, 1.0)
    given = [np.nan if limit is None else float(limit) for limit in limits]
    low, high = np.where(np.isfinite(given), given, (low, high))
    margin = _MARGIN * (high - low)
    if not high - low > 1e-9 * abs(high):
        given[1], high, margin = np.nan, low, _MARGIN * abs(low) if abs(low) > 1e-100 else 0.5
    return low - margin * (not math.isfinite(given[0])), high + margin * (not math.isfinite(given[1]))


def _dates(low: float, high: float, most: int) -> dict[float, str]:
    """A day's year is given where it changes."""
    unit, step = next((x for x in _DATE_STEPS if (high - low) / _DAYS[x[0]] / x[1] <= most), _DATE_STEPS[-1])
    first, last = np.array([low, high]).astype(int).astype("M8[D]").astype(f"M8[{unit}]").astype(int)
    places = np.arange(first, last + 1)
    places = places[(places + {"D": -_A_MONDAY, "M": 0, "Y": 1970}[unit]) % step == 0]
    ticks, year = {}, None
    for day in places.astype(f"M8[{unit}]").astype("M8[D]"):
        if low <= (place := float(numbers(day))) <= high:
            date = day.item()
            within = {"D": f"{date.day} {date:%b}", "M": f"{date:%b}", "Y": ""}[unit]
            ticks[place], year = f"{within} {date.year if date.year != year else ''}".strip(), date.year
    return ticks
