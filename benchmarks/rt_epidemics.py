"""Simulated daily epidemics with a changing R, and Cori's estimator, written without jaxur."""

from typing import NamedTuple

import numpy as np
from scipy import stats

DAYS = 126
# Monday to Sunday, with a mean of 1.
WEEKDAYS = np.array([1.3, 1.2, 1.1, 1.1, 1.0, 0.7, 0.6])
SERIAL_INTERVAL = np.diff(stats.gamma.cdf(np.arange(0.5, 15), 5.0**2 / 2.2**2, scale=2.2**2 / 5.0))
SERIAL_INTERVAL /= SERIAL_INTERVAL.sum()
SHAPES = "waves", "steps", "ramps", "drift"


class Epidemics(NamedTuple):
    reported: np.ndarray
    r: np.ndarray
    shape: np.ndarray


def simulate(count: int, reporting: float, seed: int, days: int = DAYS, shapes: tuple[str, ...] = SHAPES) -> Epidemics:
    """The shapes take turns. Epidemics that die out or pass 50,000 cases a day are drawn again."""
    rng, lags = np.random.default_rng(seed), len(SERIAL_INTERVAL)
    kept = []
    while len(kept) < count:
        shape = shapes[len(kept) % len(shapes)]
        r, psi, imported = np.exp(_log_r(rng, shape, days)), rng.choice([0.005, 0.02, 0.05]), rng.choice([0.2, 1, 3])
        true = list(rng.poisson(rng.choice([20, 60, 200]), lags))
        for day in range(days):
            mean = imported + r[day] * SERIAL_INTERVAL @ true[: -lags - 1 : -1]
            true.append(rng.poisson(min(mean, 1e9) * rng.gamma(1 / psi, psi)))
        if max(true) < 50_000 and np.convolve(true, np.ones(7) / 7, "valid").min() > 10:
            kept.append((rng.binomial(true[lags:], reporting * np.resize(WEEKDAYS, days)), r, shape))
    return Epidemics(*map(np.array, zip(*kept, strict=True)))


def _log_r(rng: np.random.Generator, shape: str, days: int) -> np.ndarray:
    t = np.arange(days)
    if shape == "waves":
        return rng.uniform(0.2, 0.45) * np.sin(2 * np.pi * (t / rng.uniform(45, 100) + rng.random()))
    if shape == "drift":
        path = np.cumsum(rng.normal(0, 0.04, days))
        return path - path.mean()
    turns = np.cumsum(rng.integers(20, 40, days // 20 + 1))
    levels = rng.uniform(0.1, 0.45, len(turns) + 1) * (-1) ** np.arange(len(turns) + 1)
    return levels[np.searchsorted(turns, t)] if shape == "steps" else np.interp(t, np.r_[0, turns], levels)


def cori(reported: np.ndarray, window: int = 7) -> np.ndarray:
    """The median, 2.5% and 97.5% points (3, series, day), with EpiEstim's prior and a window centred on each day."""
    days = reported.shape[1]
    force = np.array([np.convolve(row, np.r_[0, SERIAL_INTERVAL])[:days] for row in reported])
    cases, exposure = (np.array([np.convolve(row, np.ones(window), "same") for row in x]) for x in (reported, force))
    return stats.gamma.ppf(np.array([0.5, 0.025, 0.975])[:, None, None], 1 + cases, scale=1 / (0.2 + exposure))
