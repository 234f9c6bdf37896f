"""Stretches of periods in a block of series, and the windows around them."""

from typing import NamedTuple

import numpy as np


class Stretches(NamedTuple):
    """The series of each stretch, with its first and last period, in order of both."""

    row: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @classmethod
    def none(cls) -> "Stretches":
        return cls(*np.zeros((3, 0), int))

    @classmethod
    def opening(cls, rows: np.ndarray, length: int | np.ndarray) -> "Stretches":
        """The first `length` periods of each row."""
        return cls(rows, np.zeros_like(rows), np.zeros_like(rows) + length - 1)

    @classmethod
    def of(cls, mask: np.ndarray) -> "Stretches":
        """The runs of True in each row."""
        width = mask.shape[1] + 1
        edges = np.flatnonzero(np.diff(mask, axis=1, prepend=False, append=False))
        row, first = np.divmod(edges[::2], width)
        return cls(row, first, edges[1::2] % width - 1)

    @property
    def length(self) -> np.ndarray:
        return self.last - self.first + 1

    def keep(self, wanted: np.ndarray) -> "Stretches":
        return Stretches(self.row[wanted], self.first[wanted], self.last[wanted])

    def mask(self, shape: tuple[int, ...]) -> np.ndarray:
        mask = np.zeros(shape, bool)
        if not len(self.row):
            return mask
        within = np.arange(self.length.sum()) - np.repeat(np.cumsum(self.length) - self.length, self.length)
        mask[np.repeat(self.row, self.length), np.repeat(self.first, self.length) + within] = True
        return mask

    def merged(self, within: int) -> tuple["Stretches", np.ndarray]:
        """Neighbours that are at most `within` periods apart as one stretch, and how many each one joins."""
        if not len(self.row):
            return self, self.row
        opens = np.flatnonzero(np.r_[True, (np.diff(self.row) > 0) | (self.first[1:] - self.last[:-1] > within)])
        joined = Stretches(self.row[opens], self.first[opens], np.maximum.reduceat(self.last, opens))
        return joined, np.diff(opens, append=len(self.row))


def windows(values: np.ndarray, row: np.ndarray, period: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The values at `offsets` from each (row, period), with NaN past the ends."""
    periods = period[:, None] + offsets
    inside = (periods >= 0) & (periods < values.shape[1])
    return np.where(inside, values.ravel().take(periods + values.shape[1] * row[:, None], mode="clip"), np.nan)


def mean(values: np.ndarray) -> np.ndarray:
    """Of the known values on the last axis. Unlike NumPy's, it gives NaN for none without a warning."""
    known = ~np.isnan(values)
    number = known.sum(axis=-1)
    return np.where(known, values, 0).sum(axis=-1) / np.where(number > 0, number, np.nan)


def quantile(values: np.ndarray, share: float, without: int = 0) -> np.ndarray:
    """Of the known values in each row `without` its largest, or NaN. Between two values it takes the lower."""
    rank = (share * np.maximum((~np.isnan(values)).sum(axis=1) - 1 - without, 0)).astype(int)
    return np.sort(values, axis=1)[np.arange(len(values)), rank]


def median(values: np.ndarray) -> np.ndarray:
    return quantile(values, 0.5)
