"""Confidence bands for a model's derived quantities, by the delta method."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxur.inference.target import Case, Target
from jaxur.model import Derives, ask

# A band that is wider than this on the log scale, or that hangs on a parameter at its bound, says nothing.
WIDEST_BAND = 30.0
_STEEPEST = 1e7


def derived_band(
    target: Target, name: str, case: Case, position: Array, covariance: Array, pinned: Array, z: Array
) -> Array:
    """The estimate, lower and upper end, stacked on the last axis: a row a period, or one row for a constant."""
    low, high = ask(target.model, Derives).derived_range(name)

    def value(position: Array) -> Array:
        return jnp.atleast_1d(target.derived(position, case)[name])

    estimate, slopes = value(position), jax.jacfwd(value)(position)
    back: Callable[[Array], Array]
    if math.isinf(low):
        centre, stretch, back = estimate, jnp.ones_like(estimate), jnp.asarray
    elif math.isinf(high):
        centre, stretch, back = jnp.log(estimate - low), 1 / (estimate - low), lambda x: low + jnp.exp(x)
    else:
        share = (estimate - low) / (high - low)
        centre, stretch = jax.scipy.special.logit(share), 1 / ((estimate - low) * (1 - share))
        back = lambda x: low + (high - low) * jax.nn.sigmoid(x)  # noqa: E731
    slopes = slopes * stretch[:, None]
    half = z * jnp.sqrt(((slopes @ covariance) * slopes).sum(axis=1))
    if not math.isinf(low):
        steepest = jnp.array([0.0 if parameter.design else _STEEPEST for parameter in target.free])
        half = jnp.where((half > WIDEST_BAND) | (pinned & (jnp.abs(slopes) > steepest)).any(axis=1), jnp.nan, half)
    return jnp.stack([estimate, back(centre - half), back(centre + half)], axis=-1)
