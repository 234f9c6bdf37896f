"""A regression's marginal density at given scales, with the derivatives that the engine's searches need.

Coefficients are held in units of their prior deviations, as (stratum + 1, coefficient): a row for each stratum's
own part, then the shared part. Their Hessian is an arrow, so the work grows in step with the number of strata.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.delay.fitting.regression import Expansion, Regression, Rows, deviations
from jaxur.engine.laplace.approximation import Conditional, Local, Point, find_mode
from jaxur.numerics.linear import solve_rows, upper_factor


class _Factor(NamedTuple):
    """The Hessian is UᵀU for U = [[own, linkᵀ], [0, shared]], with a block of `own` and `link` a stratum.

    Its solves take vectors as the rows of (stratum + 1, vector, coefficient).
    """

    own: Float[Array, "stratum coefficient coefficient"]
    link: Array | None
    shared: Array | None

    def forward(self, x: Array) -> Array:
        own = solve_rows(self.own, x[:-1])
        if self.shared is None:
            return jnp.concatenate([own, x[-1:]])
        rest = x[-1] - jnp.einsum("ski,sji->kj", own, self.link)
        return jnp.concatenate([own, solve_rows(self.shared, rest)[None]])

    def backward(self, x: Array) -> Array:
        own, shared = x[:-1], x[-1]
        if self.shared is not None and self.link is not None:
            shared = solve_rows(self.shared, shared, transposed=True)
            own = own - shared @ self.link
        return jnp.concatenate([solve_rows(self.own, own, transposed=True), shared[None]])

    def solve(self, x: Array) -> Array:
        return self.backward(self.forward(x[:, None]))[:, 0]

    def half_log_determinant(self) -> Array:
        blocks = [self.own] if self.shared is None else [self.own, self.shared]
        return jnp.sum(jnp.array([jnp.log(jnp.diagonal(x, axis1=-2, axis2=-1)).sum() for x in blocks]))


def prior_deviations(regression: Regression, scales: Array) -> Float[Array, "stratum+1 coefficient"]:
    own = jnp.tile(deviations(regression.own, scales), (len(regression.mean_offset), 1))
    shared = jnp.zeros(own.shape[1]) if regression.shared is None else deviations(regression.shared, scales)
    return jnp.vstack([own, shared])


def combine(parts: Any) -> Any:
    """Each stratum's coefficients: its own part plus the shared one."""
    return parts[..., :-1, :] + parts[..., -1:, :]


def transposed_designs(regression: Regression) -> tuple[Array, Array]:
    """On a CPU a product with a transposed left side is several times slower, so the designs are turned once."""
    designs = regression.mean_design, regression.delay_design
    return jax.lax.optimization_barrier(tuple(x.reshape(-1, x.shape[-1]).T for x in designs))


def conditional(
    rows: Rows, regression: Regression, transposed: tuple[Array, Array], noise: Array, scales: Array, start: Array
) -> Conditional:
    """The approximate marginal log-density of the scales with its gradient, and draws of the coefficients.

    The gradient includes how the mode moves. The same third derivatives say how far the mean of the coefficients
    lies from their mode, and the draws, which are the `extra`, are centred on that mean. Their `noise` is
    (stratum + 1, draw, coefficient).
    """
    sd, dispersions = prior_deviations(regression, scales), regression.dispersions(scales)
    point = _mode(rows, regression, transposed, sd, dispersions, start / jnp.where(sd > 0, sd, 1.0))
    z, factor = point.z, point.factor
    predictors = regression.predictors(combine(sd * z))
    covariance, own_blocks, shared_block = _covariances(factor, sd)
    uncertainty = jax.vmap(partial(_predictor_covariance, regression))(covariance)

    expansion, pull = jax.vjp(
        lambda x, y: jax.vmap(rows.expand)(regression.cells, x, y, point.extra), predictors, dispersions
    )

    # The first pass gives the shift, and the second adds what the shift does to the dispersions' gradient.
    def differentiate(count: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        by_predictors, by_dispersions = pull(Expansion(jnp.ones_like(expansion.value), state[0], -uncertainty / 2))
        skew = jnp.where(count == 0, _pull_back(regression, sd, by_predictors - expansion.gradient), state[2])
        shift = factor.solve(skew)
        return regression.change(combine(sd * shift)), shift, skew, by_dispersions

    moved, shift, skew, scores = jax.lax.fori_loop(0, 2, differentiate, (jnp.zeros_like(predictors), z, z, dispersions))
    scores = scores.reshape(-1, dispersions.shape[-1])
    constant, slope = regression.dispersion_design
    scores = scores @ constant.T + regression.level.reshape(-1, 1) * (scores @ slope.T)
    gradient = scores.sum(axis=0) + jax.grad(regression.prior.log_density)(scales)
    used = (scores != 0).any(axis=1, keepdims=True)  # so that padding leaves the search as it is
    centred = used * (scores - scores.sum(axis=0) / jnp.maximum(used.sum(), 1))
    information = centred.T @ centred + jnp.diag(regression.prior.curvature(scales))

    variance = jnp.vstack([jnp.diagonal(own_blocks, axis1=1, axis2=2), jnp.diagonal(shared_block)])
    by_log_sd = (z + point.step) ** 2 + variance - 1 + 2 * z * shift
    parts = [(regression.own, by_log_sd[:-1], own_blocks), (regression.shared, by_log_sd[-1:], shared_block[None])]
    for spectra, by_part, blocks in parts:
        if spectra is not None:
            share = jnp.exp(2 * scales)[:, None] * spectra[:-1] / deviations(spectra, scales) ** 2
            gradient += share @ by_part.sum(axis=0)
            information += 2 * share @ ((jnp.eye(len(blocks[0])) - blocks) ** 2).sum(axis=0) @ share.T

    log_density = point.value - factor.half_log_determinant() + regression.prior.log_density(scales)
    log_density += point.decrement / 2 + jnp.vdot(skew, point.step)
    # The expansion behind the shift holds only within about a standard deviation.
    reach = (jnp.abs(moved) / jnp.sqrt(jnp.diagonal(uncertainty, axis1=2, axis2=3) + 1e-12)).max()
    mode = z + point.step
    draws = mode + shift / jnp.maximum(reach, 1.0) + factor.backward(noise).swapaxes(0, 1)
    converged = point.converged & jnp.isfinite(log_density + gradient.sum())
    return Conditional(log_density, gradient, information, sd * mode, converged, sd * draws)


def _mode(
    rows: Rows, regression: Regression, transposed: tuple[Array, Array], sd: Array, dispersions: Array, start: Array
) -> Point:
    def expand(z: Array) -> Local:
        arguments = regression.cells, regression.predictors(combine(sd * z)), dispersions
        prepared = jax.vmap(rows.prepare)(*arguments)
        value, by_predictors, curvature = jax.vmap(rows.expand)(*arguments, prepared)
        gram = jax.vmap(partial(_gram, regression, transposed))(curvature)
        factorise = partial(_factorise, gram, sd, regression.shared is not None)
        gradient = _pull_back(regression, sd, by_predictors) - z
        return Local(value.sum() - jnp.vdot(z, z) / 2, gradient, factorise, prepared)

    return find_mode(expand, start, reach=lambda step: jnp.abs(regression.change(combine(sd * step))).max())


def _pull_back(regression: Regression, sd: Array, by_predictors: Array) -> Array:
    by_mean = by_predictors[:, :, 0] @ regression.mean_design
    by_delay = (by_predictors[:, :, None, 1:] @ regression.delay_design).sum(axis=(1, 2))
    by_coefficient = jnp.hstack([by_mean, by_delay])
    return sd * jnp.vstack([by_coefficient, by_coefficient.sum(axis=0)])


def _gram(regression: Regression, transposed: tuple[Array, Array], curvature: Array) -> Array:
    """Xᵀ W X for one stratum."""
    mean, delay = transposed
    corner = mean @ (curvature[:, :1, 0] * regression.mean_design)
    cross = mean @ (curvature[:, :1, 1:] @ regression.delay_design)[:, 0]
    rest = delay @ (curvature[:, 1:, 1:] @ regression.delay_design).reshape(-1, len(delay))
    return jnp.block([[corner, cross], [cross.T, rest]])


def _predictor_covariance(regression: Regression, covariance: Array) -> Array:
    """X Σ Xᵀ within each row, for one stratum."""
    mean, delay = regression.mean_design, regression.delay_design
    split = mean.shape[1]
    with_mean = mean @ covariance[:split]
    corner = (with_mean[:, :split] * mean).sum(axis=1)[:, None, None]
    cross = delay @ with_mean[:, split:, None]
    return jnp.block([[corner, cross.mT], [cross, (delay @ covariance[split:, split:]) @ delay.mT]])


def _factorise(gram: Array, sd: Array, pooled: bool, ridge: Array) -> _Factor:
    own, shared = sd[0], sd[-1]
    prior = (1 + ridge) * jnp.eye(len(own))
    upper = upper_factor(own[:, None] * gram * own + prior)
    if not pooled:
        return _Factor(upper, None, None)
    link = solve_rows(upper, shared[:, None] * gram * own)
    rest = shared[:, None] * gram.sum(axis=0) * shared - jnp.einsum("sji,ski->jk", link, link)
    return _Factor(upper, link, upper_factor(rest + prior))


def _covariances(factor: _Factor, sd: Array) -> tuple[Array, Array, Array]:
    """The covariance of each stratum's combined coefficients, and in prior units that of each own and shared part."""
    identity = jnp.eye(sd.shape[1])
    own = solve_rows(factor.own, solve_rows(factor.own, jnp.broadcast_to(identity, factor.own.shape)), transposed=True)
    combined = sd[0][:, None] * own * sd[0]
    if factor.shared is None or factor.link is None:
        return combined, own, identity
    root = solve_rows(factor.shared, identity)
    response = -(root.T @ solve_rows(factor.own, factor.link, transposed=True)).mT
    together = sd[0][:, None] * response + sd[-1][:, None] * root
    return combined + together @ together.mT, own + response @ response.mT, root @ root.T
