"""The random walks of a model's formulas as one latent vector: its prior, and what the reports say about it.

The vector holds the knots in order of time, with those of two walks in turn. A knot moves the predictions of the
following weeks, until the filter has corrected for it. So the curvature in the knots is banded.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxur.data.predictor import Predictor
from jaxur.data.walk import Walk, continued
from jaxur.errors import InputError
from jaxur.model import Params
from jaxur.numerics.backend import matmul
from jaxur.numerics.inversion import normals

# After this many periods, or three times the serial interval's longest lag, a knot no longer moves a prediction.
_MEMORY = 60


class Curvature(NamedTuple):
    """Fisher information, as `Bordered.of` takes it: in the knots, between them and other coordinates, and in those."""

    band: Float[Array, "latent width"]
    border: Float[Array, "latent other"]
    corner: Float[Array, "other other"]


class Walks(NamedTuple):
    """The `names` of the formulas that have a walk, and the periods for which the filter remembers a knot."""

    names: tuple[str, ...]
    walk: Walk
    memory: int

    @classmethod
    def of(cls, predictors: Iterable[Predictor], lags: int) -> "Walks | None":
        walks = {predictor.name: predictor.formula.walk for predictor in predictors if predictor.formula.walk}
        if len(set(walks.values())) > 1:
            raise InputError("The walks in endemic and epidemic need the same spacing.")
        return cls(tuple(walks), next(iter(walks.values())), max(_MEMORY, 3 * lags)) if walks else None

    def size(self, length: int) -> int:
        return self.walk.size(length) * len(self.names)

    def width(self, length: int) -> int:
        """Of the curvature's band."""
        return max(min(-(-self.memory // self.walk.spacing), self.walk.size(length)), 2) * len(self.names)

    def scales(self, params: Params) -> Float[Array, " walk"]:
        return jnp.stack([params[f"{name}.walk_sd"] for name in self.names])

    def paths(self, latent: Array, length: int) -> Params:
        knots = latent.reshape(-1, len(self.names))
        return {f"{name}.walk": self.walk.path(knots[:, i], length) for i, name in enumerate(self.names)}

    def from_steps(self, steps: Array, params: Params) -> Float[Array, " latent"]:
        """The latent vector whose steps, in units of their standard deviation, are these."""
        scaled = steps.reshape(-1, len(self.names)) * self.scales(params) * self.walk.spacing**0.5
        return jnp.cumsum(scaled, axis=0).ravel()

    def continued(self, seed: Array, params: Params, origin: Array, horizon: int) -> Params:
        return {
            f"{name}.walk": continued(own, params[f"{name}.walk"], params[f"{name}.walk_sd"], origin)
            for name, own in zip(self.names, normals(seed, (len(self.names), horizon)), strict=True)
        }

    def steps(self, latent: Array) -> Float[Array, "knot walk *rest"]:
        return jnp.diff(latent.reshape(-1, len(self.names), *latent.shape[1:]), axis=0, prepend=0.0)

    def step_variances(self, covariance: Float[Array, "latent width"]) -> Float[Array, "knot walk"]:
        """From the band of the latent vector's covariance."""
        count = len(self.names)
        earlier = jnp.pad((covariance[:, 0] - 2 * covariance[:, count])[:-count], (count, 0))
        return (covariance[:, 0] + earlier).reshape(-1, count)

    def path_variances(self, covariance: Float[Array, "latent width"], length: int) -> Params:
        """On the line between two knots, the variance falls short of the line between theirs."""
        share = np.arange(length) / self.walk.spacing % 1
        following = np.minimum(np.arange(length) // self.walk.spacing, len(covariance) // len(self.names) - 1)
        shortfall = (share * (1 - share))[:, None] * self.step_variances(covariance)[following]
        lines = self.paths(covariance[:, 0], length)
        return {name: line - shortfall[:, i] for i, (name, line) in enumerate(lines.items())}

    def precisions(self, params: Params) -> Float[Array, " walk"]:
        """Of the step from one knot to the next."""
        return 1 / (self.walk.spacing * self.scales(params) ** 2)

    def log_prior(self, latent: Array, params: Params) -> Array:
        """Without ½ log 2π a knot, which Laplace's approximation leaves out too."""
        precisions = self.precisions(params)
        return (jnp.log(precisions) - precisions * self.steps(latent) ** 2).sum() / 2

    def curvature(
        self, predict: Callable[[Array, Array], tuple[Array, Array]], latent: Array, others: Array, params: Params
    ) -> Curvature:
        """The prior's precision plus the information in the means, from `predict(latent, others)` -> means, weights.

        Knots that lie a memory apart are moved together, so the number of derivatives does not grow with the series.
        """
        count, spacing, size = len(self.names), self.walk.spacing, len(latent)
        knots = size // count
        width, index = self.width(knots * spacing + 1), np.arange(size)
        reach = width // count
        directions = np.eye(width + len(others))
        moves = (jnp.asarray(x, latent.dtype) for x in (directions[:, index % width], directions[:, width:]))

        def along(*move: Array) -> tuple[Array, Array]:
            return jax.jvp(predict, (latent, others), move, has_aux=True)[1:]

        slopes, weights = jax.vmap(along, out_axes=(0, None))(*moves)
        slopes *= jnp.sqrt(weights)

        # In each tile of periods, a direction stands first for a knot of the tile before, and then for one of its own.
        span, tiles = reach * spacing, -(-size // width)
        tiled = jnp.pad(slopes[:, 1:], ((0, 0), (0, tiles * span)))[:, : tiles * span]
        by_knots, by_others = jnp.split(tiled.reshape(-1, tiles, span).swapaxes(0, 1), [width], axis=1)
        own = np.arange(span) >= spacing * (np.arange(width) // count)[:, None]
        columns = jnp.concatenate([by_knots * ~own, by_knots * own, by_others], axis=1)
        products = matmul(columns[:, : 2 * width], columns.mT)
        late = jnp.pad(products[1:, :width], ((0, 1), (0, 0), (0, 0)))
        _, with_own, with_others = jnp.split(products[:, width:], [width, 2 * width], 2)
        rows = late + jnp.concatenate([with_own, jnp.zeros_like(with_own), with_others], axis=2)
        rows = rows.reshape(-1, rows.shape[2])[:size]

        band = jnp.take_along_axis(rows, index[:, None] % width + np.arange(width), axis=1)
        band = jnp.where(index[:, None] + np.arange(width) < size, band, 0.0)
        followed, place = index[:, None] < size - count, np.arange(width)
        steps = jnp.asarray((place == 0) * (1 + followed) - (place == count) * followed * 1, band.dtype)
        band += jnp.tile(self.precisions(params), knots)[:, None] * steps
        return Curvature(band, rows[:, 2 * width :], matmul(slopes[width:], slopes[width:].T))
