"""The rate of exponential growth that goes with a reproduction number."""

import functools
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

_NEWTON_STEPS = 12


def growth_rate(log_r: Float[Any, "..."], weights: Float[Any, "... lag"]) -> Float[Any, "..."]:
    """The root g of R Σ w_d exp(−g d) = 1, for weights from lag 1. In NumPy or JAX, as the weights are."""
    xp = weights.__array_namespace__()
    lags, largest = xp.arange(1, weights.shape[-1] + 1, dtype=weights.dtype), math.log(xp.finfo(weights.dtype).max)

    def closer(rate: Any, _: Any) -> Any:
        terms = weights * xp.exp(xp.minimum(-rate[..., None] * lags, 0.7 * largest))
        total = terms.sum(axis=-1)
        return rate + (log_r + xp.log(total)) * total / (lags * terms).sum(axis=-1)

    start = xp.zeros_like(log_r * weights[..., 0])
    if xp is np:
        return functools.reduce(closer, range(_NEWTON_STEPS), start)
    return jax.lax.scan(lambda rate, _: (closer(rate, _), None), start, length=_NEWTON_STEPS)[0]
