"""Draws of the parameters where the normal law at the maximum will not do for a forecast.

Without cases in summer, nothing in the data bounds the transmission in summer. Its estimate and its normal draws then
reach e²⁰, and one imported case explodes. Such a series gets draws from its likelihood itself, times a weak prior,
by an ensemble of Metropolis walkers that propose moves along each other's differences (differential evolution).
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.keys import Stream, key_at, key_data
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome
from jaxur.inference.target import Case, Target
from jaxur.model import Forecasts, HasLikelihood, ask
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
    candidates = np.zeros((len(future.panel), len(_TOWARDS_START), _WALKERS, len(future.free)))
    for block in future.blocks(rows):
        candidates[block] = _candidates(future, outcome, block, streams, seed)
    arguments = candidates, until, key_data(seed, Stream.WALKERS), streams
    return future.evaluate(_walk, rows, outcome.grid, *arguments, width=2 * _WALKERS)


def _candidates(future: Problem, outcome: Outcome, rows: np.ndarray, streams: np.ndarray, seed: int) -> np.ndarray:
    lower, upper, unit = future.target().box().arrays()
    maximum, cases = outcome.solution.position[rows, None], future.cases(rows)
    offered = ask(future.model, HasLikelihood).start(cases.series, cases.fixed)
    shape = np.broadcast_shapes((len(rows), 1), *map(np.shape, offered.values()))
    natural = np.stack([np.broadcast_to(offered.get(name, 0.0), shape) for name in future.names], axis=-1)
    coefficient = np.array([bool(parameter.design) for parameter in future.free])
    starts = np.where(coefficient, future.position(natural, cases.basis), maximum)

    size = len(_TOWARDS_START) * _WALKERS
    share = np.repeat(_TOWARDS_START, _WALKERS)[:, None]
    entropy = key_data(seed, Stream.WALKERS)[0]
    normal = np.stack(
        [np.random.default_rng([*entropy, stream]).standard_normal((2, size, len(unit))) for stream in streams[rows]]
    )
    # A move is no longer than the search's unit. A coefficient without a variance must be able to move too.
    roots = covariance_roots(outcome.solution.at(rows))
    roots /= np.maximum(np.linalg.norm(roots, axis=2) / (0.5 * unit), 1.0)[..., None]
    noise = normal[:, 0] @ roots.swapaxes(1, 2) + normal[:, 1] * np.where(coefficient & np.isfinite(unit), 0.05, 0.0)
    points = (1 - share) * maximum + share * starts[:, np.arange(size) % starts.shape[1]] + noise
    return np.asarray(_reflected(points, lower, upper, np)).reshape(len(rows), -1, _WALKERS, len(unit))


def _walk(target: Target, case: Case, candidates: Array, until: Array, seed: Array, stream: Array) -> Array:
    lower, upper, unit = target.box().arrays()
    size = len(unit)
    slopes = np.array([bool(p.design) and not p.name.endswith(".intercept") for p in target.free]) / unit

    def log_posterior(position: Array) -> Array:
        growth = ask(target.model, Forecasts).growth(target.params(position, case), case.series)
        fastest = jnp.max(jnp.where(jnp.arange(len(case.series.values)) < until, growth, 1.0), initial=1.0)
        prior = -0.5 * (jnp.sum((slopes * position / _SLOPE_SD) ** 2) + (jnp.log(fastest) / _GROWTH_SD) ** 2)
        value = target.log_likelihood(position, case) + prior
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    def move(state: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (walkers, heights), (index, uniforms) = state, now
        one = (uniforms[0] * _WALKERS).astype(int)
        other = (one + 1 + (uniforms[1] * (_WALKERS - 1)).astype(int)) % _WALKERS
        # A walker far below the best is on a lesser hill, and starts again from the best.
        lost = heights < heights.max() - size - 3 * size**0.5
        bases = jnp.where(lost[:, None], walkers[heights.argmax()], walkers)
        proposals = bases + (0.2 + 0.6 * uniforms[2, :, None]) * (walkers[one] - walkers[other])
        proposals = jnp.where(index < len(candidates), candidates[index], _reflected(proposals, lower, upper, jnp))
        reached = target.each(log_posterior, proposals)
        taken = reached - heights > jnp.log(uniforms[3])
        walkers = jnp.where(taken[:, None], proposals, walkers)
        return (walkers, jnp.where(taken, reached, heights)), walkers

    rounds = jnp.arange(_ROUNDS), jax.random.uniform(key_at(seed, stream), (_ROUNDS, 4, _WALKERS))
    visited = jax.lax.scan(move, (candidates[0], jnp.full(_WALKERS, -jnp.inf)), rounds)[1]
    return visited[_KEPT_ROUNDS].reshape(-1, size)


def _reflected(points: Array | np.ndarray, lower: np.ndarray, upper: np.ndarray, xp: Any) -> Array:
    points = xp.where(points < lower, 2 * lower - points, points)
    return xp.clip(xp.where(points > upper, 2 * upper - points, points), lower, upper)
