"""The moments of the stationary model, and the estimator that matches them."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_LAGS = np.arange(1, 6)


class Moments(NamedTuple):
    """The reports' mean and variance. Their autocovariance is a sum of terms `weight · decay^lag`."""

    mean: Any
    variance: Any
    terms: tuple[tuple[Any, Any], ...]

    def autocorrelation(self, lag: Any) -> Any:
        lag = abs(np.asarray(lag) if isinstance(lag, list | tuple | range) else lag)
        covariance = sum(weight * decay**lag for weight, decay in self.terms)
        return (lag == 0) + (lag != 0) * covariance / self.variance


def moments(*, alpha: Any, rate: Any, omega: Any, q: Any, psi: Any = 0.0, persistence: Any = 0.0) -> Moments:
    """The moments of the reports in the long run. The arguments are numbers, or NumPy or JAX arrays that broadcast.

    Args:
        alpha: The probability that a case is counted again in the next period.
        rate: The mean number of new cases in a period.
        omega: The probability that a period is under-reported.
        q: The share of its cases that are then reported, on average.
        psi: Makes the new cases negative binomial, with variance rate + psi·rate².
        persistence: The autocorrelation of being under-reported.

    Returns:
        A named tuple with the `mean` and `variance`, which also offers `autocorrelation(lag)`.

    Example:
        >>> jaxur.inar.moments(alpha=0.5, rate=5, omega=0.5, q=0.5).mean
        7.5
    """
    mean = rate / (1 - alpha)
    variance = mean + psi * rate**2 / (1 - alpha**2)
    share, share_variance = 1 - omega * (1 - q), omega * (1 - omega) * (1 - q) ** 2
    terms = (
        (share**2 * variance, alpha),
        (share_variance * mean**2, persistence),
        (share_variance * variance, alpha * persistence),
    )
    return Moments(share * mean, omega * q * (1 - q) * mean + sum(weight for weight, _ in terms), terms)


def moment_estimates(data: Any) -> "pd.DataFrame":
    """Estimate the hidden INAR model from each series' first three factorial moments, without a search.

    Args:
        data: Counts, in any form that `jaxur.fit` takes.

    Returns:
        A table of alpha, rate, omega and q, with a row a series. A row is NaN where no model has those moments, which
        is common in short series.

    Example:
        >>> rng = np.random.default_rng(0)
        >>> counts = rng.binomial(rng.poisson(20, 5000), np.where(rng.random(5000) < 0.3, 0.2, 1))
        >>> jaxur.inar.moment_estimates(counts)[["omega", "q"]].round(1).to_numpy().tolist()
        [[0.3, 0.2]]
    """
    import pandas as pd

    from jaxur.data import as_panel

    panel = as_panel(data)
    panel.require_counts()
    return pd.DataFrame(match_moments(Observed.of(panel.values)), panel.names).rename_axis(columns="parameter")


class Observed(NamedTuple):
    """Each series' first three factorial moments, and its autocovariances at the first lags."""

    factorial: np.ndarray
    covariances: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Observed":
        xp, pairs = values.__array_namespace__(), values * (values - 1)
        factorial = [mean_of(x) for x in (values, pairs, pairs * (values - 2))]
        centred = values - factorial[0][:, None]
        covariances = [mean_of(centred[:, lag:] * centred[:, :-lag]) for lag in _LAGS]
        return cls(xp.stack(factorial, axis=1), xp.nan_to_num(xp.stack(covariances, axis=1)))


def match_moments(observed: Observed) -> dict[str, np.ndarray]:
    """A report is Poisson with mean μ or qμ, so its factorial moments are the moments of that two-point law."""
    first, second, third = observed.factorial.T
    with np.errstate(all="ignore"):
        spread = second - first**2
        middle = (third - first * second) / spread / 2
        half = np.sqrt(middle**2 - (first * third - second**2) / spread)
        high, low = middle + half, middle - half
        possible = (spread > 0) & (low >= 0)
        alpha = matching_alpha(observed, first**2 / high)
        estimates = {"alpha": alpha, "rate": high * (1 - alpha), "omega": (high - first) / (2 * half), "q": low / high}
    return {name: np.where(possible, estimate, np.nan) for name, estimate in estimates.items()}


def matching_alpha(observed: Observed, weight: np.ndarray) -> np.ndarray:
    """The α whose autocovariances `weight · α^lag` are nearest to those of the first lags, by least squares."""
    alphas = np.arange(500) / 500
    powers = alphas[:, None] ** _LAGS
    return alphas[(weight[:, None] * (powers**2).sum(axis=1) - 2 * observed.covariances @ powers.T).argmin(axis=1)]


def mean_of(values: np.ndarray) -> np.ndarray:
    """Over time, without NumPy's warning where a series is all missing."""
    xp = values.__array_namespace__()
    with np.errstate(invalid="ignore"):
        return xp.nansum(values, axis=1) / (~xp.isnan(values)).sum(axis=1)
