"""The exact posterior of a fit, in coordinates that are close to a known normal law.

A coefficient with prior deviation σ, on which the data have the information I and the pull c, is about normal with
variance s² = 1/(1/σ² + I) and mean s²c. Its coordinate is its distance from that mean in units of s. This is the
centred form where the data decide and the non-centred form where the prior does, so that neither makes a funnel.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ._laplace import combine, prior_deviations
from ._problem import Problem, Rows
from ._search import DRAWS_AT_EACH, Chunk, Mode, Posterior

_NUDGE = 0.1


class Coordinates(NamedTuple):
    """A position is the scales, then one number for each of the `free` entries of the coefficients' parts."""

    problem: Problem
    free: np.ndarray
    information: np.ndarray
    pull: np.ndarray

    def unpack(self, position: Array) -> tuple[Array, Array, Array, Array]:
        """The scales, and the free coefficients with their prior and their approximate conditional deviations."""
        scales, x = position[: -len(self.free)], position[-len(self.free) :]
        prior = prior_deviations(self.problem, scales).ravel()[self.free]
        variance = 1 / (prior**-2 + self.information)
        return scales, variance * self.pull + jnp.sqrt(variance) * x, prior, jnp.sqrt(variance)

    def parts(self, coefficients: Array) -> Array:
        shape = len(self.problem.mean_offset) + 1, self.problem.own.shape[1]
        return jnp.zeros(shape[0] * shape[1]).at[self.free].set(coefficients).reshape(shape)

    def posterior(self, positions: Float[np.ndarray, "draw position"]) -> Posterior:
        def one(position: Array) -> Array:
            return self.parts(self.unpack(position)[1])

        with jax.enable_x64(True):
            return Posterior(positions[:, : -len(self.free)], np.asarray(jax.jit(jax.vmap(one))(positions)))


def log_posterior(rows: Rows, position: Array, coordinates: Coordinates) -> Array:
    problem = coordinates.problem
    scales, coefficients, prior, conditional = coordinates.unpack(position)
    arguments = problem.cells, problem.predictors(combine(coordinates.parts(coefficients))), problem.dispersions(scales)
    likelihood = jax.vmap(rows.expand)(*arguments, jax.vmap(rows.prepare)(*arguments)).value.sum()
    return (
        likelihood
        + jnp.sum(jnp.log(conditional / prior) - (coefficients / prior) ** 2 / 2)
        + problem.prior.log_density(scales)
    )


def whitening(problem: Problem, active: np.ndarray, chunk: Chunk, mode: Mode) -> tuple[Coordinates, Any, Any]:
    """Coordinates for the one problem of `chunk`, and their centre and covariance by the Laplace approximation."""
    scales, best = mode.scales[0], jax.tree.map(lambda x: x[0], mode.conditional)
    owners = len(best.mode) - (problem.shared is None)
    free = (np.arange(owners)[:, None] * best.mode.shape[1] + active).ravel()
    with jax.enable_x64(True):
        prior = np.asarray(prior_deviations(problem, scales)).ravel()[free]
    variance = np.minimum(best.variance.ravel()[free], 1.0) * prior**2
    coordinates = Coordinates(problem, free, 1 / variance - prior**-2, best.mode.ravel()[free] / variance)

    def standardised(scales: np.ndarray) -> np.ndarray:
        found = chunk.at(scales[None], mode.conditional.mode).mode.ravel()[free]
        with jax.enable_x64(True):
            _, mean, _, sd = coordinates.unpack(jnp.concatenate([scales, jnp.zeros(len(free))]))
            return np.asarray((found - mean) / sd)

    origin = standardised(scales)
    response = np.column_stack(
        [(standardised(scales + step) - origin) / _NUDGE for step in _NUDGE * np.eye(len(scales))]
    )
    response = np.vstack([np.eye(len(scales)), response])
    covariance = response @ np.linalg.solve(mode.precision[0], response.T)

    # The draws at unit noise are the columns of a square root of the conditional covariance.
    centre = chunk.at(mode.scales, mode.conditional.mode).draws[0, 0].ravel()[free]
    for first in range(0, len(free), DRAWS_AT_EACH):
        chosen = free[first : first + DRAWS_AT_EACH]
        noise = np.zeros((DRAWS_AT_EACH, best.mode.size))
        noise[np.arange(len(chosen)), chosen] = 1.0
        draws = chunk.at(mode.scales, mode.conditional.mode, noise.reshape(1, -1, *best.mode.shape)).draws
        root = (draws.reshape(DRAWS_AT_EACH, -1)[:, free] - centre) / np.sqrt(variance)
        covariance[len(scales) :, len(scales) :] += root.T @ root
    return coordinates, np.concatenate([scales, (centre - best.mode.ravel()[free]) / np.sqrt(variance)]), covariance
