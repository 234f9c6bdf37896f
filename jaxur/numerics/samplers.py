"""Exact samplers of counts that work in the floating type of their arguments, and return counts in it.

`jax.random.poisson` computes in float32, so that its variance is wrong from a rate of about 10⁶. These use
Hörmann's transformed rejection (1993) and Marsaglia and Tsang's gamma method (2000), with acceptance tests that do not
cancel. An argument that is NaN or infinite gives NaN.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxur.numerics.densities import binomial_log_density, poisson_log_density
from jaxur.numerics.special import as_floats, log1p_remainder

_INVERT_BELOW = 10.0
_LONGEST_SEARCH = 64
# At least three attempts in four are accepted.
ATTEMPTS, REFUSED = 16, -1.0


def sample_poisson(key: PRNGKeyArray, mean: ArrayLike) -> Array:
    """Draw Poisson counts, which stay exact at means where `jax.random.poisson` does not.

    Args:
        key: A JAX random key.
        mean: Their expected value.

    Returns:
        Whole numbers as floats, in the arguments' broadcast shape. An argument out of range gives NaN.

    Example:
        >>> import jax
        >>> round(float(jaxur.numerics.sample_poisson(jax.random.key(0), np.full(1000, 3.0)).mean()))
        3
    """
    return poisson_after(key, *as_floats(mean))


def poisson_after(key: PRNGKeyArray, m: Array, tried: Array | None = None) -> Array:
    """With a number of attempts that were `tried` before, it makes `ATTEMPTS` more side by side, and needs no loop.

    That gives the same draw, or `REFUSED`.
    """
    valid = jnp.isfinite(m) & (m >= 0)
    large = valid & (m >= _INVERT_BELOW)
    small_key, large_key = jax.random.split(key)
    low = jnp.where(valid & ~large, m, 0.0)
    searched = _invert(small_key, jnp.exp(-low), lambda k: low / k, looping=tried is None)

    high = jnp.where(large, m, _INVERT_BELOW)
    b = 0.931 + 2.53 * jnp.sqrt(high)
    scale = 1.1239 + 1.1328 / (b - 3.4)
    rejected = _transformed_rejection(
        large_key, large, high + 0.43, -0.059 + 0.02483 * b, b, scale, lambda k: poisson_log_density(k, high), tried
    )
    return jnp.where(valid, jnp.where(large, rejected, searched), jnp.nan)


def sample_binomial(key: PRNGKeyArray, trials: ArrayLike, probability: ArrayLike) -> Array:
    """Draw binomial counts.

    Args:
        key: A JAX random key.
        trials: The number of trials.
        probability: That of a success in each.

    Returns:
        Whole numbers as floats, in the arguments' broadcast shape. An argument out of range gives NaN.

    Example:
        >>> import jax
        >>> round(float(jaxur.numerics.sample_binomial(jax.random.key(0), np.full(1000, 10.0), 0.3).mean()))
        3
    """
    n, probability = jnp.broadcast_arrays(*as_floats(trials, probability))
    valid = jnp.isfinite(n) & (n >= 0) & (probability >= 0) & (probability <= 1)
    p = jnp.minimum(probability, 1 - probability)
    large = valid & (n * p >= _INVERT_BELOW)
    small_key, large_key = jax.random.split(key)
    low = jnp.where(valid & ~large, p, 0.0)
    odds = low / (1 - low)
    searched = _invert(small_key, jnp.exp(n * jnp.log1p(-low)), lambda k: odds * (n - k + 1) / k)

    size, high = jnp.where(large, n, 2 * _INVERT_BELOW), jnp.where(large, p, 0.5)
    sd = jnp.sqrt(size * high * (1 - high))
    b = 1.15 + 2.53 * sd
    peak = jnp.exp(binomial_log_density(jnp.floor((size + 1) * high), size, high))
    a, scale = -0.0873 + 0.0248 * b + 0.01 * high, (2.83 + 5.1 / b) * sd * peak
    rejected = _transformed_rejection(
        large_key, large, size * high + 0.5, a, b, scale, lambda k: binomial_log_density(k, size, high)
    )
    rarer = jnp.where(large, rejected, jnp.minimum(searched, n))
    return jnp.where(valid, jnp.where(probability > 0.5, n - rarer, rarer), jnp.nan)


def sample_gamma(key: PRNGKeyArray, psi: ArrayLike) -> Array:
    """Draw gamma variables with mean 1.

    Args:
        key: A JAX random key.
        psi: Their variance, which may be 0.

    Returns:
        Floats in the shape of `psi`, and NaN where that is out of range.

    Example:
        >>> import jax
        >>> round(float(jaxur.numerics.sample_gamma(jax.random.key(0), np.full(1000, 0.1)).var()), 1)
        0.1
    """
    (psi,) = as_floats(psi)
    valid = jnp.isfinite(psi) & (psi >= 0)
    shape = 1 / jnp.where(valid, jnp.maximum(psi, jnp.finfo(psi.dtype).eps ** 2), 1.0)
    boosted = shape < 1
    d = shape + boosted - 1 / 3

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        u, v = _uniforms(key, psi)
        z = jax.scipy.special.ndtri(u)
        x = z / jnp.sqrt(9 * d)
        excess, cube = x * (3 + x * (3 + x)), (1 + x) ** 3
        return cube, (x > -1) & (jnp.log(v) < 0.5 * z * z - d * excess**2 * log1p_remainder(excess, cube))

    main_key, boost_key = jax.random.split(key)
    draw = _first_accepted(main_key, valid, psi, propose) * (d / shape)
    boost = jnp.where(boosted, jax.random.uniform(boost_key, psi.shape, psi.dtype) ** psi, 1.0)
    return jnp.where(valid, draw * boost, jnp.nan)


def sample_negbin(key: PRNGKeyArray, mean: ArrayLike, psi: ArrayLike) -> Array:
    """Draw negative binomial counts.

    Args:
        key: A JAX random key.
        mean: Their expected value.
        psi: The overdispersion: the variance is mean + psi·mean².

    Returns:
        Whole numbers as floats, in the arguments' broadcast shape. An argument out of range gives NaN.

    Example:
        >>> import jax
        >>> round(float(jaxur.numerics.sample_negbin(jax.random.key(0), np.full(1000, 3.0), 0.1).mean()))
        3
    """
    m, psi = jnp.broadcast_arrays(*as_floats(mean, psi))
    gamma_key, poisson_key = jax.random.split(key)
    return sample_poisson(poisson_key, m * sample_gamma(gamma_key, psi))


def _uniforms(key: PRNGKeyArray, like: Array) -> Array:
    return jax.random.uniform(key, (2, *like.shape), like.dtype, minval=jnp.finfo(like.dtype).tiny)


def _invert(key: PRNGKeyArray, mass_at_zero: Array, next_ratio: Callable[[Any], Array], looping: bool = True) -> Array:
    """Walk up the distribution function until it passes a uniform draw."""

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        return (state[2] > state[1]) & (state[0] < _LONGEST_SEARCH)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        for _ in range(4):
            k, mass, left = state
            going = unfinished(state)
            state = k + going, jnp.where(going, mass * next_ratio(k + 1), mass), jnp.where(going, left - mass, left)
        return state

    uniform = jax.random.uniform(key, mass_at_zero.shape, mass_at_zero.dtype)
    start = jnp.zeros_like(uniform), mass_at_zero, uniform
    if looping:
        return jax.lax.while_loop(lambda state: unfinished(state).any(), step, start)[0]
    count, mass, left = start
    for k in range(1, _LONGEST_SEARCH + 1):
        count, mass, left = count + (left > mass), mass * next_ratio(k), left - mass
    return count


def _transformed_rejection(
    key: PRNGKeyArray,
    wanted: Array,
    centre: Array,
    a: Array,
    b: Array,
    scale: Array,
    log_density: Callable[[Array], Array],
    tried: Array | None = None,
) -> Array:
    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        u, v = _uniforms(key, centre)
        u = u - 0.5
        margin = 0.5 - jnp.abs(u)
        offset = (2 * a / margin + b) * u
        k = jnp.floor(offset + centre)
        # Where the floating type cannot tell neighbouring counts apart, the proposal is as exact as any draw can be.
        unresolved = b < jnp.finfo(k.dtype).eps * centre
        return k, (jnp.log(v * scale / (a / margin**2 + b)) <= log_density(k)) | (unresolved & (margin > 0.07))

    if tried is None:
        return _first_accepted(key, wanted, centre, propose)
    numbers = jnp.arange(ATTEMPTS, dtype=jnp.uint32)
    proposals, accepted = jax.vmap(lambda number: propose(jax.random.fold_in(key, tried + number)))(numbers)
    ranked = jnp.where(accepted, numbers, ATTEMPTS), jnp.where(accepted, proposals, REFUSED)

    def earlier(one: tuple[Array, Array], other: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.minimum(one[0], other[0]), jnp.where(one[0] < other[0], one[1], other[1])

    return jax.lax.reduce(ranked, (np.uint32(ATTEMPTS), np.array(REFUSED, centre.dtype)), earlier, (0,))[1]


def _first_accepted(
    key: PRNGKeyArray, wanted: Array, like: Array, propose: Callable[[PRNGKeyArray], tuple[Array, Array]]
) -> Array:
    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, draw, waiting = state
        proposal, accepted = propose(jax.random.fold_in(key, count))
        return count + 1, jnp.where(waiting, proposal, draw), waiting & ~accepted

    start = jnp.uint32(0), jnp.zeros_like(like), wanted
    return jax.lax.while_loop(lambda state: state[2].any(), attempt, start)[1]
