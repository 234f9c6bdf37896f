"""The negative binomial law with a given mean and variance, on the host. Without excess variance it is the Poisson."""

import numpy as np

_LEAST_PSI = 1e-9


def count_cdf(count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    from scipy.special import betainc

    psi = _psi(mean, variance)
    return np.where(count < 0, 0 * mean, betainc(1 / psi, np.maximum(count, 0) + 1, 1 / (1 + psi * mean)))


def count_quantile(level: float, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The least count whose distribution function reaches `level`.

    A gamma quantile with the same three moments is within a count or two, and stepping from there is several times
    quicker than SciPy's root finding.
    """
    from scipy.special import ndtri

    known = np.isfinite(mean) & np.isfinite(variance)
    m, v = mean[known], np.maximum(variance, mean)[known]
    sd = np.sqrt(v + 1e-300)
    third = (2 * v / (m + 1e-300) - 1) / sd / 6
    guess = m + sd * (np.maximum(1 + third * (ndtri(level) - np.minimum(third, 1e9)), 0) ** 3 - 1) / (
        3 * third + 1e-300
    )
    high = np.round(np.maximum(np.nan_to_num(guess), 0))

    # Bracket the quantile in (low, high] with doubling steps, then bisect.
    reached = count_cdf(high, m, v) >= level
    low, high = np.where(reached, -np.inf, high), np.where(reached, high, np.inf)
    step = 1.0
    while (rows := np.flatnonzero(high - low > np.maximum(1, 1e-12 * np.minimum(high, 1e300)))).size:
        below, above = low[rows], high[rows]
        probe = np.where(
            np.isinf(below), np.maximum(above - step, -1), np.minimum(below + step, np.floor((below + above) / 2))
        )
        reached = ~(count_cdf(probe, m[rows], v[rows]) < level)
        low[rows], high[rows] = np.where(reached, below, probe), np.where(reached, probe, above)
        step *= 2
    quantiles = np.full(mean.shape, np.nan)
    quantiles[known] = high
    return quantiles


def _psi(mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    mean = np.maximum(mean, 1e-100)
    return np.maximum((variance / mean - 1) / mean, _LEAST_PSI / mean)
