"""The exact posterior of a fit, in coordinates that are close to a known normal law.

Coefficients with prior deviations σ, on which the data have the information I and the pull c, are about normal with
covariance S = (diag(σ)⁻² + I)⁻¹ and mean Sc. Their coordinates are their distance from that mean in units of a root of
S. This is the centred form where the data decide and the non-centred form where the prior does, so that neither makes
a funnel. Terms that can stand in for each other, as a trend and a season can, need the whole matrix I. That costs the
cube of their number at every step, so a large model has it for the log mean alone, and a diagonal for the rest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxur.delay.approximation import DRAWS_AT_EACH, Batch, Draws
from jaxur.delay.marginal import combine, prior_deviations
from jaxur.delay.regression import Regression, Rows
from jaxur.engine.programs import from_host
from jaxur.engine.scale_search import Optimum

_NUDGE = 0.1
_MOST_JOINT = 128
# A scale that the data hardly need has a long tail towards 0, which its curvature at the mode does not show.
_WIDER_SCALES = 1.7


class Coordinates(NamedTuple):
    """A position is the scales, then one number for each of the `free` entries of the coefficients' parts.

    The first of those have the matrix `joint_information`, and each of the others its own `information`.
    """

    regression: Regression
    free: np.ndarray
    joint_information: np.ndarray
    information: np.ndarray
    pull: np.ndarray

    def unpack(self, position: Array) -> tuple[Array, Array, Array]:
        """The scales, the free coefficients, and the log-density of their coordinates under the prior."""
        scales, x = position[: -len(self.free)], position[-len(self.free) :]
        prior, joint = prior_deviations(self.regression, scales).ravel()[self.free], len(self.joint_information)
        factor = jnp.linalg.cholesky(jnp.eye(joint) + self.joint_information * jnp.outer(prior[:joint], prior[:joint]))
        roots, pull = jnp.sqrt(1 + self.information * prior[joint:] ** 2), self.pull * prior
        shifted = solve_triangular(factor, pull[:joint], lower=True) + x[:joint]
        together = solve_triangular(factor, shifted, lower=True, trans=1)
        standard = jnp.concatenate([together, (pull[joint:] / roots + x[joint:]) / roots])
        stretch = -jnp.log(jnp.diagonal(factor)).sum() - jnp.log(roots).sum()
        return scales, prior * standard, stretch - (standard**2).sum() / 2

    def parts(self, coefficients: Array) -> Array:
        shape = len(self.regression.mean_offset) + 1, self.regression.own.shape[1]
        return jnp.zeros(shape[0] * shape[1]).at[self.free].set(coefficients).reshape(shape)

    def posterior(self, positions: Float[np.ndarray, "draw position"]) -> Draws:
        return Draws(positions[:, : -len(self.free)], _unpacked(self, positions)[1])


@from_host
def _unpacked(coordinates: Coordinates, positions: Array) -> tuple[Array, Array]:
    coefficients = jax.lax.map(lambda position: coordinates.unpack(position)[1], positions)
    return coefficients, jax.vmap(coordinates.parts)(coefficients)


def log_posterior(rows: Rows, position: Array, coordinates: Coordinates) -> Array:
    regression = coordinates.regression
    scales, coefficients, log_prior = coordinates.unpack(position)
    arguments = (
        regression.cells,
        regression.predictors(combine(coordinates.parts(coefficients))),
        regression.dispersions(scales),
    )
    likelihood = jax.vmap(rows.expand)(*arguments, jax.vmap(rows.prepare)(*arguments)).value.sum()
    return likelihood + log_prior + regression.prior.log_density(scales)


def whitening(regression: Regression, active: np.ndarray, batch: Batch, mode: Optimum) -> tuple[Coordinates, Any, Any]:
    """Coordinates for the one regression of `batch`, and their centre and covariance by the Laplace approximation."""
    scales, best = mode.scales[0], jax.tree.map(lambda x: x[0], mode.conditional)
    owners = len(best.mode) - (regression.shared is None)
    free = (np.arange(owners)[:, None] * best.mode.shape[1] + active).ravel()
    with jax.enable_x64(True):
        prior = np.asarray(prior_deviations(regression, scales)).ravel()[free]
    centre, spread = _conditional_law(batch, mode, free)
    joint = min(
        len(free) if len(free) <= _MOST_JOINT else int((active < regression.mean_design.shape[1]).sum()), _MOST_JOINT
    )

    # In units of the prior deviations, where the prior's own precision is 1.
    relative = (spread / prior).T @ (spread / prior)
    values, vectors = np.linalg.eigh(relative[:joint, :joint])
    precision = vectors / np.minimum(values, 1.0) @ vectors.T
    precisions, standard = 1 / np.minimum(np.diagonal(relative)[joint:], 1.0), best.mode.ravel()[free] / prior
    coordinates = Coordinates(
        regression,
        free,
        (precision - np.eye(joint)) / np.outer(prior[:joint], prior[:joint]),
        (precisions - 1) / prior[joint:] ** 2,
        np.concatenate([precision @ standard[:joint], precisions * standard[joint:]]) / prior,
    )

    def standardised(scales: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The coordinates of each row of `coefficients`."""
        corners = np.eye(len(free) + 1, len(free), -1)
        origin, *images = _unpacked(coordinates, np.hstack([np.tile(scales, (len(corners), 1)), corners]))[0]
        return np.linalg.solve(np.transpose(images - origin), (coefficients - origin).T).T

    def best_at(scales: np.ndarray) -> np.ndarray:
        return standardised(scales, batch.at(scales[None], mode.conditional.mode).mode.ravel()[free])

    nudged = np.array([best_at(scales + step) for step in _NUDGE * np.eye(len(scales))])
    response = np.vstack([np.eye(len(scales)), (nudged - best_at(scales)).T / _NUDGE])
    covariance = _WIDER_SCALES**2 * response @ np.linalg.solve(mode.precision[0], response.T)
    middle = standardised(scales, centre)
    root = standardised(scales, centre + spread) - middle
    covariance[len(scales) :, len(scales) :] += root.T @ root
    return coordinates, np.concatenate([scales, middle]), covariance


def _conditional_law(batch: Batch, mode: Optimum, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the free coefficients at the scales' mode, and a root R of their covariance RᵀR."""
    parts = mode.conditional.mode.shape[1:]
    centre, rows = batch.at(mode.scales, mode.conditional.mode).extra[0, 0].ravel()[free], []
    # The draws at unit noise are the rows of that root.
    for first in range(0, len(free), DRAWS_AT_EACH):
        chosen = free[first : first + DRAWS_AT_EACH]
        noise = np.zeros((DRAWS_AT_EACH, np.prod(parts)))
        noise[np.arange(len(chosen)), chosen] = 1.0
        draws = batch.at(mode.scales, mode.conditional.mode, noise.reshape(1, -1, *parts)).extra
        rows.append(draws.reshape(DRAWS_AT_EACH, -1)[: len(chosen), free] - centre)
    return centre, np.vstack(rows)
