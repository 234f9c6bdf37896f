"""The conditional filter, region by region.

Each region is updated by its own report, and the regions' errors are taken to be independent. So the cost grows only
with the number of links. With every case reported there are no errors, and the likelihood is exact.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.coupled.kernels.process import LARGEST_MEAN, LARGEST_VARIANCE, Hidden, Law, Period, Process
from jaxur.numerics.backend import scan
from jaxur.numerics.conditional import SMALLEST_MEAN, Moments, Update, bounded, condition, push_count


class _State(NamedTuple):
    counts: Any
    covariance: Any
    rate: Moments
    rate_with_count: Any


def filter_apart(counts: Float[Array, "time ..."], process: Process, outside: Moments | None = None) -> Period:
    """`outside` (time, ...) is added to what the weights import.

    If the weights have no `others`, nothing but that links the regions, and the arrays may be those of a single one.
    """
    rates, weights, lags, start = process
    squared = None if weights.others is None else weights.squared()
    zero = jnp.zeros_like(start.level)

    # Storing each step's intermediate values for the gradient costs more than computing them again.
    @functools.partial(jax.checkpoint, prevent_cse=False, policy=jax.checkpoint_policies.dots_saveable)
    def step(state: _State, period: tuple[Array, Array, dict[str, Array], Moments | None]) -> tuple[_State, Any]:
        t, y, now, added = period
        nu, phi, eta, kappa, psi, reporting = rates._replace(**now)
        own, with_infectious = phi + eta * weights.own, (state.covariance * lags[..., None, :]).sum(axis=-1)
        infectious = Moments((state.counts * lags).sum(axis=-1), (with_infectious * lags).sum(axis=-1))
        imported = Moments(zero, zero) if added is None else added
        if squared is not None:
            spread = weights.spread(infectious.mean), squared.spread(infectious.variance)
            imported = Moments(*map(jnp.add, imported, spread))
        mean = nu + own * infectious.mean + eta * imported.mean + kappa * state.rate.mean
        variance = own**2 * infectious.variance + eta**2 * imported.variance
        variance += kappa * (kappa * state.rate.variance + 2 * own * state.rate_with_count)
        running = t > start.period
        rate = bounded(jnp.where(running, mean, start.level), jnp.where(running, variance, 0.0))
        rate = Moments(jnp.minimum(rate.mean, LARGEST_MEAN), jnp.minimum(rate.variance, LARGEST_VARIANCE))
        update = condition(rate, y, reporting, psi)
        state = _advanced(state, (running * own)[..., None] * with_infectious, rate, update)
        return state, (Law(update.mean, update.psi), rate, infectious, imported, state)

    earlier = jnp.broadcast_to(start.level[..., None], lags.shape)
    first = _State(earlier, jnp.zeros((*lags.shape, lags.shape[-1]), zero.dtype), Moments(start.level, zero), zero)
    items = jnp.arange(len(counts)), counts, rates.paths(counts.ndim), outside
    law, rate, infectious, imported, states = scan(step, first, items)[1]
    return Period(law, law, rate, infectious, imported, _hidden(states))


def laws_if_known(counts: Float[Array, "time ..."], process: Process, imported: Array, feedback: bool) -> Law:
    """What `filter_apart` gives, up to the last report, with one lag and every case reported."""
    (nu, phi, eta, kappa, psi, _), weights, _, start = process
    running = jnp.arange(len(counts)).reshape(-1, *[1] * (counts.ndim - 1)) > start.period
    fresh = nu + (phi + eta * weights.own) * counts_before(counts) + eta * imported

    def step(rate: Array, period: tuple[Array, Array]) -> tuple[Array, Array]:
        rate = jnp.clip(jnp.where(period[0], period[1] + kappa * rate, start.level), SMALLEST_MEAN, LARGEST_MEAN)
        return rate, rate

    mean = scan(step, start.level, (running, fresh))[1] if feedback else step(start.level, (running, fresh))[1]
    return Law(mean, jnp.broadcast_to(psi, mean.shape))


def counts_before(counts: Float[Array, "time ..."]) -> Array:
    return jnp.nan_to_num(jnp.roll(counts, 1, axis=0))


def _advanced(state: _State, with_rate: Array, rate: Moments, update: Update) -> _State:
    push = push_count if state.counts.ndim == 1 else jax.vmap(push_count)
    return _State(*push(state.counts, state.covariance, with_rate, update), update.rate, rate.variance * update.link)


def _hidden(state: _State) -> Hidden:
    """Only κ looks back at λ, and it never comes with further lags. With those, λ is left uncorrelated."""
    link = state.rate_with_count[..., None] * jnp.ones_like(state.counts) * (state.counts.shape[-1] == 1)
    last_row = jnp.concatenate([link, state.rate.variance[..., None]], axis=-1)
    rows = jnp.concatenate([state.covariance, link[..., None]], axis=-1), last_row[..., None, :]
    return Hidden(jnp.concatenate([state.counts, state.rate.mean[..., None]], axis=-1), jnp.concatenate(rows, axis=-2))
