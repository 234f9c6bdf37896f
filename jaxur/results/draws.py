"""Draws of the parameters from the normal approximation at a fit's maximum."""

import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import take
from jaxur.engine.running.keys import Stream, key_data
from jaxur.engine.search.curvature import Solution
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome
from jaxur.inference.target import Case, Target

_CANDIDATES = 4
_HALVINGS = 5
_SERIES_A_BLOCK = 32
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


def normal_draws(problem: Problem, solution: Solution, streams: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Positions (series, draw, parameter) inside the box. Parameters on a bound or undetermined stay where they are."""
    lower, upper, _ = problem.target().box().arrays()
    roots, entropy = covariance_roots(solution), key_data(seed, Stream.POSITIONS)[0]
    positions = np.repeat(solution.position[:, None], count, axis=1)
    fitted = np.flatnonzero(solution.succeeded)
    for rows in np.array_split(fitted, len(fitted) // _SERIES_A_BLOCK + 1) if fitted.size else ():
        shape = _CANDIDATES * count // 2 + 1, len(lower)
        generators = (np.random.default_rng([*entropy, stream]) for stream in streams[rows])
        normal = np.stack([generator.standard_normal(shape) for generator in generators])
        maximum = solution.position[rows, None]
        positions[rows] += _inside(normal @ roots[rows].swapaxes(1, 2), lower - maximum, upper - maximum, count)
    return np.clip(positions, lower, upper)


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


def _inside(moves: np.ndarray, least: np.ndarray, most: np.ndarray, count: int) -> np.ndarray:
    """Of the `moves` (series, move, parameter), each followed by its mirror image, the first `count` that are inside.

    If those are too few, others are shortened until they are.
    """
    outside = [((moves < low) | (moves > high)).any(axis=2) for low, high in ((least, most), (-most, -least))]
    outside_in_turn = np.stack(outside, axis=2).reshape(len(moves), -1)
    rows, chosen = np.arange(len(moves))[:, None], np.argsort(outside_in_turn, axis=1, kind="stable")[:, :count]
    kept = moves[rows, chosen // 2] * (1 - 2 * (chosen % 2))[..., None]
    if (short := outside_in_turn[rows, chosen].any(axis=1)).any():
        room, length = np.where(kept[short] < 0, -least[short], most[short]), np.abs(kept[short])
        shares = room / np.maximum(length, 1e-300)
        kept[short] *= np.min(shares, axis=2, initial=1.0, where=length > room, keepdims=True)
    return kept


def _log_likelihoods(target: Target, case: Case, positions: Array) -> Array:
    return target.each(lambda position: target.log_likelihood(position, case), positions)
