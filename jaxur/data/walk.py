"""The term `walk(t)`: a random walk that starts at 0, with straight lines between its knots."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxur.numerics.backend import scan

SPACING = 3
# In a forecast, the share of its distance from its past mean that a walk keeps from one period to the next.
DAMPING = 0.96


@dataclass(frozen=True)
class Walk:
    """Its `knots` are its values at the periods spacing, 2·spacing and so on. `sd` is that of one period's step."""

    spacing: int

    def size(self, length: int) -> int:
        """How many knots span a series of this length."""
        return max(-(-(length - 1) // self.spacing), 1)

    def path(self, knots: Float[Array, " knot"], length: int) -> Float[Array, " time"]:
        """It stays level beyond the last knot."""
        share = jnp.asarray(np.arange(self.spacing) / self.spacing, knots.dtype)
        lines = (1 - share) * jnp.pad(knots[:-1], (1, 0))[:, None] + share * knots[:, None]
        return jnp.concatenate([lines.ravel(), jnp.repeat(knots[-1], max(length - lines.size, 1))])[:length]

    def draw(self, key: PRNGKeyArray, sd: Array, length: int) -> Float[Array, " time"]:
        steps = sd * self.spacing**0.5 * jax.random.normal(key, (self.size(length),), sd.dtype)
        return self.path(jnp.cumsum(steps), length)


def continued(noise: Float[Array, " horizon"], path: Array, sd: Array, origin: Array) -> Float[Array, " time"]:
    """`path`, drawn anew from `origin` on, by standard normal `noise`. The damping bounds its variance."""
    mean = jnp.mean(path, where=jnp.arange(len(path)) < origin)

    def step(distance: Array, noise: Array) -> tuple[Array, Array]:
        distance = DAMPING * distance + sd * noise
        return distance, mean + distance

    ahead = scan(step, path[origin - 1] - mean, noise.astype(path.dtype))[1]
    return jax.lax.dynamic_update_slice_in_dim(path, ahead, origin, axis=0)
