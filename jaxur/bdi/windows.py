"""Estimates of the indicators in moving windows, on the host. A window is named after its last period."""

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
_EXACT_INTEGERS = 2.0**53
_ROUNDING = 1e-10


def window_sums(terms: np.ndarray, width: int) -> np.ndarray:
    """Along the last axis. Running totals of counts are exact, and move to a wider type before they would not be."""
    totals = np.cumsum(terms, axis=-1, dtype=float)
    if np.abs(totals[..., -1]).max() >= _EXACT_INTEGERS:
        totals = np.cumsum(terms, axis=-1, dtype=np.longdouble)
    sums = totals[..., width - 1 :].copy()
    sums[..., 1:] -= totals[..., :-width]
    return sums.astype(float, copy=False)


def estimate(counts: np.ndarray, window: int, least: int, weights: np.ndarray | None = None) -> list[np.ndarray]:
    """An array (series, window) for each of `INDICATORS`, NaN where fewer than `least` periods were observed.

    `weights` (replicate, time) gives a bootstrap of one series.
    """
    seen = ~np.isnan(counts)
    complete, known = seen.all(), np.nan_to_num(counts)
    # Sums of squares about a typical count do not cancel.
    origin = np.floor(known.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1))
    x, seen = (known - origin, seen[:1]) if complete else ((known - origin) * seen, seen)

    def sums(terms: np.ndarray, lag: int = 0) -> np.ndarray:
        return window_sums(terms if weights is None else terms * weights[:, lag:], window - lag)

    with np.errstate(divide="ignore", invalid="ignore"):
        n, total = np.where(window_sums(seen, window) >= least, sums(seen), np.nan), sums(x)
        centre, spread = total / n, np.maximum(n * sums(x * x) - total * total, 0) / (n * n)
        covariances = []
        for lag in (1, 2, 3):
            both, early, late = seen[:, lag:] & seen[:, :-lag], x[:, :-lag], x[:, lag:]
            pairs, ends = sums(both, lag), sums(early + late if complete else (early + late) * both, lag)
            products = sums(early * late, lag) - centre * (ends - pairs * centre)
            covariances.append(np.where((pairs > 0) & (spread > 0), products / (pairs + lag), np.nan))
        first, second, third = covariances
        mean, variance = (centre + origin if weights is None else sums(known) / n), spread * (n / (n - 1))
        # Summed as it stands, so that it is exactly 0 where no count passes 1.
        factorial, cases = sums(known * (known - 1)) / (n * mean * mean), mean * n
        corrected = np.where(cases > 1.5, factorial * cases / (cases - 1), np.nan)
        decay = np.log((first + second) / np.where(second + third > 1e-12 * spread, second + third, np.nan))
        decay[np.isinf(decay)] = np.nan
        return [mean, variance, np.sqrt(variance) / mean, np.clip(first / spread, -1, 1), factorial, corrected, decay]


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
