"""Where a search may go, and how it is run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

MAX_STEPS = 200


class Box(NamedTuple):
    """The bounds of each coordinate, and the size of a large move in it."""

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    unit: tuple[float, ...]

    @classmethod
    def unbounded(cls, size: int) -> "Box":
        return cls((-np.inf,) * size, (np.inf,) * size, (1.0,) * size)

    def arrays(self) -> list[np.ndarray]:
        return [np.array(part, float) for part in self]

    def constrain(self, free: Array) -> Array:
        """From the whole real line into the box, by the exponential or the logistic function."""
        edge, reach, bounded, closed = self._sides()
        inner = jnp.where(bounded, free, 0.0)
        share = jnp.where(closed, jax.nn.sigmoid(inner), jnp.exp(inner)) if closed.any() else jnp.exp(inner)
        return jnp.where(bounded, edge + reach * share, free)

    def unconstrain(self, position: Array) -> Array:
        edge, reach, bounded, closed = self._sides()
        share = jnp.where(bounded & (reach != 0), (position - edge) / np.where(reach == 0, 1, reach), 0.5)
        return jnp.where(bounded, jnp.log(share) - jnp.log1p(-jnp.where(closed, share, 0.0)), position)

    def stretch(self, free: Array) -> Array:
        """The slope of each coordinate by its free one."""
        return jax.jvp(self.constrain, (free,), (jnp.ones_like(free),))[1]

    def _sides(self) -> tuple[np.ndarray, ...]:
        """The bound that each coordinate leaves from, how far and which way, and whether it has one bound, or two."""
        lower, upper, _ = self.arrays()
        floored, capped = np.isfinite(lower), np.isfinite(upper)
        reach = np.subtract(upper, lower, out=np.where(capped, -1.0, 1.0), where=floored & capped)
        return np.select([floored, capped], [lower, upper]), reach, floored | capped, floored & capped


class Settings(NamedTuple):
    """`advance` hears how many searches have just taken a step. A `patient` search is for narrow, curved ridges.

    A `trial` in float32 makes many searches quicker, but is one more program to compile. `large_pools` need fewer
    calls, each of which costs more.
    """

    chunk_size: int
    max_steps: int
    optimizer: Any = None
    advance: Callable[[int], None] | None = None
    patient: bool = False
    trial: bool = True
    large_pools: bool = False
