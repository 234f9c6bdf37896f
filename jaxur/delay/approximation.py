"""Hand regressions of one shape to the engine's Laplace approximation: one call fits them and draws from them."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxur.delay.marginal import conditional
from jaxur.delay.regression import Regression, Rows
from jaxur.engine.chunks import map_chunks
from jaxur.engine.laplace import Conditional
from jaxur.engine.scale_draws import Survey, mirrored_points, survey_scales
from jaxur.engine.scale_search import MAX_STEPS, Optimum

SCALE_DRAWS = 8
DRAWS_AT_EACH = 64


class Draws(NamedTuple):
    """Of the scales (draw, scale) and of the coefficients' parts (draw, stratum + 1, coefficient)."""

    scales: np.ndarray
    parts: np.ndarray


class Batch:
    """Every array here has a leading axis over the regressions."""

    def __init__(self, rows: Rows, regressions: Sequence[Regression], chunk_size: int = 1) -> None:
        self._rows, self._chunk_size = rows, chunk_size
        self._stacked = jax.tree.map(lambda *x: np.stack(x), *regressions)
        self._origin = np.zeros((len(regressions), len(regressions[0].mean_offset) + 1, regressions[0].own.shape[1]))

    def fit(self, generators: Sequence[np.random.Generator] = ()) -> tuple[Optimum, Draws]:
        """With a generator for each, the draws integrate over the scales. Both kinds come in mirrored pairs."""
        centre, parts = self._stacked.prior.centre, self._origin.shape[1:]
        spread, noise = self._still()
        for row, rng in enumerate(generators):
            spread[row] = mirrored_points(rng, SCALE_DRAWS, centre.shape[1])
            half = rng.standard_normal((SCALE_DRAWS, DRAWS_AT_EACH // 2, *parts))
            noise[row] = np.concatenate([half, -half], axis=1)
        found = self._survey(centre, self._origin, spread, noise, MAX_STEPS, SCALE_DRAWS if generators else 0)
        draws = Draws(np.repeat(found.scales, DRAWS_AT_EACH, axis=1), found.extras.reshape(len(centre), -1, *parts))
        return found.optimum, draws

    def near(self, scales: np.ndarray | None, start: np.ndarray | None, noise: Any, steps: int) -> Optimum:
        """A few `steps` of the search, by default from the priors' centre. Its `extra` is the draws at `noise`."""
        spread, noises = self._still()
        noises[:, 0] = noise
        scales = self._stacked.prior.centre if scales is None else scales
        return self._survey(scales, self._origin if start is None else start, spread, noises, steps, 0).optimum

    def at(self, scales: np.ndarray, start: np.ndarray, noise: Any = 0.0) -> Conditional:
        return self.near(scales, start, noise, 0).conditional

    def _still(self) -> tuple[np.ndarray, np.ndarray]:
        count, *parts = self._origin.shape
        spread = np.zeros((count, SCALE_DRAWS, self._stacked.prior.centre.shape[1]))
        return spread, np.zeros((count, SCALE_DRAWS, DRAWS_AT_EACH, *parts))

    def _survey(self, scales: Any, start: Any, spread: Any, noise: Any, max_steps: int, points: int) -> Survey:
        limits = np.array([[max_steps], [points]], np.int32)
        arguments = self._stacked, scales, start, spread, noise, *limits
        return map_chunks(survey, (self._rows,), arguments, chunk_size=self._chunk_size)


def survey(rows: Rows, regression: Regression, *arguments: Any) -> Survey:
    return survey_scales(partial(conditional, rows, regression), *arguments)
