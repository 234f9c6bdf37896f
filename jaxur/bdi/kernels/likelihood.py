"""The Gaussian quasi-likelihood of the reports, from their stationary mean and autocovariances.

Those are an ARMA(1, 1) process's, so its innovations form gives each report's best linear prediction.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxur.bdi.kernels.theory import Moments, moments
from jaxur.numerics.backend import scan, usual_promotion
from jaxur.numerics.border import require_series
from jaxur.numerics.special import as_floats


class Prediction(NamedTuple):
    mean: Array
    variance: Array


@usual_promotion()
def log_likelihood(
    counts: Float[ArrayLike, " time"],
    *,
    transmission: ArrayLike,
    removal: ArrayLike,
    importation: ArrayLike,
    reporting: ArrayLike,
    period: ArrayLike = 1.0,
    dispersion: ArrayLike | None = None,
) -> Float[Array, ""]:
    """A quasi-likelihood, and no probability of the counts: the log-density of a normal series with their moments.

    Args:
        counts: One series of reports, in which NaN is missing.
        transmission: The rate at which a case infects, below `removal`. Each parameter is a scalar or a path.
        removal: The rate at which a case is removed.
        importation: The rate at which cases arrive.
        reporting: The share of the removals that are reported.
        period: The length of a period, in the rates' unit of time.
        dispersion: The size of negative binomial reports. Without it they are binomial.

    Returns:
        A scalar, which is NaN for traced parameters that are out of range.

    Example:
        >>> found = jaxur.bdi.log_likelihood([3, 5, 4], transmission=0.5, removal=1, importation=4, reporting=0.5)
        >>> round(float(found), 1)
        -5.5
    """
    given = {"transmission": transmission, "removal": removal, "importation": importation, "reporting": reporting}
    given |= {"period": period} | ({} if dispersion is None else {"dispersion": dispersion})
    reports, *values = as_floats(counts, *given.values())
    rates = dict(zip(given, values, strict=True))
    require_series(reports, **rates)
    return log_densities(reports, predict(reports, moments(**rates))).sum()


def predict(counts: Float[Array, " time"], law: Moments) -> Prediction:
    def step(state: tuple[Array, Array], period: tuple[Array, ...]) -> tuple[tuple[Array, Array], Prediction]:
        (ahead, explained), (report, observed, mean, variance, covariance, decay) = state, period
        # The state is relative to the mean, so that it carries over a change in reporting.
        spread = variance - explained
        gain = jnp.where(observed, (covariance - decay * explained) / spread, 0.0)
        following = decay * ahead + gain * (report / mean - 1 - ahead), decay**2 * explained + gain**2 * spread
        return following, Prediction(mean * (1 + ahead), mean**2 * spread)

    seen = ~jnp.isnan(counts)
    paths = law.mean, law.variance / law.mean**2, law.relative_covariance, jnp.exp(-law.decay_rate * law.period)
    periods = jnp.where(seen, counts, 0.0), seen, *(jnp.broadcast_to(path, seen.shape) for path in paths)
    zero = jnp.zeros((), counts.dtype)
    return scan(step, (zero, zero), periods)[1]


def log_densities(counts: Float[Array, " time"], prediction: Prediction) -> Float[Array, " time"]:
    seen = ~jnp.isnan(counts)
    error = jnp.where(seen, counts, 0.0) - prediction.mean
    return jnp.where(seen, -0.5 * (error**2 / prediction.variance + jnp.log(2 * jnp.pi * prediction.variance)), 0.0)
