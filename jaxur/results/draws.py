"""Draws of the parameters from the normal approximation at a fit's maximum."""

import numpy as np
from jaxtyping import Array

from jaxur.engine.chunks import take
from jaxur.engine.keys import Stream, key_data
from jaxur.inference.problem import Case, Problem, Target
from jaxur.inference.search import Outcome

_CANDIDATES = 4
_HALVINGS = 5


def position_draws(problem: Problem, outcome: Outcome, streams: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Positions (series, draw, parameter) inside the box. Parameters on a bound or undetermined stay where they are."""
    solution, size = outcome.solution, len(problem.free)
    lower, upper, unit = problem.target().box().arrays()
    held = solution.undetermined | ~solution.succeeded[:, None]
    covariance = np.where(held[:, :, None] | held[:, None, :], 0.0, solution.covariance)
    sd = np.sqrt(np.einsum("nii->ni", covariance))
    scale = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(covariance / (scale[:, :, None] * scale[:, None, :]))
    roots = sd[:, :, None] * (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)

    offsets, entropy = np.zeros((len(roots), count, size)), key_data(seed, Stream.POSITIONS)[0]
    for row in np.flatnonzero(solution.succeeded):
        normal = np.random.default_rng([*entropy, streams[row]]).standard_normal(
            (_CANDIDATES * count // 2 + 1, 1, size)
        )
        moves = (normal * [[1], [-1]]).reshape(len(normal) * 2, size) @ roots[row].T
        room = np.where(moves < 0, solution.position[row] - lower, upper - solution.position[row])
        fitting = np.min(room / np.maximum(np.abs(moves), 1e-300), axis=1, initial=1.0, where=np.abs(moves) > room)
        # The first that are inside; if those are too few, others are shortened until they are.
        kept = np.argsort(fitting < 1, kind="stable")[:count]
        offsets[row] = moves[kept] * fitting[kept, None]

    # Where the data say little, the normal law reaches values that the likelihood rules out.
    loose = np.flatnonzero((sd > 0.5 * unit).any(axis=1))
    floor = solution.log_likelihood - size - 4 * np.sqrt(size)
    for _ in range(_HALVINGS):
        if not loose.size:
            break
        reached = problem.evaluate(
            _log_likelihoods, loose, outcome.grid, solution.position[:, None] + offsets, width=count
        )
        implausible = ~(reached >= take(floor, loose)[:, None])
        offsets[loose] *= np.where(implausible, 0.5, 1.0)[..., None]
        loose = loose[implausible.any(axis=1)]
    return np.clip(solution.position[:, None] + offsets, lower, upper)


def _log_likelihoods(target: Target, case: Case, positions: Array) -> Array:
    return target.each(lambda position: target.log_likelihood(position, case), positions)
