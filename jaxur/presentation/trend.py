"""Whether the cases are rising. It is judged from the reports and their nowcast, so it is the same in every verb."""

import warnings
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_HISTORY = 52
_FEWEST_BENDS = 4
_MEDIAN_OF_SQUARED_NORMAL = 0.455
_CLIP, _MEAN_WHEN_CLIPPED = 4.0, 0.92  # of a squared normal variable
# What one bend is worth in degrees of freedom: neighbouring ones overlap.
_FREEDOM_A_BEND = 0.4
# Where each period's cases cause the next one's, counts wander more than their bends show. This allows for R = 0.9.
_WANDERING, _WANDERING_BY_WEEKS = 1.35, 1.1


class Trend(NamedTuple):
    """For each series, the `growth` on the log scale from one window to the next, and its standard `error`.

    That error has `freedom` degrees of freedom. It was measured over the last `periods`. Too few reports give NaN.
    """

    growth: np.ndarray
    error: np.ndarray
    freedom: np.ndarray
    periods: int

    @property
    def rising(self) -> np.ndarray:
        from scipy.special import stdtr

        return stdtr(self.freedom, self.growth / self.error)

    def quantile(self, share: float) -> np.ndarray:
        from scipy.special import stdtrit

        return self.growth + self.error * stdtrit(self.freedom, share)


def recent_trend(values: np.ndarray, nowcast: np.ndarray | None, window: int, counts: bool) -> Trend:
    """The least-squares slope of the logarithms of the last four periods, or of the sums of the last two windows.

    `values` is (series, time), and the draws `nowcast` replace its end. The error adds up Poisson noise, the further
    noise that the series has shown before, and the spread of the nowcast.
    """
    blocks = 4 if window == 1 else 2
    periods = blocks * window
    if values.shape[1] < periods:
        unknown = np.full(len(values), np.nan)
        return Trend(unknown, unknown, unknown, periods)
    draws = completed(values, nowcast, periods).reshape(-1, len(values), blocks, window)
    if window > 1:  # a weekday that one window lacks would pass for a change
        draws = np.where(np.isnan(draws).any(axis=2, keepdims=True), np.nan, draws)
    logs = _logarithms(window_sums(draws), counts)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a series without reports is NaN
        known = np.isfinite(logs).all(axis=0)
        steps = np.where(known, np.arange(blocks), np.nan)
        steps = np.nan_to_num(steps - np.nanmean(steps, axis=1, keepdims=True))
        weights = steps / (steps**2).sum(axis=1, keepdims=True)
        slopes = (weights * np.nan_to_num(logs)).sum(axis=2)
        past = values.copy()
        if nowcast is not None:
            past[:, -nowcast.shape[2] :] = np.median(nowcast, axis=0)
        further, bends = _further_noise(past, window, blocks, counts)
        further = further * (weights**2).sum(axis=1)
        poisson = counts * (weights**2 * np.exp(-np.nan_to_num(logs.mean(axis=0)))).sum(axis=1)
        variance = np.maximum(
            (_WANDERING if window == 1 else _WANDERING_BY_WEEKS) * (further + poisson) + slopes.var(axis=0), 1e-12
        )
        # Poisson noise is a floor that needs no estimate.
        freedom = (1 + _FREEDOM_A_BEND * bends) * np.minimum(variance / (further + 1e-12), 3)
    return Trend(np.where(known[:, -1], slopes.mean(axis=0), np.nan), np.sqrt(variance), freedom, periods)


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


def _further_noise(values: np.ndarray, window: int, blocks: int, counts: bool) -> tuple[np.ndarray, np.ndarray]:
    """The variance of a window's logarithm beyond Poisson's, and the number of bends about straight lines behind it.

    Counts that wander bend more over the span of the slope than between neighbours, so the larger of the two counts.
    Clipping keeps a true turn, such as a lockdown, from passing for noise.
    """
    recent = sliding_window_view(values[:, -_HISTORY * window :], window, axis=1)
    logs = _logarithms(window * np.nanmean(recent, axis=2), counts)
    noise, number = np.full(len(values), np.nan), np.zeros(len(values))
    if window > 1:  # for a series of a few weeks: how each day's ratio to the week before differs from the next day's
        days = _logarithms(values[:, -_HISTORY * window :], counts)
        noise, number = _excess(days, {0: 1, 1: -1, window: -1, window + 1: 1}, counts)
        noise = noise / window
    for lag in dict.fromkeys([(blocks - 1) * window, window]) if values.shape[1] >= 6 * window else ():
        found, bends = _excess(logs, {0: 1, lag: -2, 2 * lag: 1}, counts)
        noise, number = np.fmax(noise, found), np.where(bends > 0, bends / window**0.5, number)
    return np.maximum(noise, 0), number


def _excess(logs: np.ndarray, contrast: dict[int, int], counts: bool) -> tuple[np.ndarray, np.ndarray]:
    """The noise that a `contrast` (weights by lag) shows as it slides along, and how many values it has."""
    length = logs.shape[1] - max(contrast)
    if length < _FEWEST_BENDS:
        return np.full(len(logs), np.nan), np.zeros(len(logs))
    terms = [(weight, logs[:, lag : lag + length]) for lag, weight in contrast.items()]
    squares, size = sum(weight * x for weight, x in terms) ** 2, sum(weight**2 for weight, _ in terms)
    poisson = counts * sum(weight**2 * np.exp(-x) for weight, x in terms)
    rough = np.maximum(np.nanmedian(squares / _MEDIAN_OF_SQUARED_NORMAL - poisson, axis=1, keepdims=True), 0)
    clipped = np.minimum(squares, _CLIP * (poisson + rough)) / _MEAN_WHEN_CLIPPED
    return np.nanmean(clipped - poisson, axis=1) / size, np.isfinite(squares).sum(axis=1)
