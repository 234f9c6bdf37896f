"""Draws of the parameters from the normal approximation at a fit's maximum."""

import numpy as np
from jaxtyping import Array

from jaxur.engine.chunks import take
from jaxur.engine.curvature import Solution
from jaxur.engine.keys import Stream, key_data
from jaxur.inference.problem import Case, Problem, Target
from jaxur.inference.search import Outcome

_CANDIDATES = 4
_HALVINGS = 5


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


def normal_draws(problem: Problem, solution: Solution, streams: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Positions (series, draw, parameter) inside the box. Parameters on a bound or undetermined stay where they are."""
    lower, upper, _ = problem.target().box().arrays()
    roots, size = covariance_roots(solution), len(lower)
    offsets, entropy = np.zeros((len(roots), count, size)), key_data(seed, Stream.POSITIONS)[0]
    for row in np.flatnonzero(solution.succeeded):
        generator = np.random.default_rng([*entropy, streams[row]])
        least, most = lower - solution.position[row], upper - solution.position[row]
        moves = _mirrored(generator, -(-count // 2), roots[row])
        if ((moves < least) | (moves > most)).any():
            more = _mirrored(generator, _CANDIDATES * count // 2 + 1 - len(moves) // 2, roots[row])
            moves = _inside(np.concatenate([moves, more]), least, most, count)
        offsets[row] = moves[:count]
    return np.clip(solution.position[:, None] + offsets, lower, upper)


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


def _mirrored(generator: np.random.Generator, pairs: int, root: np.ndarray) -> np.ndarray:
    moves = np.repeat(generator.standard_normal((pairs, len(root))) @ root.T, 2, axis=0)
    moves[1::2] *= -1
    return moves


def _inside(moves: np.ndarray, least: np.ndarray, most: np.ndarray, count: int) -> np.ndarray:
    """The first `count` that are inside. If those are too few, others are shortened until they are."""
    outside = ((moves < least) | (moves > most)).any(axis=1)
    kept = moves[np.argsort(outside, kind="stable")[:count]]
    if len(moves) - outside.sum() >= count:
        return kept
    room, length = np.where(kept < 0, -least, most), np.abs(kept)
    return kept * np.min(room / np.maximum(length, 1e-300), axis=1, initial=1.0, where=length > room, keepdims=True)


def _log_likelihoods(target: Target, case: Case, positions: Array) -> Array:
    return target.each(lambda position: target.log_likelihood(position, case), positions)
