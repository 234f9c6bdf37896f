"""Counts by the period of the event and the delay of its report."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.calendar import DAY, Calendar, Span, unit_named, weekday_of
from jaxur.data.history import History
from jaxur.data.labels import find_series, frozen, real_array, series_names
from jaxur.data.panel import Panel
from jaxur.data.totals import find_totals
from jaxur.data.wording import listing, plural, quoted
from jaxur.errors import InputError


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Triangle:
    """A reporting triangle, from an array (time, delay 0..max) or (series, time, delay). NaN is not yet reported.

    `counts` is always (series, time, delay), and each row is known up to some delay and NaN from there on. A
    negative cell of the input is a downward correction: it is taken from the row's latest earlier reports.

    `seen` is the number of periods whose reports are in, counted from the first row. Reports of a period that is
    only partly over are never in `counts`; `pending` (series, time) holds them, as a floor for the totals.

    `undated` (series, seen) holds the cases without a date of event, by the period of their report, or is None.
    The rows before `first_timed` were already there in the first of a file's snapshots, so their delays are unknown.
    A triangle that was read keeps all its reports in `history`, which serves `as_of` and `known_at`.
    `codes` is as in a `Panel`.
    """

    counts: np.ndarray
    names: pd.Index
    calendar: Calendar
    seen: int
    pending: np.ndarray
    source: str | None
    _signed: np.ndarray
    _notes: tuple[str, ...]
    _last_report_day: int | None
    undated: np.ndarray | None = None
    first_timed: int = 0
    history: History | None = None
    codes: dict[str, str] | None = None

    def __init__(
        self,
        counts: Any,
        start: Any = None,
        unit: str | None = None,
        names: Any = None,
        *,
        calendar: Calendar | None = None,
        source: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        signed = real_array(counts, "the triangle")
        if signed.ndim not in (2, 3) or not signed.size:
            raise InputError(f"A triangle needs the shape (time, delay) or (series, time, delay), not {signed.shape}.")
        signed = signed.reshape(-1, *signed.shape[-2:])
        index = series_names(names, len(signed))
        if index.has_duplicates:
            raise InputError(f"More than one series is named {listing(index[index.duplicated()].unique())}.")
        if calendar is None:
            calendar = _calendar(start, unit, signed.shape[1])
        if len(calendar) != signed.shape[1]:
            raise InputError(f"The calendar has {len(calendar)} periods, but the triangle has {signed.shape[1]} rows.")
        vars(self).update(names=index, calendar=calendar, source=source, _notes=tuple(notes), _last_report_day=None)
        self._check(signed)
        times, delays = np.nonzero(~np.isnan(signed).all(axis=0))
        vars(self).update(_cells(signed), seen=int((times + delays).max()) + 1)

    @property
    def times(self) -> pd.Index:
        return self.calendar.labels

    @property
    def unit(self) -> str | None:
        return self.calendar.unit

    @property
    def max_delay(self) -> int:
        return self.counts.shape[2] - 1

    @property
    def now(self) -> Any:
        """The last day whose reports are in; without dates, the number of periods seen. `as_of` takes either."""
        return self.seen if self.unit is None else pd.Timestamp(self._grid.first_days(self.seen) - DAY).as_unit("us")

    @property
    def reported(self) -> np.ndarray:
        """Each period's sum so far, (series, time)."""
        return np.nansum(self.counts, axis=2)

    @property
    def signed(self) -> np.ndarray:
        """`counts` as they came in, with each downward correction as a negative cell."""
        return self._signed

    @property
    def censored(self) -> np.ndarray:
        """The cells whose version is unknown, as where a release was never saved. The next known cell holds theirs."""
        if self.history is None or self.history.saved is None:
            return np.zeros(self.counts.shape, bool)
        unknown = self.history.unknown(self.max_delay) & ~np.isnan(self.counts)
        unknown[:, :, -1] = False
        return unknown

    @property
    def is_total(self) -> np.ndarray:
        """Which series are totals of others, such as all ages beside the age groups."""
        return find_totals(self.reported, self.names).is_total

    @property
    def counted_once(self) -> np.ndarray:
        """Which series to add up so that each case counts once."""
        return find_totals(self.reported, self.names).counted_once

    @property
    def report_weekdays(self) -> np.ndarray:
        """Whether reports come on each weekday, from Monday. Only daily data can show that none do."""
        if self.unit != "day":
            return np.ones(7, bool)
        cells = np.nansum(np.abs(self._signed), axis=0)
        weekdays = (weekday_of(self.calendar.start) + np.add.outer(*map(np.arange, cells.shape))) % 7
        cases = np.bincount(weekdays.ravel(), cells.ravel(), 7)
        return (cases > 0) | (self.seen < 14) | (cases.sum() < 70)

    @property
    def complete(self) -> np.ndarray:
        """Whether every delay of a period is in, (series, time)."""
        return ~np.isnan(self.counts[:, :, -1])

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the input."""
        corrections = self._signed[self._signed < 0]
        if not corrections.size:
            return self._notes
        note = (
            f"{plural(corrections.size, 'downward correction')} of {plural(-corrections.sum(), 'case')} in all: "
            "taken from the latest earlier reports of the same period."
        )
        return (*self._notes, note)

    def __len__(self) -> int:
        return len(self.counts)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.names)

    def __getitem__(self, names: Any) -> "Triangle":
        return self.take(np.arange(len(self))[names] if isinstance(names, slice) else find_series(self.names, names))

    def take(self, positions: Any) -> "Triangle":
        rows = np.atleast_1d(np.asarray(positions, np.intp))
        undated = None if self.undated is None else self.undated[rows]
        history = None if self.history is None else self.history.take(rows % len(self))
        cells = _cells(self._signed[rows], self.pending[rows])
        return self._with(**cells, names=self.names[rows], undated=undated, history=history)

    def since(self, start: Any) -> "Triangle":
        """The rows from a date or period on."""
        first = self.calendar.window(start).start
        return self._with(
            **_cells(self._signed[:, first:], self.pending[:, first:]),
            calendar=self.calendar[first:],
            seen=self.seen - first,
            undated=None if self.undated is None else self.undated[:, first:],
            first_timed=max(self.first_timed - first, 0),
            history=None if self.history is None else self.history.since(first),
        )

    def with_counts(self, signed: np.ndarray) -> "Triangle":
        """The same periods and series with other cells, which are not checked again."""
        return self._with(**_cells(signed, self.pending))

    def as_of(self, now: Any) -> "Triangle":
        """The triangle as it stood at the end of a date, or after a number of periods.

        A date inside a period goes back to the end of the period before it.
        """
        seen = self._seen_by(now)
        if seen < 1:
            raise InputError(f"By {now} not one period was over: the triangle holds {self.calendar.describe()}.")
        self._require_reached(seen, now)
        rows = min(seen, len(self.calendar))
        history = None if self.history is None else self.history.until(seen, rows)
        if history is not None and history.saved is not None:
            signed = history.cells((len(self), rows, self.max_delay + 1), seen)
        else:
            later = np.add.outer(np.arange(rows), np.arange(self.max_delay + 1)) >= seen
            signed = np.where(later, np.nan, self._signed[:, :rows])
        undated = None if self.undated is None else self.undated[:, :seen]
        return self._with(
            **_cells(signed), calendar=self.calendar[:rows], seen=seen, undated=undated, history=history, _notes=()
        )

    def known_at(self, now: Any = None) -> Panel:
        """Each period's count as it stood at the end of a date, or after a number of periods. By default the latest.

        Reports past `max_delay` count too. A file of versions gives its latest release by then, to its last row.
        """
        if self.history is None:
            past = self if now is None else self.as_of(now)
            values = np.where(np.isnan(past.counts[:, :, 0]), np.nan, past.reported)
            return Panel(values, self.names, past.calendar, source=self.source)._with(codes=self.codes)
        history, seen = self.history, self.seen if now is None else self._seen_by(now)
        self._require_reached(seen, now)
        if now is None:
            known = np.ones(len(history.row), bool)
        elif isinstance(now, int | np.integer) or self.unit is None:
            known = history.period < seen
        else:
            known = history.day <= self._last_day(now).astype(int)
        if not known.any():
            raise InputError(f"By {now} nothing was reported: the triangle holds {self.describe()}.")
        values = np.maximum(history.sums(known, self.counts.shape), 0)
        if history.first is not None:
            values[history.first > history.period[known].max()] = np.nan
        rows = max(int(history.row[known].max()) + 1, 0 if history.lists_zeros else seen)
        return Panel(values[:, :rows], self.names, self.calendar[:rows], source=self.source)._with(codes=self.codes)

    def _as_read_on(self, now: Any) -> "Triangle":
        """`as_of`, with the rows and the default max_delay that a reader would have chosen then."""
        past = self.as_of(now)
        if past.history is None:
            return past
        rows, max_delay = min(past.history.rows_listed(past.seen), len(past.calendar)), self.max_delay
        if past.history.delay_rule != "given":
            max_delay, _ = past.history.default_delay(self.unit, self.first_timed)
        return past._tabulated(past.history.until(past.seen, rows), rows, max_delay)

    def _without_late(self) -> "Triangle":
        """Without the revisions past max_delay, which only the older rows have had time for."""
        if self.history is None or not self.history.keeps_late:
            return self
        return self._tabulated(replace(self.history, keeps_late=False), len(self.calendar), self.max_delay)

    def _tabulated(self, history: History, rows: int, max_delay: int) -> "Triangle":
        cells = _cells(history.cells((len(self), rows, max_delay + 1), self.seen), self.pending[:, :rows])
        return self._with(**cells, calendar=self.calendar[:rows], history=history)

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell that is in: series, time, delay and count."""
        series, time, delay = np.nonzero(~np.isnan(self.counts))
        count = self.counts[series, time, delay].astype(np.int64)
        return pd.DataFrame({"series": self.names[series], "time": self.times[time], "delay": delay, "count": count})

    def describe(self) -> str:
        line = (
            f"{plural(len(self), 'series')} of {self.calendar.describe()}, delays 0 to {self.max_delay}, "
            f"{plural(self.reported[self.counted_once].sum(), 'case')} as of {self._now_name}"
        )
        return f"{self.source}: {line}" if self.source else line

    def __repr__(self) -> str:
        return "\n  ".join([f"Triangle({self.describe()})", f"series: {listing(self.names)}", *self.notes])

    @property
    def _grid(self) -> Calendar:
        """The periods of the reports. A week that is dated by its end has its first reports from that day on."""
        if not self.calendar.dated_by_end:
            return self.calendar
        return replace(self.calendar, start=self.calendar.start + 6 * DAY, dated_by_end=False)

    @property
    def _now_name(self) -> str:
        if self.unit is None:
            return f"{plural(self.seen, 'period')} seen"
        if self.history is not None and self.history.one_release and (self.history.period == self.seen - 1).any():
            return str(np.datetime64(int(self.history.day[self.history.period == self.seen - 1].max()), "D"))
        return str(self.now.date())

    def _seen_by(self, now: Any) -> int:
        if isinstance(now, int | np.integer):
            return int(now)
        if self.unit is None:
            if not str(now).isdecimal():
                raise InputError(f"The triangle has no dates, so give a number of periods seen and not {quoted(now)}.")
            return int(now)
        day = self._last_day(now)
        seen = periods_over(self._grid, day, self._last_report_day)
        if self.history is not None and self.history.one_release:
            released = self.history.day[self.history.period == seen]
            seen += bool(len(released) and released.max() <= day.astype(int))
        return seen

    def _last_day(self, now: Any) -> np.datetime64:
        return Span.of(now, int(weekday_of(self.calendar.start))).last

    def _require_reached(self, seen: int, now: Any) -> None:
        if seen > self.seen:
            raise InputError(f"{now} is later than the triangle's last reports, which are as of {self._now_name}.")

    def _check(self, signed: np.ndarray) -> None:
        unknown = np.isnan(signed)
        if unknown.all():
            raise InputError("The triangle is all NaN: nothing in it has been reported.")
        gaps = np.pad(unknown[:, :, :-1] & ~unknown[:, :, 1:], ((0, 0), (0, 0), (0, 1)))
        for wrong, cause in (
            (np.isinf(signed) | (np.floor(signed) < signed), "but counts must be whole numbers"),
            (gaps, "but the next delay has a count. NaN means not yet reported; write 0 where nothing came"),
        ):
            if wrong.any():
                row, time, delay = np.unravel_index(np.argmax(wrong), wrong.shape)
                raise InputError(
                    f"{self.source or 'The triangle'}, series {quoted(self.names[row])}: the cell of "
                    f"{self.calendar.name(int(time))} at delay {delay} is {signed[row, time, delay]:.12g}, {cause}."
                )

    def _with(self, **changes: Any) -> "Triangle":
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def periods_over(calendar: Calendar, day: np.datetime64, last_report_day: int | None) -> int:
    """How many periods have all their reports in at the end of `day`.

    `last_report_day` is the last day of a period, from 0, on which reports ever come, where that is known.
    """
    current = int(calendar.positions(day))
    if last_report_day is not None and day >= calendar.first_days(current) + last_report_day * DAY:
        return current + 1
    return int(calendar.positions(day + DAY))


def without_corrections(signed: np.ndarray) -> np.ndarray:
    """Take each negative count from the latest positive ones before it on the last axis."""
    lowest_from_here = np.fmin.accumulate(np.cumsum(signed, axis=-1)[..., ::-1], axis=-1)[..., ::-1]
    return np.diff(np.maximum(lowest_from_here, 0), axis=-1, prepend=0)


def _calendar(start: Any, unit: str | None, length: int) -> Calendar:
    if start is None:
        if unit is not None:
            unit_named(unit)
        return Calendar.numbered(length)
    if unit is None:
        raise InputError("A triangle with a start also needs its unit: 'day', 'week' or 'month'.")
    return Calendar.dated(start, unit, length)


def _cells(signed: np.ndarray, pending: np.ndarray | None = None) -> dict[str, np.ndarray]:
    counts = without_corrections(signed) if (signed < 0).any() else signed
    pending = np.zeros(signed.shape[:2]) if pending is None else pending
    return {"_signed": frozen(signed), "counts": frozen(counts), "pending": frozen(pending)}
