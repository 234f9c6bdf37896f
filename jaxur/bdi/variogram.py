"""The decay rate η − λ of an ensemble, from its variogram.

Half the mean squared difference of reports l periods apart is a − b·exp(−(η − λ)Tl), where only a and b depend on the
reporting. Unlike a sample autocovariance it needs no estimate of a series' mean, and so has no bias in short windows.
"""

import numpy as np

from jaxur.bdi.windows import window_sums

# Rates per period on offer: from 0, where the variogram is a straight line, to where no autocorrelation is left.
_RATES = np.linspace(0, 2, 101) ** 2
_SERIES_A_BLOCK = 1024


def pooled_variogram(counts: np.ndarray, weights: np.ndarray, window: int, lags: int) -> np.ndarray:
    """(replicate, window, lag), with `weights` (replicate, series) for the series."""
    variogram = np.empty((len(weights), counts.shape[1] - window + 1, lags))
    for lag in range(1, lags + 1):
        squares = pairs = 0.0
        for start in range(0, len(counts), _SERIES_A_BLOCK):
            block, weight = counts[start : start + _SERIES_A_BLOCK], weights[:, start : start + _SERIES_A_BLOCK]
            halves = 0.5 * (block[:, lag:] - block[:, :-lag]) ** 2
            seen = ~np.isnan(halves)
            squares = squares + weight @ np.where(seen, halves, 0.0)
            pairs = pairs + (weight.sum(axis=1, keepdims=True) * seen[:1] if seen.all() else weight @ seen)
        with np.errstate(invalid="ignore"):
            variogram[..., lag - 1] = window_sums(np.asarray(squares), window - lag) / window_sums(
                np.asarray(pairs), window - lag
            )
    return variogram


def decay_rate(variogram: np.ndarray) -> np.ndarray:
    """Per period, by least squares along the last axis. It is infinite if the variogram does not rise."""
    lags = np.arange(1, variogram.shape[-1] + 1)
    # Long lags are the noisier, and the more open to trends.
    weights = 1 / lags
    rates = np.maximum(_RATES[:, None], 1e-9)
    shapes = -np.expm1(-rates * (lags - 1))
    shapes -= np.average(shapes, axis=1, weights=weights, keepdims=True)
    shapes *= weights / np.sqrt((weights * shapes**2).sum(axis=1, keepdims=True))
    agreement = variogram @ shapes.T
    best = agreement.argmax(axis=-1)
    # The peak lies on the parabola through the best rate and its neighbours.
    around = np.clip(best, 1, len(_RATES) - 2)[..., None] + np.arange(-1, 2)
    heights, places = np.take_along_axis(agreement, around, axis=-1), _RATES[around]
    left, right = np.moveaxis(np.diff(heights) / np.diff(places), -1, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        peak = 0.5 * (places[..., 0] + places[..., 1] + (places[..., 2] - places[..., 0]) * left / (left - right))
    unresolved = (heights.max(axis=-1) <= 1e-12 * variogram[..., 0]) | (best == len(_RATES) - 1)
    return np.where(unresolved, np.inf, np.where(left <= right, _RATES[best], np.maximum(peak, 0)))
