"""Hand regressions of one shape to the engine's Laplace approximation: one call fits them and draws from them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.delay.fitting.marginal import conditional, transposed_designs
from jaxur.delay.fitting.regression import Regression, Rows
from jaxur.engine.laplace.approximation import Conditional
from jaxur.engine.laplace.scale_draws import Survey, mirrored_points, survey_scales
from jaxur.engine.laplace.scale_search import MAX_STEPS, Optimum
from jaxur.engine.running.chunks import map_chunks, stack
from jaxur.engine.running.keys import seeds_from
from jaxur.engine.running.resident import on_host, resident
from jaxur.numerics.inversion import normals

SCALE_DRAWS = 8
DRAWS_AT_EACH = 64


class Draws(NamedTuple):
    """Of the scales (draw, scale) and of the coefficients' parts (draw, stratum + 1, coefficient)."""

    scales: np.ndarray
    parts: np.ndarray


class Noise(NamedTuple):
    """That of the scales at each point, and each point's seed for the coefficients'. `units` are as in `Batch.at`."""

    spread: Any
    seeds: Any
    units: Any


class Batch:
    """Every array here has a leading axis over the regressions. Batches with as many `places` share their program."""

    def __init__(self, rows: Rows, regressions: Sequence[Regression], chunk_size: int = 1, places: int = 1) -> None:
        self._rows, self._chunk_size = rows, chunk_size
        self._filled = [row % len(regressions) for row in range(max(places, len(regressions)))]
        self._stacked = resident(stack([regressions[row] for row in self._filled]))
        self._centre = np.stack([regression.prior.centre for regression in regressions])
        self._origin = np.zeros((len(regressions), len(regressions[0].mean_offset) + 1, regressions[0].own.shape[1]))

    def fit(self, generators: Sequence[np.random.Generator] = ()) -> tuple[Optimum, Draws]:
        """With a generator for each, the draws integrate over the scales. Both kinds come in mirrored pairs."""
        centre, parts = self._centre, self._origin.shape[1:]
        noise = self._still()
        for row, rng in enumerate(generators):
            noise.spread[row] = mirrored_points(rng, SCALE_DRAWS, centre.shape[1])
            noise.seeds[row] = seeds_from(rng, SCALE_DRAWS)
        found = self._fetched(self._survey(centre, self._origin, noise, MAX_STEPS, SCALE_DRAWS if generators else 0))
        draws = Draws(np.repeat(found.scales, DRAWS_AT_EACH, axis=1), found.extras.reshape(len(centre), -1, *parts))
        return found.optimum, draws

    def near(self, scales: np.ndarray, start: np.ndarray | None, seeds: np.ndarray, steps: int) -> Optimum:
        """A few `steps` of the search from `scales`. Its `extra` is the draws from each one's seed."""
        noise = self._still()
        noise.seeds[:, 0] = seeds
        return self._fetched(self._survey(scales, self._origin if start is None else start, noise, steps, 0).optimum)

    def at(self, scales: np.ndarray, start: np.ndarray, units: Sequence[int] | np.ndarray = ()) -> Conditional:
        """Its `extra` is a draw whose noise is 1 at each of the `units` in turn, and then the mean."""
        noise = self._still()
        noise.units[:, : len(units)] = units
        return self._fetched(self._survey(scales, start, noise, 0, 0).optimum).conditional

    def _still(self) -> Noise:
        count, size = self._centre.shape
        seeds, units = np.zeros((count, SCALE_DRAWS), np.uint64), np.full((count, DRAWS_AT_EACH), -1)
        return Noise(np.zeros((count, SCALE_DRAWS, size)), seeds, units)

    def _survey(self, scales: Any, start: Any, noise: Noise, max_steps: int, points: int) -> Survey:
        limits = np.array([[max_steps], [points]], np.int32)
        own = resident(jax.tree.map(lambda x: x[self._filled], (scales, start, noise)), merged=False)
        rows, arguments = self._rows, (self._stacked, *own, *limits)
        return map_chunks(survey, (rows,), arguments, chunk_size=self._chunk_size, keep=True, brief=rows.brief)

    def _fetched(self, results: Any) -> Any:
        return jax.tree.map(lambda array: array[: len(self._origin)], on_host(results))


def survey(rows: Rows, regression: Regression, scales: Array, start: Array, noise: Noise, *limits: Array) -> Survey:
    transposed, places = transposed_designs(regression), _places(len(start), regression)

    def with_noise(seed: Array) -> Callable[[Array, Array], Conditional]:
        half = jax.lax.optimization_barrier(normals(seed, places.shape, places=places) * (seed > 0))
        drawn = jnp.hstack([half, -half]).reshape(DRAWS_AT_EACH, -1) + jax.nn.one_hot(noise.units, start.size)
        return partial(conditional, rows, regression, transposed, drawn.reshape(-1, *start.shape).swapaxes(0, 1))

    return survey_scales(with_noise, scales, start, noise.spread, noise.seeds, *limits)


def _places(parts: int, regression: Regression) -> Array:
    """Where each (pair of draws, 1, part, coefficient) has its random number, however the coefficients are padded."""
    index, split = jnp.arange(regression.own.shape[1]), regression.mean_design.shape[1]
    coefficient = jnp.where(index < split, 2 * index, 2 * (index - split) + 1)
    pairs = DRAWS_AT_EACH // 2
    return (coefficient * parts + jnp.arange(parts)[:, None]) * pairs + jnp.arange(pairs)[:, None, None, None]
