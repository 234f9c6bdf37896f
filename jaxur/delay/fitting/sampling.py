"""The exact posterior of a fit, in coordinates that are close to a known normal law.

Coefficients with prior deviations σ, on which the data have the information I and the pull c, are about normal with
covariance S = (diag(σ)⁻² + I)⁻¹ and mean Sc. Their coordinates are their distance from that mean in units of a root of
S. This is the centred form where the data decide and the non-centred form where the prior does, so that neither makes
a funnel. Terms that can stand in for each other, as the shocks of a report period and of its backlog can, need the
whole matrix I. That costs the cube of their number at every step, so a large pooled model has it for the log mean
alone, and a diagonal for the rest.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import block_diag

from jaxur.delay.fitting.approximation import DRAWS_AT_EACH, Batch, Draws
from jaxur.delay.fitting.marginal import combine, prior_deviations
from jaxur.delay.fitting.regression import Regression, Rows
from jaxur.engine.laplace.scale_search import Optimum
from jaxur.engine.running.programs import from_host
from jaxur.numerics.backend import double_precision
from jaxur.numerics.linear import cholesky, solve_lower

_NUDGE = 0.1
_MOST_JOINT = 640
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
        together, stretch = _coupled(self.joint_information, self.pull[:joint], prior[:joint] ** -2, x[:joint])
        roots = jnp.sqrt(prior[joint:] ** -2 + self.information)
        coefficients = jnp.concatenate([together, (self.pull[joint:] / roots + x[joint:]) / roots])
        stretch -= jnp.log(roots).sum() + jnp.log(prior).sum()
        return scales, coefficients, stretch - ((coefficients / prior) ** 2).sum() / 2

    def pack(self, scales: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The coordinates of each row of `coefficients`, on the host."""
        with double_precision():
            prior = np.asarray(prior_deviations(self.regression, jnp.asarray(scales))).ravel()[self.free]
        lower = np.linalg.cholesky(block_diag(self.joint_information, np.diag(self.information)) + np.diag(prior**-2))
        return coefficients @ lower - np.linalg.solve(lower, self.pull)

    def parts(self, coefficients: Array) -> Array:
        shape = len(self.regression.mean_offset) + 1, self.regression.own.shape[1]
        return jnp.zeros(shape[0] * shape[1]).at[self.free].set(coefficients).reshape(shape)

    def posterior(self, positions: Float[np.ndarray, "draw position"]) -> Draws:
        return Draws(positions[:, : -len(self.free)], _parts(self, positions))


@jax.custom_vjp
def _coupled(information: Array, pull: Array, precision: Array, x: Array) -> tuple[Array, Array]:
    """L⁻ᵀ(L⁻¹ pull + x) and the log-determinant of that map, where LLᵀ = information + diag(precision)."""
    return _coupled_forward(information, pull, precision, x)[0]


def _coupled_forward(information: Array, pull: Array, precision: Array, x: Array) -> tuple[Any, Any]:
    inverse = solve_lower(cholesky(information + jnp.diag(precision)), jnp.eye(len(x)))
    mean = (inverse @ pull) @ inverse
    return (mean + x @ inverse, jnp.log(jnp.diagonal(inverse)).sum()), (inverse, mean, x)


def _coupled_backward(kept: tuple[Array, Array, Array], by: tuple[Array, Array]) -> tuple[None, None, Array, Array]:
    """Only the diagonal changes, which makes this quadratic where the Cholesky factor's general rule is cubic."""
    inverse, mean, x = kept
    by_x = inverse @ by[0]
    terms = by_x[:, None] * inverse
    through_root = x @ (inverse * (jnp.cumsum(terms, axis=0) - terms / 2))
    return None, None, -(by_x @ inverse) * mean - through_root - by[1] * (inverse**2).sum(axis=0) / 2, by_x


_coupled.defvjp(_coupled_forward, _coupled_backward)


@from_host
def _parts(coordinates: Coordinates, positions: Array) -> Array:
    coefficients = jax.lax.map(lambda position: coordinates.unpack(position)[1], positions)
    return jax.vmap(coordinates.parts)(coefficients)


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
    with double_precision():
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

    def best_at(scales: np.ndarray) -> np.ndarray:
        return coordinates.pack(scales, batch.at(scales[None], mode.conditional.mode).mode.ravel()[free])

    nudged = np.array([best_at(scales + step) for step in _NUDGE * np.eye(len(scales))])
    response = np.vstack([np.eye(len(scales)), (nudged - best_at(scales)).T / _NUDGE])
    covariance = _WIDER_SCALES**2 * response @ np.linalg.solve(mode.precision[0], response.T)
    middle = coordinates.pack(scales, centre)
    root = coordinates.pack(scales, centre + spread) - middle
    covariance[len(scales) :, len(scales) :] += root.T @ root
    return coordinates, np.concatenate([scales, middle]), covariance


def _conditional_law(batch: Batch, mode: Optimum, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the free coefficients at the scales' mode, and a root R of their covariance RᵀR."""
    centre, rows = batch.at(mode.scales, mode.conditional.mode).extra[0, 0].ravel()[free], []
    # The draws at unit noise are the rows of that root.
    for first in range(0, len(free), DRAWS_AT_EACH):
        chosen = free[first : first + DRAWS_AT_EACH]
        draws = batch.at(mode.scales, mode.conditional.mode, chosen).extra
        rows.append(draws.reshape(DRAWS_AT_EACH, -1)[: len(chosen), free] - centre)
    return centre, np.vstack(rows)
