"""Draws of the parameters where the normal law at the maximum will not do for a forecast.

Without cases in summer, nothing in the data bounds the transmission in summer. Its estimate and its normal draws then
reach e²⁰, and one imported case explodes. Such a series gets draws from its likelihood itself, times a weak prior,
by an ensemble of Metropolis walkers that propose moves along each other's differences (differential evolution).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.keys import Stream, sequence_seed
from jaxur.inference.problem import Problem
from jaxur.inference.restarts import offered_positions
from jaxur.inference.search import Outcome
from jaxur.inference.target import Case, Target
from jaxur.model import Forecasts, HasLikelihood, ask
from jaxur.numerics.inversion import normals, uniforms
from jaxur.results.draws import covariance_roots

_WALKERS, _ROUNDS = 32, 24
# The first rounds try points this far along the way from the maximum to the model's own starts, which are tame.
_TOWARDS_START = np.array([0.0, 0.5, 1.0, 1.0])
_KEPT_ROUNDS = np.array([-1, -4, -7])
# The priors' standard deviations: of a formula's orthonormal columns, and of the log of the fastest growth a period.
_SLOPE_SD, _GROWTH_SD = 3.0, 0.5


def walker_draws(
    future: Problem, outcome: Outcome, rows: np.ndarray, streams: np.ndarray, until: np.ndarray, seed: int
) -> np.ndarray:
    """Positions (row, draw, parameter). The prior on growth holds for each series' first `until` periods."""
    starts = np.zeros((len(future.panel), _WALKERS, len(future.free)))
    roots = np.zeros_like(outcome.solution.covariance)
    for block in future.blocks(rows):
        starts[block], roots[block] = _starts(future, outcome, block), covariance_roots(outcome.solution.at(block))
    arguments = outcome.solution.position, starts, roots, until, sequence_seed(seed, Stream.WALKERS), streams
    return future.evaluate(_walk, rows, outcome.grid, *arguments, width=2 * _WALKERS)


def _starts(future: Problem, outcome: Outcome, rows: np.ndarray) -> np.ndarray:
    """For each walker the maximum, with the formulas' coefficients at the model's own starts."""
    cases = future.cases(rows)
    offered = offered_positions(future, cases, ask(future.model, HasLikelihood).start(cases.series, cases.fixed))
    coefficient = np.array([bool(parameter.design) for parameter in future.free])
    return np.where(coefficient, offered.take(range(_WALKERS), 1, mode="wrap"), outcome.solution.position[rows, None])


def _candidates(target: Target, maximum: Array, starts: Array, root: Array, normal: Array) -> Array:
    """A move is no longer than the search's unit. A coefficient without a variance must be able to move too."""
    lower, upper, unit = target.box().arrays()
    coefficient, share = np.array([bool(p.design) for p in target.free]), _TOWARDS_START[:, None, None]
    root /= jnp.maximum(jnp.linalg.norm(root, axis=1) / (0.5 * unit), 1.0)[:, None]
    noise = normal[0] @ root.T + normal[1] * np.where(coefficient & np.isfinite(unit), 0.05, 0.0)
    return _reflected((1 - share) * maximum + share * starts + noise, lower, upper)


def _walk(
    target: Target, case: Case, maximum: Array, starts: Array, root: Array, until: Array, seed: Array, stream: Array
) -> Array:
    lower, upper, unit = target.box().arrays()
    size = len(unit)
    normal = normals(~seed, (2, len(_TOWARDS_START), _WALKERS, size), stream)
    candidates = _candidates(target, maximum, starts, root, normal)
    slopes = np.array([bool(p.design) and not p.name.endswith(".intercept") for p in target.free]) / unit

    def log_posterior(position: Array) -> Array:
        growth = ask(target.model, Forecasts).growth(target.params(position, case), case.series)
        fastest = jnp.max(jnp.where(jnp.arange(len(case.series.values)) < until, growth, 1.0), initial=1.0)
        prior = -0.5 * (jnp.sum((slopes * position / _SLOPE_SD) ** 2) + (jnp.log(fastest) / _GROWTH_SD) ** 2)
        value = target.log_likelihood(position, case) + prior
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    def move(state: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (walkers, heights), (index, chance) = state, now
        one = (chance[0] * _WALKERS).astype(int)
        other = (one + 1 + (chance[1] * (_WALKERS - 1)).astype(int)) % _WALKERS
        # A walker far below the best is on a lesser hill, and starts again from the best.
        lost = heights < heights.max() - size - 3 * size**0.5
        bases = jnp.where(lost[:, None], walkers[heights.argmax()], walkers)
        proposals = bases + (0.2 + 0.6 * chance[2, :, None]) * (walkers[one] - walkers[other])
        proposals = jnp.where(index < len(candidates), candidates[index], _reflected(proposals, lower, upper))
        reached = target.each(log_posterior, proposals)
        taken = reached - heights > jnp.log(chance[3])
        walkers = jnp.where(taken[:, None], proposals, walkers)
        return (walkers, jnp.where(taken, reached, heights)), walkers

    rounds = jnp.arange(_ROUNDS), jnp.stack(uniforms(seed, stream, 4, (_ROUNDS, _WALKERS)), axis=1).astype(float)
    visited = jax.lax.scan(move, (candidates[0], jnp.full(_WALKERS, -jnp.inf)), rounds)[1]
    return visited[_KEPT_ROUNDS].reshape(-1, size)


def _reflected(points: Array, lower: np.ndarray, upper: np.ndarray) -> Array:
    points = jnp.where(points < lower, 2 * lower - points, points)
    return jnp.clip(jnp.where(points > upper, 2 * upper - points, points), lower, upper)
