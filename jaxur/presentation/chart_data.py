"""The numbers behind a report's charts, as JSON of bounded size."""

import json
from typing import Any

import numpy as np

from jaxur.presentation.outlook import Outlook
from jaxur.presentation.svg import first_in_view

# About 2 MB of reports and 3 MB of bands. Many series share that, so their charts begin later.
_MOST_REPORTS, _MOST_IN_BANDS, _FEWEST_PERIODS = 600_000, 600_000, 13


def chart_data(subject: Outlook, whole: Outlook) -> str:
    """`x` has the periods' numbers, or their first days in Unix time. A curve has a `start` and a row a series."""
    calendar = whole.calendar
    labels = calendar.labels.to_numpy()
    data = {
        "x": (labels.astype("M8[s]") if calendar.unit else labels).astype(np.int64).tolist(),
        "unit": calendar.unit,
        "recent": first_in_view(subject),
        "subject": _curves(subject),
        "series": _curves(whole),
    }
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def _curves(outlook: Outlook) -> dict[str, Any]:
    first = _first(outlook, _MOST_REPORTS)
    curves = {
        "reported": {"start": first, "middle": _rows(outlook.answer.reported.values[:, first:])},
        "alerts": [np.flatnonzero(row).tolist() for row in outlook.alerted],
    }
    over_the_past = outlook.curves.keys() - {"forecast"}
    first = _first(outlook, _MOST_IN_BANDS // (3 * max(len(over_the_past), 1)))
    for name, (start, band) in outlook.curves.items():
        parts = {part: _rows(values[:, max(first - start, 0) :]) for part, values in band._asdict().items()}
        curves[name] = {"start": max(start, first), **parts}
    return curves


def _first(outlook: Outlook, most: int) -> int:
    return max(outlook.end - max(most // len(outlook), _FEWEST_PERIODS), 0)


def _rows(values: np.ndarray) -> list[list[float | None]]:
    """Whole numbers stay whole, and others keep three digits."""
    finite = np.isfinite(values)
    values = np.where(finite, values, 0)
    digits = np.floor(np.log10(np.abs(values), out=np.zeros(values.shape), where=values != 0))
    scale = 10.0 ** np.clip(2 - digits, 0, 15)
    rounded = np.round(values * scale) / scale
    cells = rounded.astype(object)
    whole = (rounded == np.round(rounded)) & (np.abs(rounded) < 1e15)
    cells[whole] = rounded[whole].astype(np.int64)
    cells[~finite] = None
    return cells.tolist()
