"""Every report that a file holds, from which its triangle on any date follows.

Rows and periods of reports are both counted from the triangle's first row.
"""

from dataclasses import dataclass, replace

import numpy as np

NEVER = 10**9
# Without max_delay, delays up to these are all kept, and longer ones as far as 99% of the cases need.
_ORDINARY_DELAY = {"day": 60, "week": 26}
# A series whose first versions are typically this large has no zeros that its file could have left out.
_NEVER_ZERO = 10


@dataclass(frozen=True, eq=False)
class Releases:
    """Whether each period's release `is_out`, and what all releases up to it had shown: the least `lag` after which a
    count is listed, and whether the file `lists_zeros`."""

    is_out: np.ndarray
    lag: np.ndarray
    lists_zeros: np.ndarray
    are_daily: bool

    def __getitem__(self, periods: slice) -> "Releases":
        return Releases(self.is_out[periods], self.lag[periods], self.lists_zeros[periods], self.are_daily)

    @property
    def are_due(self) -> np.ndarray:
        """Two weeks of daily releases show on which weekdays none come."""
        periods, out = np.arange(len(self.is_out)), np.flatnonzero(self.is_out)
        if not self.are_daily or not len(out) or np.ptp(out) < 13:
            return np.ones(len(periods), bool)
        return np.isin(periods % 7, out % 7) | (self.lag == NEVER)


@dataclass(frozen=True, eq=False)
class History:
    """An entry for each `change` to the count of a `series` and `row`, made on a `day` in a `period`, by series.

    Only a file of versions has `saved`, which says whether each period's release is there, and `first`
    (series, row), the period before which a count is unknown. Both follow from its `releases`, if it has regular
    ones, and are worked out anew for a past date. `delay_rule` is how max_delay was set: "given",
    "longest" or "usual". With `keeps_late` the last delay also holds all later changes. With `lists_zeros` the rows
    end where the file's do, and with `one_release` a period has all its reports in once its release is out.
    """

    series: np.ndarray
    row: np.ndarray
    period: np.ndarray
    day: np.ndarray
    change: np.ndarray
    saved: np.ndarray | None = None
    first: np.ndarray | None = None
    delay_rule: str = "given"
    keeps_late: bool = False
    lists_zeros: bool = False
    one_release: bool = False
    releases: Releases | None = None

    def keep(self, entries: np.ndarray) -> "History":
        fields = "series", "row", "period", "day", "change"
        return replace(self, **{name: getattr(self, name)[entries] for name in fields})

    def take(self, series: np.ndarray) -> "History":
        starts, ends = (np.searchsorted(self.series, series.astype(self.series.dtype), x) for x in ("left", "right"))
        sizes = ends - starts
        kept = self.keep(np.arange(sizes.sum()) + np.repeat(ends - np.cumsum(sizes), sizes))
        first = None if self.first is None else self.first[series]
        return replace(kept, series=np.repeat(np.arange(len(series), dtype=np.int32), sizes), first=first)

    def pooled(self, parts: np.ndarray) -> "History":
        kept = self.take(np.flatnonzero(parts))
        first = None if kept.first is None else kept.first.min(axis=0, keepdims=True)
        return replace(kept, series=np.zeros_like(kept.series), first=first)

    def since(self, row: int) -> "History":
        kept = self.keep(self.row >= row)
        kept = replace(kept, row=kept.row - row, period=kept.period - row)
        if self.saved is None or self.first is None:
            return kept
        releases = None if self.releases is None else self.releases[row:]
        return replace(kept, saved=self.saved[row:], first=self.first[:, row:] - row, releases=releases)

    def until(self, seen: int, rows: int) -> "History":
        kept = self.keep((self.period < seen) & (self.row < rows))
        if self.saved is None or self.first is None:
            return kept
        if self.releases is None or seen >= len(self.saved):
            return replace(kept, saved=self.saved[:seen], first=self.first[:, :rows])
        return kept.with_releases(self.releases[:seen], self.first[:, :rows].shape)

    def with_releases(self, releases: Releases, shape: tuple[int, ...]) -> "History":
        """With the periods whose release is saved, and the period in which each count is first known."""
        seen, rows = len(releases.is_out), np.arange(shape[1])
        listed, sizes = self.first_versions(shape)
        is_large = (sizes >= _NEVER_ZERO).sum(axis=1) > (listed < NEVER).sum(axis=1) / 2
        expected = next_release(releases.is_out, rows + releases.lag.min(initial=NEVER))
        is_overdue = (is_large[:, None] | releases.lists_zeros.any()) & (listed > expected) & (expected < seen)
        saved = releases.is_out | ~releases.are_due
        return replace(self, saved=saved, first=np.where(is_overdue, listed, rows), releases=releases)

    def first_versions(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """The period in which each (series, row) is first listed, and its count then."""
        listed = np.full(shape, NEVER)
        np.minimum.at(listed, (self.series, self.row), self.period)
        return listed, self.sums(self.period == listed[self.series, self.row], shape)

    def sums(self, entries: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The chosen entries' changes, added up by (series, row)."""
        places = (self.series.astype(np.int64) * shape[1] + self.row)[entries]
        return np.bincount(places, self.change[entries], shape[0] * shape[1]).astype(float).reshape(shape[:2])

    def cells(self, shape: tuple[int, ...], seen: int) -> np.ndarray:
        """The changes by (series, row, delay) in the first `seen` periods. A row is NaN after its latest version."""
        last = shape[2] - 1
        inside = (self.period < seen) & ~self.are_left_out(last)
        places = (self.series.astype(np.int64) * shape[1] + self.row) * shape[2]
        places += np.minimum(self.period - self.row, last)
        cells = np.bincount(places[inside], self.change[inside], np.prod(shape)).astype(float).reshape(shape)
        to_come = np.add.outer(np.arange(shape[1]), np.arange(shape[2])) >= seen
        if self.first is None:
            cells[:, to_come] = np.nan
            return cells
        unknown = to_come | self.unknown(last)
        unknown[:, :, -1] = self._closing(last) >= seen
        return np.where(np.logical_and.accumulate(unknown[:, :, ::-1], axis=2)[:, :, ::-1], np.nan, cells)

    def unknown(self, max_delay: int) -> np.ndarray:
        """Where a file of versions does not say what a count was after each delay, (series, row, delay)."""
        assert self.saved is not None and self.first is not None
        period = np.add.outer(np.arange(self.first.shape[1]), np.arange(max_delay + 1))
        return ~np.append(self.saved, True).take(period, mode="clip") | (period < self.first[:, :, None])

    def are_left_out(self, max_delay: int) -> np.ndarray:
        """Which entries come too late for the cells."""
        if self.keeps_late:
            return np.zeros(len(self.row), bool)
        if self.first is None:
            return self.period - self.row > max_delay
        return self.period > self._closing(max_delay)[self.series, self.row]

    def default_delay(self, unit: str | None, first_timed: int) -> tuple[int, bool]:
        """The max_delay that these reports call for, and whether it falls short of their longest delay."""
        counted = self.row >= first_timed
        period = self.period
        if self.saved is not None and self.first is not None:
            counted &= self.change != 0
            # A change that a release shows may have been made in any of the missing ones before it.
            after_saved = np.maximum.accumulate(np.where(self.saved, np.arange(len(self.saved)) + 1, 0))
            period = np.append(0, after_saved).take(period, mode="clip")
        delays = np.maximum(period - self.row, 0)[counted]
        longest = int(delays.max(initial=1))
        if longest <= _ORDINARY_DELAY.get(str(unit), 12) or self.delay_rule == "longest":
            return longest, False
        so_far = np.cumsum(np.bincount(delays, np.abs(self.change[counted])))
        return max(int(np.searchsorted(so_far, 0.99 * so_far[-1])), 1), True

    def rows_listed(self, seen: int) -> int:
        """A table that lists its zeros would list the later rows too, if anything was reported since its last one."""
        ends_early = self.lists_zeros and len(self.row) and self.period.max() > self.row.max()
        return min(seen, int(self.row.max()) + 1) if ends_early else seen

    def _closing(self, max_delay: int) -> np.ndarray:
        """The period of each row's first version at or after `max_delay`."""
        assert self.saved is not None and self.first is not None
        return next_release(self.saved, np.maximum(self.first, np.arange(self.first.shape[1]) + max_delay))


def next_release(saved: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The first saved period at or after each of `periods`. Those past the end of `saved` are taken to be saved."""
    releases = np.append(np.flatnonzero(saved), len(saved))
    return np.maximum(releases.take(np.searchsorted(releases, periods), mode="clip"), periods)
