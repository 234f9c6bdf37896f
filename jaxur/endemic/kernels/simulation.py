"""Draw the endemic-epidemic process and its reports."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxur.endemic.kernels.filtering import Rates
from jaxur.model import Paths
from jaxur.numerics import sample_binomial, sample_gamma
from jaxur.numerics.backend import each_period
from jaxur.numerics.chains import poisson_chain


def simulate(key: PRNGKeyArray, rates: Rates, lambda1: Array, length: int, steps: int) -> Paths:
    """`length` reports and the true counts behind them, each the sum of `steps` model steps."""

    def keys_of(index: Array) -> tuple[Array, Array, Array]:
        true_key, report_key = jax.random.split(jax.random.fold_in(key, index))
        gamma_key, poisson_key = jax.random.split(true_key)
        return gamma_key, poisson_key, report_key

    def following(mean: Array, true: Array, now: tuple[Array, dict[str, Array]]) -> Array:
        nu, phi, kappa, *_ = rates._replace(**now[1])
        return nu + phi * true + kappa * mean

    # Only the Poisson draws wait for the period before.
    gamma_keys, poisson_keys, report_keys = jax.vmap(keys_of)(jnp.arange(length * steps))
    paths = {name: path.ravel() for name, path in rates.paths().items()}
    psi, reporting = (jnp.broadcast_to(rate, (length, steps)).ravel() for rate in (rates.psi, rates.reporting))
    periods = each_period(sample_gamma, gamma_keys, psi), paths
    true = poisson_chain(poisson_keys, lambda mean, now: mean * now[0], following, lambda1, periods)
    reported = each_period(sample_binomial, report_keys, true, reporting)
    return Paths(*(path.reshape(length, steps).sum(axis=1) for path in (reported, true)))
