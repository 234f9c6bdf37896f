"""Proper scores of predictive draws (draw, ...) against what happened (...). Lower is better."""

from collections.abc import Sequence

import numpy as np

from jaxur.errors import InputError

LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)


def draw_quantiles(draws: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """(level, ...). Each is one of the draws, so that the quantiles of counts are counts."""
    wanted = np.ravel(levels).astype(float)
    if not (wanted.size and ((wanted >= 0) & (wanted <= 1)).all()):
        raise InputError(f"Quantile levels must lie between 0 and 1, such as [0.025, 0.5, 0.975]; they are {levels}.")
    return np.quantile(draws, wanted, axis=0, method="inverted_cdf")


def weighted_interval_score(quantiles: np.ndarray, truth: np.ndarray, levels: Sequence[float] = LEVELS) -> np.ndarray:
    """Twice the mean pinball loss of `quantiles` (level, ...)."""
    error = np.moveaxis(truth - quantiles, 0, -1)
    return 2 * (error * (np.asarray(levels) - (error < 0))).mean(axis=-1)


def crps(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score, which is the same loss over every quantile of the draws."""
    return weighted_interval_score(np.sort(draws, axis=0), truth, ((np.arange(len(draws)) + 0.5) / len(draws)).tolist())


def bias(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """From −1 when every draw is too low to 1 when every draw is too high."""
    return np.sign(draws - truth).mean(axis=0)


def score(draws: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """All the scores, with 1 or 0 for whether each central interval holds the truth. NaN draws give NaN."""
    quantiles = draw_quantiles(draws, LEVELS)
    known = np.where(np.isnan(quantiles[0] + truth), np.nan, 1.0)
    return {
        "wis": weighted_interval_score(quantiles, truth),
        "log_wis": weighted_interval_score(np.log1p(quantiles), np.log1p(truth)),
        "crps": crps(draws, truth),
        "bias": bias(draws, truth),
        "coverage_50": known * ((quantiles[2] <= truth) & (truth <= quantiles[4])),
        "coverage_95": known * ((quantiles[0] <= truth) & (truth <= quantiles[6])),
    }
