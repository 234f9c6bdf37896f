"""Integrate over the scales of a Laplace approximation, by evaluating it at a few values around their mode."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxur.engine.laplace.approximation import Conditional, blank, choose
from jaxur.engine.laplace.scale_search import Optimum, search_scales

_RETREATS = 1.0, 0.5, 0.0
_LEAST_PRECISION = 0.5


class Survey(NamedTuple):
    """The `optimum`, the `scales` drawn around it, and the `extras` of the `Conditional` at each."""

    optimum: Optimum
    scales: Any
    extras: Any


def survey_scales(
    with_noise: Callable[[Array], Callable[[Array, Array], Conditional]],
    scales: Array,
    start: Array,
    spread: Float[Array, "point scale"],
    noise: Float[Array, "point ..."],
    max_steps: Array,
    points: Array,
) -> Survey:
    """Search `with_noise(noise)(scales, start)`, then visit the first `points` of the standard normal `spread`.

    Where the normal approximation overshoots a steep side of the posterior, a point steps back towards the mode.
    The search is point −1 of the same loop, so that the density is compiled once.
    """

    @jax.jit
    def search(noise: Array, scales: Array, start: Array, max_steps: Array) -> Optimum:
        return search_scales(with_noise(noise), scales, start, max_steps=max_steps)

    def visit(state: tuple[Array, Array, Survey]) -> tuple[Array, Array, Survey]:
        point, attempt, (best, places, extras) = state
        searching, index = point < 0, jnp.maximum(point, 0)
        values, vectors = jnp.linalg.eigh(best.precision)
        # The symmetric root, since rounding decides the eigenvectors' signs.
        offset = vectors / jnp.sqrt(jnp.maximum(values, _LEAST_PRECISION)) @ (spread[index] @ vectors) * ~searching
        place = best.scales + jnp.array(_RETREATS)[attempt] * offset
        found = search(noise[index], place, best.conditional.mode, jnp.where(searching, max_steps, 0))
        fall = best.conditional.log_density - found.conditional.log_density
        fine = found.conditional.converged & (fall < 4 + offset @ best.precision @ offset)
        done = searching | fine | ~best.converged | (attempt == len(_RETREATS) - 1)
        kept = jax.tree.map(lambda x, y: x.at[index].set(y), (places, extras), (found.scales, found.conditional.extra))
        return point + done, jnp.where(done, 0, attempt + 1), Survey(choose(searching, found, best), *kept)

    nothing = blank(search, noise[0], scales, start, max_steps)
    first = nothing._replace(scales=scales, conditional=nothing.conditional._replace(mode=start))
    room = jax.tree.map(lambda x: jnp.zeros((len(spread), *x.shape), x.dtype), (scales, nothing.conditional.extra))
    state = jnp.int32(-1), jnp.int32(0), Survey(first, *room)
    return jax.lax.while_loop(lambda state: state[0] < points, visit, state)[2]


def mirrored_points(rng: np.random.Generator, count: int, dimension: int) -> np.ndarray:
    """A Latin hypercube of normal points, in which each point's mirror image is one too."""
    sizes = ndtri(0.5 + (np.arange(count // 2) + 0.5) / count)
    points = rng.permuted(np.tile(sizes / np.sqrt(np.mean(sizes**2)), (dimension, 1)), axis=1).T
    points = points * rng.choice([-1, 1], points.shape)
    return np.vstack([points, -points])
