"""Hand regressions of one shape to the engine's Laplace approximation: one call fits them and draws from them."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxur.delay.fitting.marginal import conditional
from jaxur.delay.fitting.regression import Regression, Rows
from jaxur.engine.laplace.approximation import Conditional
from jaxur.engine.laplace.scale_draws import Survey, mirrored_points, survey_scales
from jaxur.engine.laplace.scale_search import MAX_STEPS, Optimum
from jaxur.engine.running.chunks import map_chunks, stack
from jaxur.engine.running.resident import on_host, resident

SCALE_DRAWS = 8
DRAWS_AT_EACH = 64


class Draws(NamedTuple):
    """Of the scales (draw, scale) and of the coefficients' parts (draw, stratum + 1, coefficient)."""

    scales: np.ndarray
    parts: np.ndarray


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
        spread, noise = self._still()
        for row, rng in enumerate(generators):
            spread[row] = mirrored_points(rng, SCALE_DRAWS, centre.shape[1])
            half = rng.standard_normal((SCALE_DRAWS, DRAWS_AT_EACH // 2, *parts))
            noise[row] = np.concatenate([half, -half], axis=1)
        found = self._fetched(
            self._survey(centre, self._origin, spread, noise, MAX_STEPS, SCALE_DRAWS if generators else 0)
        )
        draws = Draws(np.repeat(found.scales, DRAWS_AT_EACH, axis=1), found.extras.reshape(len(centre), -1, *parts))
        return found.optimum, draws

    def near(self, scales: np.ndarray, start: np.ndarray | None, noise: Any, steps: int) -> Optimum:
        """A few `steps` of the search from `scales`. Its `extra` is the draws at `noise`."""
        spread, noises = self._still()
        noises[:, 0] = noise
        found = self._survey(scales, self._origin if start is None else start, spread, noises, steps, 0)
        return self._fetched(found.optimum)

    def at(self, scales: np.ndarray, start: np.ndarray, noise: Any = 0.0) -> Conditional:
        return self.near(scales, start, noise, 0).conditional

    def _still(self) -> tuple[np.ndarray, np.ndarray]:
        count, *parts = self._origin.shape
        spread = np.zeros((count, SCALE_DRAWS, self._centre.shape[1]))
        return spread, np.zeros((count, SCALE_DRAWS, DRAWS_AT_EACH, *parts))

    def _survey(self, scales: Any, start: Any, spread: Any, noise: Any, max_steps: int, points: int) -> Survey:
        limits = np.array([[max_steps], [points]], np.int32)
        # Apart, the noise that `near` leaves at zero does not travel.
        own = resident([x[self._filled] for x in (scales, start, spread, noise[:, :1], noise[:, 1:])], merged=False)
        rows, arguments = self._rows, (self._stacked, *own, *limits)
        return map_chunks(survey, (rows,), arguments, chunk_size=self._chunk_size, keep=True, brief=rows.brief)

    def _fetched(self, results: Any) -> Any:
        return jax.tree.map(lambda array: array[: len(self._origin)], on_host(results))


def survey(
    rows: Rows,
    regression: Regression,
    scales: Array,
    start: Array,
    spread: Array,
    first: Array,
    others: Array,
    *limits: Array,
) -> Survey:
    noise = jax.numpy.concatenate([first, others])
    return survey_scales(partial(conditional, rows, regression), scales, start, spread, noise, *limits)
