"""Estimates of the indicators in moving windows. A window is named after its last period."""

from typing import Any

import jax
import numpy as np

# Whether each indicator's expected value changes with the reporting probability.
DEPENDS_ON_REPORTING = {
    "mean": True,
    "variance": True,
    "coefficient_of_variation": True,
    "autocorrelation": True,
    "second_factorial": False,
    "second_factorial_corrected": False,
    "decay_rate": False,
}
INDICATORS = tuple(DEPENDS_ON_REPORTING)
_RANGES = {"autocorrelation": (-1.0, 1.0), "decay_rate": (-np.inf, np.inf)}
_ROUNDING = 1e-10


def window_sums(terms: Any, width: int) -> Any:
    """Along the last axis, from runs of 1, 4, 16, … periods. Nothing is subtracted, so no error outlasts its window."""
    runs, size, parts, count = terms.astype(float), 1, [], terms.shape[-1] - width + 1
    while True:
        parts += [runs[..., width % size + k * size :][..., :count] for k in range(width // size % 4)]
        if 4 * size > width:
            return _once(sum(parts[1:], parts[0]))
        first, *others = (runs[..., k * size : runs.shape[-1] - (3 - k) * size] for k in range(4))
        runs, size = _once(sum(others, first)), 4 * size


def _once(array: Any) -> Any:
    """XLA would otherwise work it out again for each use."""
    return array if isinstance(array, np.ndarray) else jax.lax.optimization_barrier(array)


@np.errstate(divide="ignore", invalid="ignore")
def estimate(window: int, complete: bool, counts: Any, least: Any, weights: np.ndarray | None = None) -> Any:
    """The `INDICATORS` (indicator, series, window), NaN where fewer than `least` periods were observed.

    In NumPy or JAX. `complete` counts lack none. `weights` (replicate, time) gives a bootstrap of one series.
    """
    xp = counts.__array_namespace__()
    seen = np.ones((1, counts.shape[1]), bool) if complete else ~xp.isnan(counts)
    known = counts if complete else xp.where(seen, counts, 0.0)
    # Sums of squares about a typical count do not cancel.
    origin = xp.floor(known.sum(axis=1, keepdims=True) / xp.maximum(seen.sum(axis=1, keepdims=True), 1))
    x = _once(known - origin if complete else (known - origin) * seen)

    def sums(terms: Any, lag: int = 0) -> Any:
        return window_sums(terms if weights is None else terms * weights[:, lag:], window - lag)

    n, total = xp.where(window_sums(seen, window) >= least, sums(seen), np.nan), sums(x)
    centre, spread = total / n, xp.maximum(n * sums(x * x) - total * total, 0) / (n * n)
    covariances, ends, count = [], 2 * total, total.shape[1]
    for lag in (1, 2, 3):
        both, early, late = seen[:, lag:] & seen[:, :-lag], x[:, :-lag], x[:, lag:]
        if complete and weights is None:  # each period is in two pairs, but for those at the ends
            pairs, ends = window - lag, ends - x[:, lag - 1 :][:, :count] - x[:, window - lag :][:, :count]
        else:
            pairs, ends = sums(both, lag), sums((early + late) * both, lag)
        products = sums(early * late, lag) - centre * (ends - pairs * centre)
        covariances.append(xp.where((pairs > 0) & (spread > 0), products / (pairs + lag), np.nan))
    first, second, third = covariances
    mean, variance = (centre + origin if weights is None else sums(known) / n), spread * (n / (n - 1))
    # Summed as it stands, so that it is exactly 0 where no count passes 1.
    factorial, cases = sums(known * (known - 1)) / (n * mean * mean), mean * n
    corrected = xp.where(cases > 1.5, factorial * cases / (cases - 1), np.nan)
    decay = xp.log((first + second) / xp.where(second + third > 1e-12 * spread, second + third, np.nan))
    decay = xp.where(xp.isinf(decay), np.nan, decay)
    correlation = xp.clip(first / spread, -1, 1)
    return xp.stack([mean, variance, xp.sqrt(variance) / mean, correlation, factorial, corrected, decay])


def block_weights(rng: np.random.Generator, replicates: int, length: int, block: int) -> np.ndarray:
    """Bootstrap weights with mean 1 and variance 1, whose correlation falls linearly to 0 over `block` periods."""
    return np.maximum(window_sums(rng.gamma(1 / block, size=(replicates, length + block - 1)), block), 1e-12)


def block_widening(counts: np.ndarray, window: int, block: int, tail: float) -> float:
    """By how much a band from `block_weights` falls short for a window's mean, given the whole series' memory.

    The bootstrap misses the autocorrelation beyond a block, centres on the window's own mean, and has few effective
    blocks. All three follow from the autocorrelation ρ₁·r^(lag − 1) of the birth-death-immigration process.
    """
    from scipy.special import ndtri, stdtrit

    x, lags = np.nan_to_num(counts - np.nanmean(counts)), np.arange(window)
    c0, c1, c2, c3 = (x[lag:] @ x[: len(x) - lag] for lag in range(4))
    first = c1 / c0 if c1 > 0 else 0.0
    # With r below 2ρ₁ − 1 this would be no valid autocorrelation.
    decay = np.clip((c2 + c3) / (c1 + c2) if c1 + c2 > 0 else 0.0, max(2 * first - 1, 0), 1 - 1 / window)
    rho, kernel = np.r_[1.0, first * decay ** lags[:-1]], np.maximum(1 - lags / block, 0)

    def row_sums(by_lag: np.ndarray) -> np.ndarray:
        return np.cumsum(by_lag) + np.cumsum(by_lag)[::-1] - by_lag[0]

    rows, weights = row_sums(rho), row_sums(kernel)
    resampled = row_sums(rho * kernel).sum() - 2 * rows @ weights / window + rows.mean() * weights.mean()
    blocks = window / (row_sums(kernel**2).mean() + rows.mean() - 1)
    return np.sqrt(rows.sum() / resampled) * stdtrit(max(blocks, 2), tail) / ndtri(tail)


def widen(estimates: np.ndarray, ends: np.ndarray, factor: float) -> np.ndarray:
    """Move `ends` (end, indicator, window) away from the estimates, within each indicator's range."""
    least, most = np.array([_RANGES.get(name, (0.0, np.inf)) for name in INDICATORS]).T[..., None]
    return np.clip(estimates + factor * (ends - estimates), least, most)


def with_width(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """NaN for an interval of no width. It comes from too few cases to show any noise, and never from certainty."""
    with np.errstate(invalid="ignore"):
        wide = np.isinf(upper) | (upper - lower > _ROUNDING * (np.abs(lower) + np.abs(upper)) + _ROUNDING**1.5)
    return np.where(wide, lower, np.nan), np.where(wide, upper, np.nan)


def line_fit(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The least-squares slope along the last axis, its standard error for independent points, and their number."""
    used = np.isfinite(y)
    count = used.sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        dx, dy = (
            np.where(used, z - np.where(used, z, 0).sum(axis=-1, keepdims=True) / count[..., None], 0) for z in (x, y)
        )
        slope = (dx * dy).sum(axis=-1) / (dx * dx).sum(axis=-1)
        scatter = ((dy - slope[..., None] * dx) ** 2).sum(axis=-1) / np.where(count > 2, count - 2, np.nan)
        return slope, np.sqrt(scatter / (dx * dx).sum(axis=-1)), count
