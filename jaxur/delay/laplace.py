"""The Laplace approximation over the coefficients, at given scales.

Coefficients are held in units of their prior deviations, as (stratum + 1, coefficient): a row for each stratum's
own part, then the shared part. Their Hessian is an arrow, so the work grows in step with the number of strata.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.delay.problem import Expansion, Problem, Rows, deviations
from jaxur.engine.linear import cholesky, solve_lower

_MAX_STEPS = 60
_TOLERANCE = 0.01
_LONGEST_STEP = 3.0


# The compiled program returns JAX arrays, and the search holds them as NumPy arrays.
_Values = Any


class Conditional(NamedTuple):
    """What is known at one value of the scales. `mode` and `draws` are in the coefficients' own units."""

    log_density: Float[_Values, ""]
    gradient: Float[_Values, " scale"]
    information: Float[_Values, "scale scale"]
    mode: Float[_Values, "stratum+1 coefficient"]
    variance: Float[_Values, "stratum+1 coefficient"]
    draws: Float[_Values, "draw stratum+1 coefficient"]
    converged: _Values
    steps: _Values


class _Factor(NamedTuple):
    """The Hessian's Cholesky factor [[own, 0], [linkᵀ, shared]], with a block of `own` and `link` a stratum."""

    own: Array
    link: Array | None
    shared: Array | None

    def forward(self, x: Array) -> Array:
        own = solve_lower(self.own, x[:-1])
        if self.shared is None:
            return jnp.concatenate([own, x[-1:]])
        rest = x[-1] - jnp.einsum("sij,sik->jk", self.link, own)
        return jnp.concatenate([own, solve_lower(self.shared, rest)[None]])

    def backward(self, x: Array) -> Array:
        own, shared = x[:-1], x[-1]
        if self.shared is not None and self.link is not None:
            shared = solve_lower(self.shared, shared, transposed=True)
            own = own - self.link @ shared
        return jnp.concatenate([solve_lower(self.own, own, transposed=True), shared[None]])

    def solve(self, x: Array) -> Array:
        return self.backward(self.forward(x[..., None]))[..., 0]

    def half_log_determinant(self) -> Array:
        blocks = [self.own] if self.shared is None else [self.own, self.shared]
        return jnp.sum(jnp.array([jnp.log(jnp.diagonal(x, axis1=-2, axis2=-1)).sum() for x in blocks]))


class _Point(NamedTuple):
    z: Array
    value: Array
    factor: _Factor
    ridge: Array
    step: Array
    decrement: Array
    prepared: Any


def prior_deviations(problem: Problem, scales: Array) -> Float[Array, "stratum+1 coefficient"]:
    own = jnp.tile(deviations(problem.own, scales), (len(problem.mean_offset), 1))
    shared = jnp.zeros(own.shape[1]) if problem.shared is None else deviations(problem.shared, scales)
    return jnp.vstack([own, shared])


def combine(parts: Any) -> Any:
    """Each stratum's coefficients: its own part plus the shared one."""
    return parts[..., :-1, :] + parts[..., -1:, :]


def conditional(rows: Rows, problem: Problem, scales: Array, start: Array, noise: Array) -> Conditional:
    """The approximate marginal log-density of the scales with its gradient, and draws of the coefficients.

    The gradient includes how the mode moves. The same third derivatives say how far the mean of the coefficients
    lies from their mode, and the draws are centred on that mean.
    """
    sd, dispersions = prior_deviations(problem, scales), problem.dispersions(scales)
    point, steps = _find_mode(rows, problem, sd, dispersions, start / jnp.where(sd > 0, sd, 1.0))
    z, factor = point.z, point.factor
    predictors = problem.predictors(combine(sd * z))
    covariance, own_blocks, shared_block = _covariances(factor, sd)
    uncertainty = jax.vmap(partial(_predictor_covariance, problem))(covariance)

    expansion, pull = jax.vjp(
        lambda x, y: jax.vmap(rows.expand)(problem.cells, x, y, point.prepared), predictors, dispersions
    )

    # The first pass gives the shift, and the second adds what the shift does to the dispersions' gradient.
    def differentiate(count: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        by_predictors, by_dispersions = pull(Expansion(jnp.ones_like(expansion.value), state[0], -uncertainty / 2))
        skew = jnp.where(count == 0, _pull_back(problem, sd, by_predictors - expansion.gradient), state[2])
        shift = factor.solve(skew)
        return problem.change(combine(sd * shift)), shift, skew, by_dispersions

    moved, shift, skew, scores = jax.lax.fori_loop(0, 2, differentiate, (0 * predictors, z, z, dispersions))
    scores = scores.reshape(-1, dispersions.shape[-1])
    constant, slope = problem.dispersion_design
    scores = scores @ constant.T + problem.level.reshape(-1, 1) * (scores @ slope.T)
    gradient = scores.sum(axis=0) + jax.grad(problem.prior.log_density)(scales)
    centred = scores - scores.mean(axis=0)
    information = centred.T @ centred + jnp.diag(problem.prior.curvature(scales))

    variance = jnp.vstack([jnp.diagonal(own_blocks, axis1=1, axis2=2), jnp.diagonal(shared_block)])
    by_log_sd = (z + point.step) ** 2 + variance - 1 + 2 * z * shift
    parts = [(problem.own, by_log_sd[:-1], own_blocks), (problem.shared, by_log_sd[-1:], shared_block[None])]
    for spectra, by_part, blocks in parts:
        if spectra is not None:
            share = jnp.exp(2 * scales)[:, None] * spectra[:-1] / deviations(spectra, scales) ** 2
            gradient += share @ by_part.sum(axis=0)
            information += 2 * share @ ((jnp.eye(len(blocks[0])) - blocks) ** 2).sum(axis=0) @ share.T

    log_density = point.value - factor.half_log_determinant() + problem.prior.log_density(scales)
    log_density += point.decrement / 2 + jnp.vdot(skew, point.step)
    # The expansion behind the shift holds only within about a standard deviation.
    reach = (jnp.abs(moved) / jnp.sqrt(jnp.diagonal(uncertainty, axis1=2, axis2=3) + 1e-12)).max()
    mode = z + point.step
    draws = mode + shift / jnp.maximum(reach, 1.0) + jnp.moveaxis(factor.backward(jnp.moveaxis(noise, 0, -1)), -1, 0)
    converged = (point.decrement < 50 * _TOLERANCE) & (point.ridge == 0) & jnp.isfinite(log_density + gradient.sum())
    return Conditional(log_density, gradient, information, sd * mode, variance, sd * draws, converged, steps)


def _find_mode(rows: Rows, problem: Problem, sd: Array, dispersions: Array, start: Array) -> tuple[_Point, Array]:
    """Newton's method, with a step that is shortened until it gains."""
    # On a CPU a product with a transposed left side is several times slower, so the designs are turned once.
    designs = problem.mean_design, problem.delay_design
    transposed = tuple(x.reshape(-1, x.shape[-1]).T for x in designs)
    transposed = jax.lax.optimization_barrier(transposed)

    @jax.jit
    def visit(z: Array) -> _Point:
        predictors = problem.predictors(combine(sd * z))
        prepared = jax.vmap(rows.prepare)(problem.cells, predictors, dispersions)
        value, by_predictors, curvature = jax.vmap(rows.expand)(problem.cells, predictors, dispersions, prepared)
        gradient = _pull_back(problem, sd, by_predictors) - z
        gram = jax.vmap(partial(_gram, problem, transposed))(curvature)
        factor, ridge = _factorise(gram, sd, problem.shared is not None)
        step = factor.solve(gradient)
        return _Point(z, value.sum() - jnp.vdot(z, z) / 2, factor, ridge, step, jnp.vdot(step, gradient), prepared)

    def unfinished(state: tuple[_Point, Array, Array]) -> Array:
        point, length, steps = state
        return (point.decrement > _TOLERANCE) & (length * point.decrement > _TOLERANCE / 100) & (steps < _MAX_STEPS)

    def advance(state: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        point, length, steps = state
        trial = visit(point.z + length * point.step)
        gained = (trial.value > point.value) & jnp.isfinite(trial.decrement)
        furthest = jnp.abs(problem.change(combine(sd * trial.step))).max()
        length = jnp.where(gained, jnp.minimum(1.0, _LONGEST_STEP / furthest), length / 4)
        return jax.tree.map(partial(jnp.where, gained), trial, point), length, steps + 1

    # Starting from a blank point keeps `visit` to one copy in the compiled program.
    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(visit, start))
    first = blank._replace(z=start, value=jnp.array(-jnp.inf), decrement=jnp.array(1e3))
    point, _, steps = jax.lax.while_loop(unfinished, advance, (first, jnp.array(1.0), jnp.array(0)))
    return point, steps


def _pull_back(problem: Problem, sd: Array, by_predictors: Array) -> Array:
    by_mean = by_predictors[:, :, 0] @ problem.mean_design
    by_coefficient = jnp.hstack([by_mean, jnp.einsum("stc,tcn->sn", by_predictors[:, :, 1:], problem.delay_design)])
    return sd * jnp.vstack([by_coefficient, by_coefficient.sum(axis=0)])


def _gram(problem: Problem, transposed: tuple[Array, Array], curvature: Array) -> Array:
    """Xᵀ W X for one stratum."""
    mean, delay = transposed
    corner = mean @ (curvature[:, :1, 0] * problem.mean_design)
    cross = mean @ (curvature[:, :1, 1:] @ problem.delay_design)[:, 0]
    rest = delay @ (curvature[:, 1:, 1:] @ problem.delay_design).reshape(-1, len(delay))
    return jnp.block([[corner, cross], [cross.T, rest]])


def _predictor_covariance(problem: Problem, covariance: Array) -> Array:
    """X Σ Xᵀ within each row, for one stratum."""
    mean, delay = problem.mean_design, problem.delay_design
    split = mean.shape[1]
    with_mean = mean @ covariance[:split]
    corner = (with_mean[:, :split] * mean).sum(axis=1)[:, None, None]
    cross = delay @ with_mean[:, split:, None]
    return jnp.block([[corner, cross.mT], [cross, (delay @ covariance[split:, split:]) @ delay.mT]])


def _factorise(gram: Array, sd: Array, pooled: bool) -> tuple[_Factor, Array]:
    """Away from the mode the Hessian may be indefinite; a ridge then grows until it is not."""
    own, shared = sd[0], sd[-1]
    identity = jnp.eye(len(own))

    def attempt(state: tuple[_Factor, Array]) -> tuple[_Factor, Array]:
        ridge = jnp.where(state[1] < 0, 0.0, 4 * state[1] + 1)
        lower = cholesky(own[:, None] * gram * own + (1 + ridge) * identity)
        if not pooled:
            return _Factor(lower, None, None), ridge
        link = solve_lower(lower, own[:, None] * gram * shared)
        rest = shared[:, None] * gram.sum(axis=0) * shared - jnp.einsum("sij,sik->jk", link, link)
        return _Factor(lower, link, cholesky(rest + (1 + ridge) * identity)), ridge

    def failed(state: tuple[_Factor, Array]) -> Array:
        return ~jnp.isfinite(state[0].half_log_determinant()) & (state[1] < 1e6)

    blank = jnp.zeros_like(gram)
    start = _Factor(blank, blank, blank[0]) if pooled else _Factor(blank, None, None)
    return jax.lax.while_loop(failed, attempt, (start, jnp.array(-1.0)))


def _covariances(factor: _Factor, sd: Array) -> tuple[Array, Array, Array]:
    """The covariance of each stratum's combined coefficients, and in prior units that of each own and shared part."""
    identity = jnp.eye(sd.shape[1])
    inverse = solve_lower(factor.own, jnp.broadcast_to(identity, factor.own.shape))
    own = inverse.mT @ inverse
    combined = sd[0][:, None] * own * sd[0]
    if factor.shared is None or factor.link is None:
        return combined, own, identity
    root = solve_lower(factor.shared, identity).T
    response = -inverse.mT @ factor.link @ root
    together = sd[0][:, None] * response + sd[-1][:, None] * root
    return combined + together @ together.mT, own + response @ response.mT, root @ root.T
