"""`check`, and the same screening as every verb runs it."""

import inspect
import traceback
import warnings
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from jaxur.data.calendar import Calendar
from jaxur.data.labels import frozen
from jaxur.data.panel import Panel, as_panel
from jaxur.data.screening.counts import Each, Found, Screening, in_counts, in_panel
from jaxur.data.screening.declaring import declaration
from jaxur.data.screening.stretches import Stretches
from jaxur.data.screening.triangles import in_triangle
from jaxur.data.triangle import Triangle
from jaxur.data.wording import quoted
from jaxur.errors import JaxurWarning, Message, verb

Data = TypeVar("Data", Panel, Triangle)


def check(data: Any) -> pd.DataFrame:
    """Look for artefacts of reporting, such as a backlog or days without reports. Nothing is changed.

    Args:
        data: A `Triangle`, or anything that `fit` takes as counts.

    Returns:
        A table with a row for each finding: series, kind, start, end and advice. It is empty if nothing is amiss.

    Example:
        >>> counts = np.array([98, 104, 91, 110, 95, 102] * 10)
        >>> counts[30:33] = 0, 0, 300
        >>> jaxur.check(counts)["kind"].tolist()
        ['backlog']
    """
    data = data if isinstance(data, Triangle) else as_panel(data)
    found = in_triangle(data) if isinstance(data, Triangle) else in_panel(data).found
    kinds = [kind for kind, stretches in found.items() for _ in stretches.row]
    row, first, last = np.concatenate([Stretches.none(), *found.values()], axis=1)
    times = data.calendar.extend(max(last.max(initial=0) + 1 - len(data.calendar), 0)).labels
    columns = {
        "series": data.names[row],
        "kind": pd.array([kind.value for kind in kinds], "string"),
        "start": times[first],
        "end": times[last],
        "advice": pd.array([str(kind.remedy) for kind in kinds], "string"),
    }
    return pd.DataFrame(columns).iloc[np.lexsort((first, row))].reset_index(drop=True)


def screened(data: Data, each: Each = map) -> Data:
    """The data as a model should see them, with one warning of all that was found. `each` maps over blocks."""
    if isinstance(data, Triangle):
        _warn(in_triangle(data), data)
        return data.since(data.times[data.first_timed]) if 0 < data.first_timed < len(data.times) else data
    screening = in_panel(data, each, only_zeros=data._is_replicate)
    if not data._is_replicate:
        _warn(screening.found, data)
    return _applied(data, screening)


def screened_until(panel: Panel, known: np.ndarray | int) -> Panel:
    """As `screened` would have left each series after its first `known` periods, but without a warning.

    The later periods stay as they are.
    """
    if panel.unscreened is not None:
        panel = panel._with(values=panel.unscreened, unreported=None)
    lengths, values, unreported = np.broadcast_to(known, len(panel)), panel.values, np.zeros(panel.values.shape, bool)
    has_gaps = ~(values > 0).all(axis=1)
    for length in np.unique(lengths[has_gaps]) if panel.unreported is None else ():
        rows = np.flatnonzero((lengths == length) & has_gaps)
        screening = in_counts(past := panel.values[rows, :length], panel.calendar.unit, only_zeros=True)
        if screening.values is not past:
            values = values.copy() if values is panel.values else values
            values[rows, :length], unreported[rows, :length] = screening.values, screening.unreported
    return _applied(panel, Screening({}, values, unreported))


def _applied(panel: Panel, screening: Screening) -> Panel:
    if screening.values is panel.values:
        return panel
    return panel._with(
        values=frozen(screening.values), unreported=frozen(screening.unreported), unscreened=panel.values
    )


def _warn(found: Found, data: Panel | Triangle) -> None:
    if not found:
        return
    parts: list[str] = []
    for kind, stretches in found.items():
        row, first, last = (int(field[0]) for field in stretches)
        others = len(np.unique(stretches.row)) - 1
        where = "" if len(data) == 1 else f" in {quoted(data.names[row])}"
        more = f", and in {others:,} more series" if others else " and later" if len(stretches.row) > 1 else ""
        parts += [f"{kind.cause}{where}, {_dates(data.calendar, first, last)}{more} ({kind}). ", kind.advice, " "]
        if kind.is_doubtful and isinstance(data, Panel):
            parts += ["If it is an artefact, say so with ", declaration(data, kind, row, first, last), ". "]
    source = f"{data.source}: " if data.source else ""
    warnings.warn(
        Message(source, *parts, verb("check"), " lists every finding."), JaxurWarning, stacklevel=_user_level()
    )


def _user_level() -> int:
    """The stack level of the call to jaxur, which lies at another depth for each verb."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe()))
    return next((level for level, module in enumerate(modules) if module.partition(".")[0] != "jaxur"), 1)


def _dates(calendar: Calendar, first: int, last: int) -> str:
    return calendar.name(first) if first == last else f"{calendar.name(first)} to {calendar.name(last)}"
