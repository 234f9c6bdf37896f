"""Log-densities of counts in saddle-point form: a deviance plus Stirling errors, with no large terms that cancel."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxur.numerics.special import (
    HALF_LOG_TWO_PI,
    as_floats,
    log1p_remainder,
    reciprocal,
    stirling_parts,
    stirling_slope,
)


def poisson_log_density(count: ArrayLike, mean: ArrayLike) -> Array:
    """The Poisson log-probability, which stays accurate for large counts.

    Args:
        count: The observed count.
        mean: Its expected value, which may be 0.

    Returns:
        An array in the arguments' broadcast shape.

    Example:
        >>> round(float(jaxur.numerics.poisson_log_density(0, mean=3)), 3)
        -3.0
    """
    y, m = as_floats(count, mean)
    return _guarded(_poisson(y, _positive(m)), y, m)


def negbin_log_density(count: ArrayLike, mean: ArrayLike, psi: ArrayLike) -> Array:
    """The negative binomial log-probability.

    Args:
        count: The observed count.
        mean: Its expected value.
        psi: The overdispersion: the variance is mean + psi·mean². At 0 the law is the Poisson, and smooth there.

    Returns:
        An array in the arguments' broadcast shape.

    Example:
        >>> round(float(np.exp(jaxur.numerics.negbin_log_density(0, mean=3, psi=1))), 3)
        0.25
    """
    y, m, psi = as_floats(count, mean, psi)
    return _guarded(_negbin(y, _positive(m), psi), y, m)


def binomial_log_density(count: ArrayLike, trials: ArrayLike, probability: ArrayLike) -> Array:
    """The binomial log-probability, computed as that of two Poisson counts given their sum.

    Args:
        count: The number of successes.
        trials: The number of trials.
        probability: That of a success in each.

    Returns:
        An array in the arguments' broadcast shape.

    Example:
        >>> round(float(np.exp(jaxur.numerics.binomial_log_density(1, 2, 0.5))), 3)
        0.5
    """
    y, n, p = as_floats(count, trials, probability)
    return poisson_log_density(y, n * p) + poisson_log_density(n - y, n * (1 - p)) - poisson_log_density(n, n)


def _positive(mean: Array) -> Array:
    """A mean of exactly 0 is nudged up, which keeps its derivative where the count is 0 too."""
    return mean + jnp.where(mean == 0, jnp.finfo(mean.dtype).tiny ** 0.25, 0.0)


def _guarded(log_density: Array, y: Array, m: Array) -> Array:
    return jnp.where((y < 0) | ((m == 0) & (y > 0)), -jnp.inf, log_density)


def _count_terms(y: Array, gap: Array, ratio: Array, spread: Array | float) -> Array:
    """What a positive count contributes, where ratio = 1 − gap/y, less ½ log spread. At y = 0 its limit is gap."""
    inverse = 1 / jnp.where(y > 0, y, 1.0)
    x = -gap * inverse
    deviance = -gap * (x * log1p_remainder(x, ratio * inverse))
    stirling, factor = stirling_parts(inverse)
    normaliser = HALF_LOG_TWO_PI + 0.5 * jnp.log(spread / (inverse * factor * factor)) + stirling
    return jnp.where(y > 0, -deviance - normaliser, gap)


@jax.custom_jvp
def _poisson(y: Array, m: Array) -> Array:
    return _count_terms(y, y - m, m, 1.0)


@_poisson.defjvp
def _poisson_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    y, m = primals
    return _poisson(y, m), (y - m) / m * tangents[1]


def _size_terms(y: Array, m: Array, psi: Array) -> tuple[Array, Array, Array]:
    shrink = reciprocal(1 + psi * m)
    gap = (y - m) * shrink
    ratio = (1 + psi * y) * shrink
    return gap, ratio, gap * (gap * log1p_remainder(psi * gap, ratio))


@jax.custom_jvp
def _negbin(y: Array, m: Array, psi: Array) -> Array:
    gap, ratio, deviance_over_psi = _size_terms(y, m, psi)
    inflation = 1 + psi * y
    (upper, upper_factor), (lower, lower_factor) = stirling_parts(psi * reciprocal(inflation)), stirling_parts(psi)
    spread = inflation * (upper_factor / lower_factor) ** 2
    return _count_terms(y, gap, m * ratio, spread) - psi * deviance_over_psi + (upper - lower)


@_negbin.defjvp
def _negbin_jvp(primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    by_mean, by_psi = _negbin_slopes(*primals)
    return _negbin(*primals), by_mean * tangents[1] + by_psi * tangents[2]


def _slope_by_psi(y: Array, m: Array, psi: Array) -> Array:
    deflation = reciprocal(1 + psi * y)
    stirling = stirling_slope(psi * deflation) * deflation**2 - stirling_slope(psi)
    return _size_terms(y, m, psi)[2] - 0.5 * y * deflation + stirling


@jax.custom_jvp
def _negbin_slopes(y: Array, m: Array, psi: Array) -> tuple[Array, Array]:
    return (y - m) * reciprocal(m) * reciprocal(1 + psi * m), _slope_by_psi(y, m, psi)


@_negbin_slopes.defjvp
def _negbin_curvature(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Spelled out so that a Hessian evaluates the special functions once, and not once a parameter."""
    (y, m, psi), (_, dm, dpsi) = primals, tangents
    shrink, per_mean = reciprocal(1 + psi * m), reciprocal(m)
    mean_mean = (psi * shrink * (m - y) - y * per_mean) * shrink * per_mean
    mean_psi = (m - y) * shrink**2
    psi_psi = jax.lax.optimization_barrier(jax.jvp(partial(_slope_by_psi, y, m), (psi,), (jnp.ones_like(psi),))[1])
    return _negbin_slopes(y, m, psi), (mean_mean * dm + mean_psi * dpsi, mean_psi * dm + psi_psi * dpsi)
