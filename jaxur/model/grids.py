"""Sums over a grid of hidden counts, which widens as needed."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxur.model.arrays import Params, Series
from jaxur.model.capability import Capability, ask
from jaxur.model.likelihood import HasLikelihood


class OnGrid(Capability):
    """By default there is one size, 0, which stands for no grid."""

    def grid_sizes(self) -> tuple[int, ...]:
        """The sizes on offer, in rising order. A series moves up them until its `edge_mass` is negligible."""
        return (0,)

    def needed_grid(self, batch: Series) -> np.ndarray:
        """A first guess at the size that each series needs."""
        return np.zeros(len(batch.values))

    def plausible_grid(self, batch: Series) -> np.ndarray:
        """A maximum that outgrows this size too is given up, if another start found one that needs less."""
        return np.full(len(batch.values), np.inf)

    def narrow_start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Like `start`. All of these are run for a series whose every maximum so far outgrew the plausible grid."""
        return ask(self, HasLikelihood).start(batch, fixed)

    def on_grid(self, size: int) -> Self:
        return self

    def edge_mass(self, params: Params, series: Series) -> Float[Array, ""]:
        """The posterior probability that the hidden series touches the top of the grid."""
        return jnp.zeros(())

    def too_large(self) -> str:
        return f"The hidden counts need a grid beyond the limit of {self.grid_sizes()[-1]:,} states."
