"""The result of fitting a model with random walks: its paths and draws carry the walks' uncertainty too."""

import functools
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.endemic.filters import Filters, walks_of
from jaxur.endemic.fitting.walk_search import Latent, bounds_of
from jaxur.endemic.results.fit import EndemicFit
from jaxur.engine.laplace.banded import Banded
from jaxur.engine.running.chunks import rounded_up
from jaxur.engine.running.keys import Stream, sequence_seed
from jaxur.engine.search.settings import Box
from jaxur.errors import InputError, tail_probability
from jaxur.inference.target import Case, Target
from jaxur.model import ask
from jaxur.numerics.backend import double_precision
from jaxur.numerics.inversion import normals
from jaxur.numerics.linear import cholesky
from jaxur.results.estimates import Errors
from jaxur.results.fit import PARAMETER_DRAWS

_WALK_IN = {"nu": "endemic.walk", "phi": "epidemic.walk", "r_eff": "epidemic.walk"}
# For any number of series, since a wider program would take longer to compile than it saves.
_BANDS_AT_ONCE = 8


class WalkFit(EndemicFit):
    """A position is the free parameters, followed by the walks' knots."""

    @functools.cached_property
    def _position(self) -> np.ndarray:
        return np.hstack([self._solution.position, self._outcome.latent.mode])

    def _band(self, name: str, level: float) -> np.ndarray:
        z = np.array([-NormalDist().inv_cdf(tail_probability(level))])
        laws = self._solution.covariance, self._outcome.latent
        return self._derived_paths(_band, name, *laws, z, chunk_size=_BANDS_AT_ONCE)

    def _positions(self, count: int, seed: int) -> np.ndarray:
        positions, rows = np.repeat(self._position[:, None], max(count, 1), axis=1), self._fitted_rows
        if count and rows.size:
            laws = self._solution.position, self._solution.covariance, self._outcome.latent
            random = sequence_seed(seed, Stream.POSITIONS), self._streams, np.array([-(-count // 2)])
            room = rounded_up(count, PARAMETER_DRAWS)
            options: Any = {"static": (room,), "light": True, "chunk_size": 1 if self._problem.brief else None}
            drawn = self._problem.evaluate(_draws, rows, self._outcome.grid, *laws, *random, **options)
            positions[rows] = drawn[:, :count]
        return positions

    def _covariance(self, errors: Errors) -> np.ndarray:
        if errors == "sandwich":
            raise InputError("A model with walk(t) has no sandwich standard errors, since its walks tie all periods.")
        return super()._covariance(errors)

    def _derived_shapes(self) -> dict[str, Any]:
        case = jax.tree.map(lambda array: array[0], self._problem.cases(np.arange(1)))
        with double_precision():
            return jax.eval_shape(self._problem.target().derived, self._position[0], case)


def _free_law(target: Target, position: Array, covariance: Array) -> tuple[Box, Array, Array]:
    """The parameters are normal where they have no bounds."""
    box = bounds_of(target.free)
    free = box.unconstrain(position[: len(target.free)])
    stretch = box.stretch(free)
    return box, free, covariance / (stretch[:, None] * stretch)


def _band(target: Target, name: str, case: Case, position: Array, covariance: Array, latent: Latent, z: Array) -> Array:
    """On the log scale: the variance from the parameters, which the knots follow, plus the knots' own."""
    box, free, covariance = _free_law(target, position, covariance)
    walks = walks_of(ask(target.model, Filters))

    def log_value(move: Array) -> Array:
        moved = jnp.concatenate([box.constrain(free + move), latent.mode - latent.response @ move])
        return jnp.log(jnp.atleast_1d(target.derived(moved, case)[name]))

    centre, slopes = log_value(jnp.zeros_like(free)), jax.jacfwd(log_value)(jnp.zeros_like(free))
    own = walks.path_variances(Banded(latent.columns).inverse_band(), len(case.series.values))
    half = z * jnp.sqrt(((slopes @ covariance) * slopes).sum(axis=1) + own.get(_WALK_IN.get(name, ""), 0.0))
    return jnp.exp(jnp.stack([centre, centre - half, centre + half], axis=-1))


def _draws(
    target: Target, room: int, _: Case, position: Array, covariance: Array, latent: Latent, *random: Array
) -> Array:
    """Some draws and then their mirror images. Their number is data, so one program serves any that fit the `room`."""
    box, free, covariance = _free_law(target, position, covariance)
    (seed, stream, pairs), size, draw = random, len(free) + len(latent.mode), jnp.arange(room)
    noise = normals(seed, (room // 2, size), stream)[draw % pairs].T * jnp.where(draw < pairs, 1, -1)
    moves = cholesky(covariance) @ noise[: len(free)]
    knots = Banded(latent.columns).spread(noise[len(free) :]) - latent.response @ moves
    return jnp.hstack([jax.vmap(box.constrain)(free + moves.T), latent.mode + knots.T])
