"""The beta-binomial with mean share nu and precision phi, which is the binomial at phi = ∞."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from .densities import negbin_log_density
from .samplers import sample_binomial, sample_gamma
from .special import as_floats


def beta_binomial_log_density(count: ArrayLike, trials: ArrayLike, nu: ArrayLike, phi: ArrayLike) -> Array:
    """Two negative binomial counts of sizes nu·phi and (1 − nu)·phi, conditioned on their sum."""
    z, n, nu, phi = jnp.broadcast_arrays(*as_floats(count, trials, nu, phi))
    share = jnp.stack([nu, 1 - nu, jnp.ones_like(nu)])
    psi = 1 / phi / jnp.where(share > 0, share, 1.0)
    taken, left, both = negbin_log_density(jnp.stack([z, n - z, n]), n * share, psi)
    return taken + left - both


def sample_beta_binomial(key: PRNGKeyArray, trials: ArrayLike, nu: ArrayLike, phi: ArrayLike) -> Array:
    n, nu, phi = jnp.broadcast_arrays(*as_floats(trials, nu, phi))
    gamma_key, coin_key, binomial_key = jax.random.split(key, 3)
    share = jnp.stack([nu, 1 - nu])
    taken, left = share * sample_gamma(gamma_key, 1 / phi / jnp.where(share > 0, share, 1.0))
    # Both gamma variables underflow when phi is tiny, where the beta law is a coin toss between 0 and 1.
    coin = jax.random.uniform(coin_key, nu.shape, nu.dtype) < nu
    return sample_binomial(binomial_key, n, jnp.where(taken + left == 0, coin, taken / (taken + left)))
