"""Whether the latest reports are rising, judged from the reports alone, so that it holds for every model."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

_HISTORY = 52
_FEWEST_BENDS = 4
_MEDIAN_OF_SQUARED_NORMAL = 0.455


class Trend(NamedTuple):
    """For each series, the `growth` on the log scale from one window to the next and its standard `error`.

    It was measured over the last `periods`. Too few reports give NaN.
    """

    growth: np.ndarray
    error: np.ndarray
    periods: int

    @property
    def rising(self) -> np.ndarray:
        return ndtr(self.growth / self.error)


def recent_trend(values: np.ndarray, nowcast: np.ndarray | None, window: int, counts: bool) -> Trend:
    """The least-squares slope of the logarithms of the last four periods, or of the sums of the last two windows.

    `values` is (series, time), and the draws `nowcast` replace its end. The error adds up Poisson noise, the further
    noise that the series has shown before, and the spread of the nowcast.
    """
    blocks = 4 if window == 1 else 2
    periods = blocks * window
    if values.shape[1] < periods:
        unknown = np.full(len(values), np.nan)
        return Trend(unknown, unknown, periods)
    draws = completed(values, nowcast, periods)
    logs = _logarithms(window_sums(draws.reshape(*draws.shape[:2], blocks, window)), counts)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a series without reports is NaN
        known = np.isfinite(logs).all(axis=0)
        steps = np.where(known, np.arange(blocks), np.nan)
        steps = np.nan_to_num(steps - np.nanmean(steps, axis=1, keepdims=True))
        weights = steps / (steps**2).sum(axis=1, keepdims=True)
        slopes = (weights * np.nan_to_num(logs)).sum(axis=2)
        past = values.copy()
        if nowcast is not None:
            past[:, -nowcast.shape[2] :] = np.median(nowcast, axis=0)
        noise = _further_noise(past, window, counts)[:, None] + counts * np.exp(-np.nan_to_num(logs.mean(axis=0)))
    variance = (weights**2 * noise).sum(axis=1) + slopes.var(axis=0)
    return Trend(np.where(known[:, -1], slopes.mean(axis=0), np.nan), np.sqrt(np.maximum(variance, 1e-12)), periods)


def completed(values: np.ndarray, nowcast: np.ndarray | None, periods: int) -> np.ndarray:
    """Draws (draw, series, time) of the last `periods`. Without a nowcast, the one draw is the reports."""
    draws = np.repeat(values[None, :, -periods:], 1 if nowcast is None else len(nowcast), axis=0)
    if nowcast is not None:
        latest = nowcast[:, :, -draws.shape[2] :]
        draws[:, :, -latest.shape[2] :] = latest
    return draws


def window_sums(values: np.ndarray) -> np.ndarray:
    """Sums over the last axis. Days without a report add nothing, but a window without any is missing."""
    return np.where(np.isnan(values).all(axis=-1), np.nan, np.nansum(values, axis=-1))


def _logarithms(sums: np.ndarray, counts: bool) -> np.ndarray:
    return np.log(sums + 0.5 if counts else np.where(sums > 0, sums, np.nan))


def _further_noise(values: np.ndarray, window: int, counts: bool) -> np.ndarray:
    """The variance of a window's logarithm beyond Poisson's, from how much the series has bent about straight lines.

    The median keeps a true turn, such as a lockdown, from passing for noise.
    """
    recent = values[:, -_HISTORY * window :]
    logs = _logarithms(window_sums(sliding_window_view(recent, window, axis=1)), counts)
    if logs.shape[1] < 2 * window + _FEWEST_BENDS:
        return np.full(len(values), np.nan)
    before, middle, after = logs[:, : -2 * window], logs[:, window:-window], logs[:, 2 * window :]
    poisson = counts * (np.exp(-before) + 4 * np.exp(-middle) + np.exp(-after))
    excess = ((before - 2 * middle + after) ** 2 / _MEDIAN_OF_SQUARED_NORMAL - poisson) / 6
    return np.maximum(np.nanmedian(excess, axis=1), 0)
