"""Intervals as wide as the past errors call for."""

from collections.abc import Sequence

import numpy as np

from jaxur.results.scoring import LEVELS, weighted_interval_score

_FACTORS = 2.0 ** np.linspace(-1, 1.5, 26)


def widened(draws: np.ndarray, factor: float) -> np.ndarray:
    """Counts (draw, ...), each `factor` times as far from their median on the scale of log(1 + count). Not rounded."""
    logs = np.log1p(draws)
    centre = np.median(logs, axis=0)
    return np.maximum(np.expm1(centre + factor * (logs - centre)), 0.0)


def spread_factor(quantiles: np.ndarray, truth: np.ndarray, doubt: float, levels: Sequence[float] = LEVELS) -> float:
    """The median of the factors for `widened` that scored best on each occasion, drawn to 1 as by `doubt` further ones.

    So one surprise, such as the start of a wave, does not widen the forecasts of the wave itself.
    `quantiles` is (level, occasion, case), at `levels` that are symmetric about the median. NaN cases are left out.
    """
    known = np.isfinite(truth + quantiles.sum(axis=0)) & (quantiles[-1] > quantiles[0])
    if not known.any():
        return 1.0
    logs = np.log1p(truth)
    scores = np.array([weighted_interval_score(np.log1p(widened(quantiles, x)), logs, levels) for x in _FACTORS])
    best = _FACTORS[scores.sum(axis=2, where=known).argmin(axis=0)][known.any(axis=1)]
    return float(np.exp(np.median(np.log(best)) * len(best) / (len(best) + doubt)))
