"""A mixture of two normal laws, fitted by EM to the values of one series without regard to their order."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.arma.fitting import tuning


class TwoNormals(NamedTuple):
    weight: Any
    mean: Any
    sd: Any


def fit_two_normals(
    values: Float[Array, " time"], start: TwoNormals
) -> tuple[TwoNormals, Float[Array, " time"], Array]:
    """The components by rising mean, each value's probability of the lower one, and whether EM settled.

    They are NaN if a component collapses onto one value, where the likelihood has no maximum.
    """
    seen = ~jnp.isnan(values)
    known, least_sd = jnp.where(seen, values, 0.0), tuning.COLLAPSED * jnp.nanstd(values)

    def shares(mixture: TwoNormals) -> Array:
        weight, mean, sd = (part[:, None] for part in mixture)
        first, second = jnp.log(weight / sd) - 0.5 * ((known - mean) / sd) ** 2
        share = jax.nn.sigmoid(first - second)
        return seen * jnp.stack([share, 1 - share])

    def step(state: tuple[Array, TwoNormals, Array]) -> tuple[Array, TwoNormals, Array]:
        count, old, _ = state
        membership = shares(old)
        size = membership.sum(axis=1)
        mean = (membership * known).sum(axis=1) / size
        sd = jnp.sqrt((membership * (known - mean[:, None]) ** 2).sum(axis=1) / size)
        new = TwoNormals(size / seen.sum(), mean, jnp.where(sd.min() > least_sd, sd, jnp.nan))
        return (
            count + 1,
            new,
            (jnp.abs(new.weight - old.weight) + (jnp.abs(mean - old.mean) + jnp.abs(sd - old.sd)) / new.sd).max(),
        )

    first = jnp.int32(0), start, jnp.full((), jnp.inf, values.dtype)
    _, mixture, change = jax.lax.while_loop(
        lambda state: (state[0] < tuning.EM_STEPS) & (state[2] > tuning.EM_SETTLED), step, first
    )
    ordered = TwoNormals(
        *(jnp.where(mixture.mean[0] > mixture.mean[1], part[::-1], part) + 0 * mixture.sd for part in mixture)
    )
    return ordered, shares(ordered)[0], change <= tuning.EM_SETTLED
