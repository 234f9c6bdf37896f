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
        if not mask.any():
            return cls.none()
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
    found = values.ravel().take((period + values.shape[1] * row)[:, None] + offsets, mode="clip")
    found = found.astype(np.result_type(found, np.nan), copy=False)
    cut = np.flatnonzero((period + offsets.min() < 0) | (period + offsets.max() >= values.shape[1]))
    periods = period[cut, None] + offsets
    found[cut] = np.where((periods >= 0) & (periods < values.shape[1]), found[cut], np.nan)
    return found


def count(mask: np.ndarray) -> np.ndarray:
    """Of the True entries on the last axis. Summing bits is several times as fast as NumPy's own count."""
    return np.einsum("...i->...", np.bitwise_count(np.packbits(mask, axis=-1)), dtype=int)


def mean(values: np.ndarray) -> np.ndarray:
    """Of the known values on the last axis. Unlike NumPy's, it gives NaN for none without a warning."""
    means = np.asarray(np.einsum("...i->...", values) / (values.shape[-1] or np.nan))
    if (gaps := np.isnan(means)).any():
        known = ~np.isnan(some := values[gaps])
        number = count(known)
        means[gaps] = np.einsum("ni->n", np.where(known, some, 0)) / np.where(number > 0, number, np.nan)
    return means


def rank(number: np.ndarray, share: float) -> np.ndarray:
    """The place of a quantile among that `number` of sorted values. Between two it takes the lower."""
    return (share * np.maximum(number - 1, 0)).astype(int)


def median(values: np.ndarray) -> np.ndarray:
    """Of the known values in each row, or NaN."""
    return np.sort(values, axis=1)[np.arange(len(values)), rank(count(~np.isnan(values)), 0.5)]
