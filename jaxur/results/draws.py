"""Draws of the parameters from the normal approximation at a fit's maximum."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import map_chunks, take
from jaxur.engine.running.keys import Stream, sequence_seed
from jaxur.engine.search.curvature import Solution
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome
from jaxur.inference.target import Case, Target
from jaxur.numerics.inversion import normals

_CANDIDATES = 4
_HALVINGS = 5
_SERIES_AT_ONCE = 16
# The draws of the parameters behind a reconstruction or an alert's limit, which need only their mean and spread.
FEW_DRAWS = 32


def position_draws(problem: Problem, outcome: Outcome, streams: np.ndarray, count: int, seed: int) -> np.ndarray:
    """`normal_draws`, moved towards the maximum where they reach values that the likelihood rules out."""
    solution, size = outcome.solution, len(problem.free)
    maximum = solution.position[:, None]
    offsets = normal_draws(problem, solution, streams, count, seed) - maximum
    loose = np.flatnonzero(_wide(problem, solution).any(axis=1))
    floor = solution.log_likelihood - size - 4 * np.sqrt(size)
    for _ in range(_HALVINGS):
        if not loose.size:
            break
        reached = problem.evaluate(_log_likelihoods, loose, outcome.grid, maximum + offsets, width=count)
        implausible = ~(reached >= take(floor, loose)[:, None])
        offsets[loose] *= np.where(implausible, 0.5, 1.0)[..., None]
        loose = loose[implausible.any(axis=1)]
    return np.clip(maximum + offsets, *problem.target().box().arrays()[:2])


def normal_draws(
    problem: Problem, solution: Solution, streams: np.ndarray, count: int, seed: int, keep: bool = False
) -> Any:
    """Positions (series, draw, parameter) inside the box. Parameters on a bound or undetermined stay where they are.

    They are drawn on the device, and stay there to `keep`.
    """
    box = [bound[None] for bound in problem.target().box().arrays()[:2]]
    arguments = solution.position, covariance_roots(solution), *box, sequence_seed(seed, Stream.POSITIONS), streams
    return map_chunks(_inside, (count,), arguments, chunk_size=_SERIES_AT_ONCE, keep=keep, brief=problem.brief)


def covariance_roots(solution: Solution) -> np.ndarray:
    """Matrices that turn standard normal draws into moves of the parameters that the data determine."""
    held = solution.undetermined | ~solution.succeeded[:, None]
    covariance = np.where(held[:, :, None] | held[:, None, :], 0.0, solution.covariance)
    sd = np.sqrt(np.einsum("nii->ni", covariance))
    scale = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / (scale[:, :, None] * scale[:, None, :]))
    return sd[:, :, None] * (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)


def poorly_determined(problem: Problem, solution: Solution) -> np.ndarray:
    """The series whose likelihood may be far from a normal law."""
    coefficient = np.array([bool(parameter.design) for parameter in problem.free], bool)
    doubtful = _wide(problem, solution) | solution.undetermined | (solution.pinned & coefficient)
    return doubtful.any(axis=1) & solution.succeeded


def _wide(problem: Problem, solution: Solution) -> np.ndarray:
    variance, unit = np.einsum("nii->ni", solution.covariance), problem.target().box().arrays()[2]
    return (variance > (0.5 * unit) ** 2) & ~solution.undetermined & solution.succeeded[:, None]


def _inside(count: int, maximum: Array, root: Array, lower: Array, upper: Array, seed: Array, stream: Array) -> Array:
    """Of normal moves, each followed by its mirror image, the first `count` that stay inside the box.

    If those are too few, others are shortened until they do.
    """
    moves = normals(seed, (_CANDIDATES * count // 2 + 1, len(maximum)), stream) @ root.T
    moves = jnp.stack([moves, -moves], axis=1).reshape(2 * len(moves), len(maximum))
    room = jnp.where(moves < 0, maximum - lower, upper - maximum)
    shares = jnp.min(room / jnp.abs(moves), axis=1, initial=1.0, where=jnp.abs(moves) > room)
    chosen = jnp.argsort(shares < 1, stable=True)[:count]
    return jnp.clip(maximum + moves[chosen] * shares[chosen, None], lower, upper)


def _log_likelihoods(target: Target, case: Case, positions: Array) -> Array:
    return target.each(lambda position: target.log_likelihood(position, case), positions)
