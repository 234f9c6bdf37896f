"""The log-density of a NumPyro prior, up to a constant."""

from typing import Any

from jax.scipy.special import xlogy
from jaxtyping import Array


def log_kernel(prior: Any, value: Array) -> Array:
    """The constants of beta and gamma laws need log Γ, which would double the time to compile a sampler."""
    from numpyro.distributions import Beta, Gamma

    if type(prior) is Beta:
        return xlogy(prior.concentration1 - 1, value) + xlogy(prior.concentration0 - 1, 1 - value)
    if type(prior) is Gamma:
        return xlogy(prior.concentration - 1, value) - prior.rate * value
    return prior.log_prob(value)
