"""Many series on one calendar."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data._align import align
from jaxur.data.calendar import Calendar
from jaxur.data.frames import as_pandas
from jaxur.data.labels import calendar_from_index, days_in, find_series, frozen, real_array, series_names
from jaxur.data.omissions import omitted
from jaxur.data.totals import find_totals
from jaxur.data.unreported import gathered, spread
from jaxur.data.wording import listing, plural, quoted
from jaxur.errors import InputError

_CELLS_IN_CACHE = 2**16


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Panel:
    """Series of counts or rates. `values` is (series, time), with NaN for what is missing.

    Each covariate is an array (series or 1, time or 1). `notes` says what a reader did to the file `source`.

    `unreported` (series, time) marks periods without a report, whose cases came with the next one. `values` then
    holds each such report spread over the periods that it covers. It is None until someone has decided. Where the
    screening decided, `unscreened` keeps the counts as they were read, so that a past date can be screened anew.
    `codes` has the code that the file gives beside a name, by which a forecast hub knows the place.
    """

    values: np.ndarray
    names: pd.Index
    calendar: Calendar
    covariates: dict[str, np.ndarray]
    source: str | None
    notes: tuple[str, ...]
    unreported: np.ndarray | None = None
    codes: dict[str, str] | None = None
    unscreened: np.ndarray | None = None
    _is_tallied: bool = False  # from single cases or reports, so that it cannot be an average
    _is_replicate: bool = False  # of a study, in which nobody is warned of what a screening finds

    def __init__(
        self,
        values: Any,
        names: Any = None,
        calendar: Calendar | None = None,
        covariates: Mapping[str, Any] | pd.DataFrame | None = None,
        *,
        source: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        array = real_array(values, "the counts")
        if array.ndim not in (1, 2) or not array.size:
            raise InputError(f"Counts need the shape (time,) or (series, time) and a value; these have {array.shape}.")
        array = np.ascontiguousarray(np.atleast_2d(array))
        if calendar is None:
            calendar = Calendar.numbered(array.shape[1])
        if len(calendar) != array.shape[1]:
            raise InputError(f"The calendar has {len(calendar)} periods, but each series has {array.shape[1]}.")
        index = series_names(names, len(array))
        if index.has_duplicates:
            raise InputError(f"More than one series is named {listing(index[index.duplicated()].unique())}.")
        vars(self).update(values=frozen(array), names=index, calendar=calendar, source=source, notes=tuple(notes))
        vars(self).update(covariates=self._aligned(covariates))

    @property
    def times(self) -> pd.Index:
        return self.calendar.labels

    @property
    def is_total(self) -> np.ndarray:
        """Which series are totals of others, such as all ages beside the age groups."""
        return find_totals(self.values, self.names).is_total

    @property
    def counted_once(self) -> np.ndarray:
        """Which series to add up so that each case counts once."""
        return find_totals(self.values, self.names).counted_once

    @property
    def as_reported(self) -> np.ndarray:
        """`values`, but with NaN in the `unreported` periods and their cases in the report that follows."""
        return self.values if self.unreported is None else gathered(self.values, self.unreported)

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __getitem__(self, names: Any) -> "Panel":
        return self.take(np.arange(len(self))[names] if isinstance(names, slice) else find_series(self.names, names))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def take(self, positions: Any) -> "Panel":
        """The series at `positions`, which may repeat."""
        rows = positions  # A slice copies nothing.
        if not isinstance(rows, slice):
            rows = np.atleast_1d(rows)
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        covariates = {name: x if len(x) == 1 else x[rows] for name, x in self.covariates.items()}
        return self._cut(rows)._with(names=self.names[rows], covariates=covariates)

    def between(self, start: Any = None, end: Any = None) -> "Panel":
        """The periods from `start` to `end`, both included: dates, or years, "2008-W52" or "2020-03"."""
        kept = self.calendar.window(start, end)
        covariates = {name: x if x.shape[1] == 1 else x[:, kept] for name, x in self.covariates.items()}
        return self._cut(np.s_[:, kept])._with(calendar=self.calendar[kept], covariates=covariates)

    def with_values(self, values: Any) -> "Panel":
        array = np.atleast_2d(real_array(values, "the counts"))
        if array.shape != self.values.shape:
            raise InputError(f"The new values have the shape {array.shape}, but the panel has {self.values.shape}.")
        return self._with(values=frozen(array))

    def omit(self, periods: Any) -> "Panel":
        """Declare periods to be artefacts, and so missing: a date, "FIRST..LAST", "SERIES@DATE", or a list of these."""
        return self.with_values(np.where(omitted(periods, self.names, self.calendar), np.nan, self.values))

    def with_unreported(self, unreported: Any) -> "Panel":
        """Mark the periods without a report, in any form that `align` takes. False says that every zero is a count."""
        mask = frozen(np.broadcast_to(self.align(unreported, "unreported") == 1, self.values.shape).copy())
        values = self.values if self.unreported is None else np.where(self.unreported, 0, self.as_reported)
        return self._with(values=frozen(spread(values, mask)), unreported=mask)

    def with_covariates(self, covariates: Mapping[str, Any] | pd.DataFrame | None) -> "Panel":
        """Add covariates, each in any form that `align` takes. A DataFrame has a column a covariate."""
        return self._with(covariates=self.covariates | self._aligned(covariates))

    def extend(self, horizon: int, covariates: Mapping[str, Any] | pd.DataFrame | None = None) -> "Panel":
        """Append `horizon` missing periods. `covariates` gives the new values of those that change over time."""
        if horizon < 0 or horizon != int(horizon):
            raise InputError(f"The horizon must be a whole number of periods, 0 or more; it is {horizon}.")
        if horizon == 0:
            return self
        horizon, length = int(horizon), len(self.calendar)
        calendar = self.calendar.extend(horizon)
        if isinstance(covariates, Mapping):
            covariates = {
                name: self._as_path(name, as_pandas(x, indexed=True), horizon) for name, x in covariates.items()
            }
        future = self._with(calendar=calendar[length:])._aligned(covariates)
        if unknown := future.keys() - self.covariates.keys():
            raise InputError(f"The data have no covariate {listing(sorted(unknown))} to give future values to.")
        extended = dict(self.covariates)
        for name, past in self.covariates.items():
            if name in future:
                rows = max(len(past), len(future[name]))
                parts = np.broadcast_to(past, (rows, length)), np.broadcast_to(future[name], (rows, horizon))
                extended[name] = np.concatenate(parts, axis=1)
            elif (past == past[:, :1]).all() or past.shape[1] == 1:
                extended[name] = past[:, :1]
            else:
                raise InputError(
                    f"The covariate {quoted(name)} changes over time, so its values for the next "
                    f"{plural(horizon, 'period')} are needed: pass covariates={{{name!r}: ...}}."
                )
        values = np.pad(self.values, ((0, 0), (0, horizon)), constant_values=np.nan)
        unreported = None if self.unreported is None else np.pad(self.unreported, ((0, 0), (0, horizon)))
        return self._with(values=frozen(values), calendar=calendar, covariates=extended, unreported=unreported)

    def align(self, value: Any, what: str) -> np.ndarray:
        """Match a user's value to this panel, as an array (series or 1, time or 1). Errors call it `what`.

        It may be a number; an array with one value a period, one a series, or both; a dict or Series by series
        name; a Series by date; or a wide DataFrame. Labelled values may cover more than the panel does.
        """
        return align(value, what, self.names, self.calendar)

    def require_counts(self) -> None:
        values = self.values
        if any(_no_counts(block).any() for block in np.array_split(values, 1 + values.size // _CELLS_IN_CACHE)):
            wrong = _no_counts(values)
            row, period = np.unravel_index(np.argmax(wrong), wrong.shape)
            value = values[row, period]
            cause = "infinite" if np.isinf(value) else "negative" if value < 0 else "fractional"
            others = f" ({wrong.sum():,} values are not)" if wrong.sum() > 1 else ""
            raise InputError(
                f"{self.source + ': ' if self.source else ''}series {quoted(self.names[row])} has the {cause} count "
                f"{value:.12g} at {self.calendar.name(int(period))}. Counts must be whole numbers of 0 or more"
                f"{others}; correct it, or mark it as missing with NaN."
            )

    def to_frame(self) -> pd.DataFrame:
        """A row a period and a column a series."""
        return pd.DataFrame(self.values.T, index=self.times, columns=self.names, copy=True)

    def describe(self) -> str:
        missing = int(np.isnan(self.values).sum())
        line = f"{plural(len(self), 'series')} of {self.calendar.describe()}"
        line += f", {plural(missing, 'value')} missing" if missing else ""
        line += f", with the covariates {listing(self.covariates)}" if self.covariates else ""
        return f"{self.source}: {line}" if self.source else line

    def __repr__(self) -> str:
        return "\n  ".join([f"Panel({self.describe()})", f"series: {listing(self.names)}", *self.notes])

    def _as_path(self, name: str, future: Any, horizon: int) -> Any:
        """A covariate that ran over time goes on doing so, even if the horizon equals the number of series."""
        is_path = name in self.covariates and self.covariates[name].shape[1] > 1
        is_plain = not isinstance(future, pd.Series | Mapping) and np.shape(future) == (horizon,)
        return np.asarray(future)[None, :] if is_path and is_plain else future

    def _aligned(self, covariates: Mapping[str, Any] | pd.DataFrame | None) -> dict[str, np.ndarray]:
        if covariates is None:
            return {}
        covariates = as_pandas(covariates, indexed=True)
        if not isinstance(covariates, Mapping | pd.DataFrame):
            raise InputError("Covariates need names: give a dict such as {'rain': values}, or a DataFrame.")
        return {str(name): self.align(x, f"The covariate {quoted(name)}") for name, x in covariates.items()}

    def _cut(self, index: Any) -> "Panel":
        unreported, unscreened = (None if x is None else x[index] for x in (self.unreported, self.unscreened))
        return self._with(values=frozen(self.values[index]), unreported=unreported, unscreened=unscreened)

    def _with(self, **changes: Any) -> "Panel":
        changed = copy.copy(self)
        vars(changed).update({"unscreened": None} if "values" in changes else {}, **changes)
        return changed


def as_panel(data: Any) -> Panel:
    """Turn counts in memory into a Panel, as `jaxur.fit` does with its data.

    Args:
        data: An array (time,) or (series, time), a Series, a wide DataFrame, or a list or dict of series.

    Returns:
        A `Panel`. Undated series of different lengths are padded at the end with missing values.

    Example:
        >>> jaxur.data.as_panel({"North": [3, 5], "South": [8]}).values.tolist()
        [[3.0, 5.0], [8.0, nan]]
    """
    if isinstance(data, Panel):
        return data
    data = as_pandas(data, indexed=True)
    if isinstance(data, str | PurePath):
        raise InputError(f"Counts are needed, not a file name. Read the file with jaxur.read_counts({str(data)!r}).")
    if isinstance(data, pd.Series):
        return _from_frame(data.to_frame())
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    if isinstance(data, Mapping):
        return _from_rows(list(data.values()), list(data))
    if isinstance(data, list | tuple) and len(data) and all(hasattr(row, "__len__") and np.ndim(row) for row in data):
        names = [row.name if isinstance(row, pd.Series) else None for row in data]
        return _from_rows(data, names if None not in names and len(set(names)) == len(names) else range(len(data)))
    return Panel(data)


def _from_rows(rows: Sequence[Any], names: Sequence[Any]) -> Panel:
    if rows and all(isinstance(row, pd.Series) and days_in(row.index) is not None for row in rows):
        for row in rows:
            calendar_from_index(row.index)
        return _from_frame(pd.concat(rows, axis=1, keys=names, sort=True))
    arrays = [real_array(row, f"series {quoted(name)}") for name, row in zip(names, rows, strict=True)]
    values = np.full((len(arrays), max((array.size for array in arrays), default=0)), np.nan)
    for name, padded, array in zip(names, values, arrays, strict=True):
        if array.ndim != 1:
            raise InputError(f"Series {quoted(name)} must have the shape (time,); it has {array.shape}.")
        padded[: len(array)] = array
    return Panel(values, names)


def _from_frame(frame: pd.DataFrame) -> Panel:
    calendar, positions = calendar_from_index(frame.index)
    values = np.full((frame.shape[1], len(calendar)), np.nan)
    if all(dtype.kind in "fiub" for dtype in frame.dtypes):
        values[:, positions] = frame.to_numpy(float, na_value=np.nan).T
        return Panel(values, frame.columns, calendar)
    for row, (name, column) in zip(values, frame.items(), strict=True):
        try:
            row[positions] = real_array(column, f"the column {quoted(name)}")
        except InputError as error:
            hint = " A table with a column of dates or of series names goes through jaxur.read_counts."
            raise InputError(f"{error}{hint if frame.shape[1] > 1 else ''}") from None
    return Panel(values, frame.columns, calendar)


def _no_counts(values: np.ndarray) -> np.ndarray:
    return (values < 0) | (np.floor(values) < values) | (values == np.inf)
