"""The one rule by which a user's value is matched to the series and periods of a panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.calendar import Calendar
from jaxur.data.frames import as_pandas
from jaxur.data.labels import days_in, real_array
from jaxur.data.wording import listing, plural
from jaxur.errors import InputError


def align(value: Any, what: str, names: pd.Index, calendar: Calendar) -> np.ndarray:
    value = as_pandas(value, indexed=True)
    if isinstance(value, pd.DataFrame):
        return _frame(value, what, names, calendar)
    if isinstance(value, Mapping):
        keys = pd.Index(list(value))
        if days_in(keys) is not None:
            return align(pd.Series(value), what, names, calendar)
        entries = list(value.values())
        rows = [align(entries[key], what, names[:1], calendar) for key in _by_name(keys, what, names)]
        return np.concatenate(np.broadcast_arrays(*rows))
    if isinstance(value, pd.Series):
        numbers = real_array(value, what)
        if days_in(value.index) is not None:
            return numbers[None, _by_period(value.index, what, calendar)]
        if value.index.inferred_type != "integer" or _numbers_are_names(value.index, names, calendar):
            return numbers[_by_name(value.index, what, names), None]
        if calendar.unit is None and len(value) != len(calendar) and calendar.labels.isin(value.index).all():
            return numbers[None, _by_period(value.index, what, calendar)]
    return _unlabelled(real_array(value, what), what, len(names), len(calendar))


def _numbers_are_names(index: pd.Index, names: pd.Index, calendar: Calendar) -> bool:
    if index.name == "series":
        return True
    is_plain = isinstance(index, pd.RangeIndex) or len(index) == len(calendar)
    return not is_plain and bool(names.astype(str).isin(index.astype(str)).all())


def _unlabelled(array: np.ndarray, what: str, series: int, periods: int) -> np.ndarray:
    if array.ndim == 0:
        return array.reshape(1, 1)
    if array.ndim == 1 and len(array) == series == periods > 1:
        raise InputError(
            f"{what} has {series} values, and there are as many series as periods. "
            f"Give it the shape ({series}, 1) for one value a series, or (1, {periods}) for one a period."
        )
    if array.shape == (periods,):
        return array[None, :]
    if array.shape == (series,):
        return array[:, None]
    if array.ndim == 2 and array.shape[0] in (1, series) and array.shape[1] in (1, periods):
        return array
    found = plural(len(array), "value") if array.ndim == 1 else f"the shape {array.shape}"
    raise InputError(
        f"{what} has {found}, but the data have {series} series of length {periods}. "
        f"Give one value, one a period ({periods}), one a series ({series}), or an array ({series}, {periods})."
    )


def _frame(frame: pd.DataFrame, what: str, names: pd.Index, calendar: Calendar) -> np.ndarray:
    if frame.shape[1] == 1 and frame.index.inferred_type == "string" and names.astype(str).isin(frame.index).all():
        return align(frame.iloc[:, 0], what, names, calendar)
    if frame.shape[1] != 1 or frame.columns.isin(names).any():
        frame = frame.iloc[:, _by_name(frame.columns, what, names)] if frame.shape[1] != 1 else frame
        if frame.shape[1] == 1 < len(names) and frame.columns.inferred_type == "string":
            _by_name(frame.columns, what, names)
    if days_in(frame.index) is not None or len(frame) != len(calendar):
        frame = frame.iloc[_by_period(frame.index, what, calendar)]
    return real_array(frame, what).T


def _by_name(labels: pd.Index, what: str, names: pd.Index) -> np.ndarray:
    labels = labels.astype(str)
    if labels.has_duplicates:
        raise InputError(f"{what} has more than one value for {listing(labels[labels.duplicated()].unique())}.")
    rows = labels.get_indexer(names.astype(str))
    if (rows < 0).any():
        raise InputError(f"{what} has no value for the series {listing(names[rows < 0])}; it has {listing(labels)}.")
    return rows


def _by_period(index: pd.Index, what: str, calendar: Calendar) -> np.ndarray:
    days = days_in(index)
    if days is not None and calendar.unit is not None:
        positions = calendar.positions(days)
        if calendar.skips_week_53:
            positions = np.where(days - calendar.first_days(positions) < np.timedelta64(7, "D"), positions, -1)
    elif days is None and calendar.unit is None and index.inferred_type == "integer":
        positions = index.to_numpy() - calendar.start
    elif len(index) == len(calendar):
        return np.arange(len(index))
    else:
        raise InputError(f"{what} has {plural(len(index), 'row')}, but the data have {calendar.describe()}.")
    inside = np.flatnonzero((positions >= 0) & (positions < len(calendar)))
    found = np.bincount(positions[inside], minlength=len(calendar))
    if (found != 1).any():
        period = int(np.argmax(found != 1))
        amount = "no value" if found[period] == 0 else f"{found[period]} values"
        raise InputError(f"{what} has {amount} for {calendar.name(period)}; it needs one for {calendar.describe()}.")
    return inside[np.argsort(positions[inside])]
