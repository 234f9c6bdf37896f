"""Laplace's approximation: integrate a latent vector z out of a joint density, at given scales.

Every function here is pure and is for one problem, so a batch is a `vmap`. The linear algebra is the caller's: any
`Factor` of the curvature in z will do, be it dense, banded or an arrow.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxur.numerics.linear import cholesky, solve_lower

_MAX_STEPS = 60
_LONGEST_STEP = 3.0
_LARGEST_RIDGE = 1e6
# A Newton decrement is twice the gain that a full step promises. `marginal` and its like add that gain.
_DECREMENT, _NEAR_MODE = 0.01, 0.5


class Factor(Protocol):
    """A factorised curvature H, as a tree of arrays."""

    def solve(self, right: Array, /) -> Array:
        """H⁻¹ `right`, which has the shape of z."""

    def half_log_determinant(self) -> Array:
        """It is not finite unless H is positive definite."""


class Dense(NamedTuple):
    """H = `lower` `lower`ᵀ, for a vector z."""

    lower: Array

    @classmethod
    def of(cls, curvature: Array, ridge: Array | float = 0.0) -> "Dense":
        return cls(cholesky(curvature + ridge * jnp.eye(len(curvature), dtype=curvature.dtype)))

    def solve(self, right: Array) -> Array:
        return self.spread(solve_lower(self.lower, right))

    def half_log_determinant(self) -> Array:
        return jnp.log(jnp.diagonal(self.lower)).sum()

    def spread(self, noise: Array) -> Array:
        """Give standard normal `noise`, (z,) or (z, draw), the covariance H⁻¹."""
        return solve_lower(self.lower, noise, transposed=True)

    def inverse(self) -> Array:
        return self.solve(jnp.eye(len(self.lower), dtype=self.lower.dtype))


class Local(NamedTuple):
    """The log joint density at one z. `factorise(ridge)` factorises its curvature plus `ridge` times the identity."""

    value: Array
    gradient: Array
    factorise: Callable[[Array], Any]
    extra: Any = None


class Point(NamedTuple):
    """A value of z, with Newton's next `step` from it and the `extra` of its `Local`."""

    z: Array
    value: Array
    factor: Any
    ridge: Array
    step: Array
    decrement: Array
    extra: Any
    steps: Array

    @property
    def converged(self) -> Array:
        return (self.decrement < _NEAR_MODE) & (self.ridge == 0) & jnp.isfinite(self.value)


class Conditional(NamedTuple):
    """What is known at one value of the scales: their log marginal density and its gradient, and the mode of z.

    `information` approximates the scales' curvature, and may be None.
    """

    log_density: Any
    gradient: Any
    information: Any
    mode: Any
    converged: Any
    extra: Any = None


def find_mode(
    expand: Callable[[Array], Local],
    start: Array,
    *,
    tolerance: float = _DECREMENT,
    reach: Callable[[Array], Array] | None = None,
) -> Point:
    """Newton's method, with a step that is shortened until it gains.

    `reach(step)` is how far a step moves the model on a log scale. By default that is its largest entry.
    """

    @jax.jit
    def visit(z: Array) -> Point:
        value, gradient, factorise, extra = expand(z)
        factor, ridge = _positive_definite(factorise, z.dtype)
        step = factor.solve(gradient)
        return Point(z, value, factor, ridge, step, jnp.vdot(step, gradient), extra, jnp.int32(0))

    def unfinished(state: tuple[Point, Array]) -> Array:
        point, length = state
        promising = (point.decrement > tolerance) & (length * point.decrement > tolerance / 100)
        return promising & (point.steps < _MAX_STEPS)

    def advance(state: tuple[Point, Array]) -> tuple[Point, Array]:
        point, length = state
        trial = visit(point.z + length * point.step)
        gained = (trial.value > point.value) & jnp.isfinite(trial.decrement)
        furthest = jnp.abs(trial.step).max() if reach is None else reach(trial.step)
        length = jnp.where(gained, jnp.minimum(1.0, _LONGEST_STEP / furthest), length / 4)
        return choose(gained, trial, point)._replace(steps=point.steps + 1), length

    # Starting from a blank point keeps `visit` to one copy in the compiled program.
    first = blank(visit, start)
    first = first._replace(z=start, value=first.value - jnp.inf, decrement=first.decrement + 1e3)
    return jax.lax.while_loop(unfinished, advance, (first, jnp.ones((), start.dtype)))[0]


def marginal(
    log_joint: Callable[[Array, Array], Array],
    factorise: Callable[[Array, Array, Array], Any],
    scales: Array,
    start: Array,
    *,
    tolerance: float = 1e-4,
    reach: Callable[[Array], Array] | None = None,
) -> Conditional:
    """The log of ∫ exp `log_joint(z, scales)` dz, less ½ log 2π for each entry of z. Its `extra` is the `Factor`.

    `factorise(z, scales, ridge)` is as in `Local`. It must allow a backward pass, and may stand for another
    curvature than the Hessian, such as Fisher's information. The gradient includes how the mode moves with the scales.
    """

    def expand(z: Array) -> Local:
        return Local(*jax.value_and_grad(log_joint)(z, scales), partial(factorise, z, scales))

    point = find_mode(expand, start, tolerance=tolerance, reach=reach)
    mode = jnp.where(point.converged, point.z + point.step, point.z)

    def volume(z: Array, scales: Array) -> tuple[Array, Any]:
        factor = factorise(z, scales, point.ridge)
        return factor.half_log_determinant(), factor

    (size, factor), (by_z, by_scales) = jax.value_and_grad(volume, (0, 1), has_aux=True)(mode, scales)
    (value, slopes), bend = jax.linearize(lambda z: jax.value_and_grad(log_joint, (0, 1))(z, scales), mode)
    response = jax.scipy.sparse.linalg.cg(lambda x: -bend(x)[1][0], by_z, M=factor.solve, maxiter=_MAX_STEPS)[0]
    log_density, gradient = value - size, slopes[1] - by_scales - bend(response)[1][1]
    converged = point.converged & jnp.isfinite(log_density + gradient.sum())
    return Conditional(log_density, gradient, None, mode, converged, factor)


def blank(function: Callable[..., Any], *arguments: Any) -> Any:
    """Zeros in the shape of the function's result."""
    return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(function, *arguments))


def choose(condition: Array, chosen: Any, otherwise: Any) -> Any:
    # XLA would otherwise work the condition out again for each array.
    return jax.tree.map(partial(jnp.where, jax.lax.optimization_barrier(condition)), chosen, otherwise)


def _positive_definite(factorise: Callable[[Array], Any], dtype: Any) -> tuple[Any, Array]:
    """Away from the mode the curvature may be indefinite; a ridge then grows until it is not."""
    factorise, untried = jax.jit(factorise), -jnp.ones((), dtype)

    def attempt(state: tuple[Any, Array]) -> tuple[Any, Array]:
        ridge = jnp.where(state[1] < 0, 0.0, 4 * state[1] + 1)
        return factorise(ridge), ridge

    def failed(state: tuple[Any, Array]) -> Array:
        factor, ridge = state
        return (ridge < 0) | (~jnp.isfinite(factor.half_log_determinant()) & (ridge < _LARGEST_RIDGE))

    return jax.lax.while_loop(failed, attempt, (blank(factorise, untried), untried))
