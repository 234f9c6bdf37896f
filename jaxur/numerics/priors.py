"""The log-density of a NumPyro prior, up to a constant."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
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


def sum_of_kernels(priors: Sequence[Any], values: Array) -> Array:
    """Each value has its own prior. Those of one kind are stacked, so that the kind is compiled once."""
    kinds, total = defaultdict[Any, list[int]](list), jnp.zeros((), values.dtype)
    for place, prior in enumerate(priors):
        kinds[jax.tree.structure(prior)].append(place)
    for places in kinds.values():
        stacked = jax.tree.map(lambda *leaves: jnp.array(leaves), *(priors[place] for place in places))
        total += jax.vmap(log_kernel)(stacked, values[np.array(places)]).sum()
    return total
