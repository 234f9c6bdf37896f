"""One step of the conditional filter: what a thinned count says about the process behind it.

    G ~ Gamma(mean λ, variance ψλ²)      X ~ Poisson(G)      Y ~ Binomial(X, π)

λ is known only by its mean h and variance P, given the earlier reports. If G is then taken to be gamma distributed,
Y is negative binomial and the update is conjugate. Every function works on each element of its arrays.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

SMALLEST_MEAN = 1e-12
_LARGEST_FALL = 0.95


class Moments(NamedTuple):
    mean: Array
    variance: Array


class Update(NamedTuple):
    """The report is NB(`mean`, `psi`) given the earlier ones. The rest is given this one too.

    A quantity that has the covariance k with λ moves by k·`shift`, and has the covariance k·`link` with the `true`
    count. The covariance of two such quantities changes by k·k′·`narrowing`.
    """

    mean: Array
    psi: Array
    true: Moments
    rate: Moments
    shift: Array
    link: Array
    narrowing: Array


def condition(rate: Moments, count: Array, reporting: Array, psi: Array) -> Update:
    """Take in one `count`, which is NaN if it is missing. Nothing is divided by G's variance, which may be 0."""
    h, P = rate
    seen = ~jnp.isnan(count)
    y, pi = jnp.where(seen, count, 0.0), jnp.where(seen, reporting, 0.0)
    overdispersion = psi * (h * h + P)
    E = P + overdispersion
    scale = E / h
    kept = 1 / (1 + scale * pi)
    g = (h + scale * y) * kept
    shift = (y / h - pi) * kept
    variance_ratio = g / h * kept
    true = Moments(y + (1 - pi) * g, (1 - pi) * (g + (1 - pi) * E * variance_ratio))
    inverse = 1 / jnp.where(E > 0, E, 1.0)
    share, rest = P * inverse, overdispersion * inverse
    rate = Moments(h + P * shift, P * (rest + share * variance_ratio))
    narrowing = (shift - pi) * kept / h
    return Update(reporting * h, scale / h, true, rate, shift, (1 - pi) * variance_ratio, narrowing)


def bounded(mean: Array, variance: Array) -> Moments:
    """The moments of a rate, kept in their range."""
    return Moments(jnp.maximum(mean, SMALLEST_MEAN), jnp.where(variance < 0, 0.0, variance))


def moved(mean: Array, move: Array) -> Array:
    """A linear update knows nothing of the bound at 0, which a run of zero reports can take a mean past."""
    return mean + jnp.maximum(move, -_LARGEST_FALL * mean)


def push_count(means: Array, covariance: Array, with_rate: Array, update: Update) -> tuple[Array, Array]:
    """For one series: the moments of its latest true counts, newest first, once the new one has joined them.

    `with_rate` holds the covariances of the earlier counts with λ.
    """
    k = with_rate[:-1]
    means = jnp.concatenate([update.true.mean[None], moved(means[:-1], k * update.shift)])
    newest = jnp.concatenate([update.true.variance[None], k * update.link])
    older = covariance[:-1, :-1] + update.narrowing * k[:, None] * k
    # Padding and selecting would test each entry's place, which takes a CPU twice as long.
    return means, jnp.vstack([newest, jnp.hstack([newest[1:, None], older])])
