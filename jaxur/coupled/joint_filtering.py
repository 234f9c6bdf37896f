"""The conditional filter with the covariance between regions, for a serial interval of one period or κ.

A region's hidden cases feed all its neighbours. So their errors go together, and each report says something about the
others. This filter takes that in as a Kalman filter does, and keeps the gamma law's shape as the single one does. The
likelihood takes a period's reports in turn, each given the ones before. A step costs the cube of the number of regions.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.coupled.process import LARGEST, Hidden, Law, Period, Process
from jaxur.engine.linear import cholesky, solve_lower
from jaxur.numerics.backend import scan
from jaxur.numerics.conditional import SMALLEST_MEAN, Moments, condition


def filter_jointly(counts: Float[Array, "time region"], process: Process) -> Period:
    """The state holds all regions' true counts and then their λ. Every region must start in the first period."""
    rates, weights, _, start = process
    regions, others = counts.shape[1], weights.dense()

    def step(state: tuple[Array, Array], period: tuple[Array, Array, dict[str, Array]]) -> tuple[Any, Any]:
        (means, covariance), (t, y, now) = state, period
        nu, phi, eta, kappa, psi, reporting = rates._replace(**now)
        loading = jnp.hstack([jnp.diag(phi + eta * weights.own) + eta[:, None] * others, jnp.diag(kappa)])
        h = jnp.clip(jnp.where(t > 0, nu + (loading * means).sum(axis=1), start.level), SMALLEST_MEAN, LARGEST.mean)
        P = jnp.minimum(loading @ covariance @ loading.T, LARGEST.variance)
        rate, infectious = Moments(h, jnp.diagonal(P)), Moments(means[:regions], jnp.diagonal(covariance)[:regions])
        ahead, scored, state = _condition(rate, P, y, reporting, psi)
        return state, (ahead, scored, rate, infectious, state, P)

    first = jnp.tile(start.level, 2), jnp.zeros((2 * regions, 2 * regions), counts.dtype)
    items = jnp.arange(len(counts)), counts, rates.paths()
    ahead, scored, rate, infectious, (means, covariance), P = scan(step, first, items)[1]
    by_region = jnp.arange(2 * regions).reshape(2, regions).T
    hidden = Hidden(means[:, by_region], covariance[:, None, by_region.ravel()][..., by_region.ravel()])
    return Period(ahead, scored, rate, infectious, weights.imported(infectious), hidden, P)


def _condition(rate: Moments, P: Array, counts: Array, reporting: Array, psi: Array) -> tuple[Law, Law, Any]:
    """G is the Poisson intensity of the true count, with the covariance E. Its mean given all reports is g."""
    h, regions, seen = rate.mean, len(counts), ~jnp.isnan(counts)
    y, pi = jnp.where(seen, counts, 0.0), jnp.where(seen, reporting, 0.0)
    alone = condition(rate, counts, reporting, psi)
    E = P + jnp.diag(psi * (h * h + rate.variance))
    root = cholesky(pi[:, None] * E * pi + jnp.diag(jnp.where(seen, pi * h, 1.0)))
    whitened = solve_lower(root, jnp.column_stack([pi[:, None] * E, pi[:, None] * P, y - pi * h]))
    gains, surprises, earlier = whitened[:, :-1], whitened[:, -1], jnp.tril(root, -1)

    explained = (earlier**2).sum(axis=1) / alone.mean**2
    scored = Law(_moved(alone.mean, (earlier * surprises).sum(axis=1)), jnp.maximum(alone.psi - explained, 0.0))

    own = jnp.concatenate([h + alone.shift * jnp.diagonal(E), h + alone.shift * rate.variance]).clip(SMALLEST_MEAN)
    g, lam = jnp.split(_moved(own, jnp.tile(h, 2) + (gains * surprises[:, None]).sum(axis=0) - own), 2)
    # A gamma law's variance goes with its mean, which a Kalman filter's does not.
    share = rate.variance / (jnp.diagonal(E) + SMALLEST_MEAN * h)
    scale = jnp.concatenate([(1 - pi) * jnp.sqrt(g / h), jnp.sqrt(1 - share + share * g / h)])
    covariance = scale[:, None] * (jnp.block([[E, P], [P, P]]) - gains.T @ gains) * scale
    covariance += jnp.diag(jnp.pad(jnp.maximum(1 - pi, 0.0) * g, (0, regions)))
    return Law(alone.mean, alone.psi), scored, (jnp.concatenate([y + (1 - pi) * g, lam]), covariance)


def _moved(mean: Array, change: Array) -> Array:
    """`mean` + `change`, bent smoothly so that it stays positive."""
    return jnp.where(change > 0, mean + change, mean / (1 - jnp.minimum(change, 0.0) / mean))
