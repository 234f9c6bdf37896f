"""The conditional filter for regions that infect each other.

    X_it | past ~ NB(λ_it, ψ_i)     λ_t = ν_t + A_t Σ_d w_d X_{t-d} + κ λ_{t-1}     Y_it | X_it ~ Binomial(X_it, π_it)

A_t = diag(φ_t) + diag(η_t) W. Each region is updated by its own report, and the regions' errors are taken to be
independent. With every case reported there are no errors, and the likelihood is exact.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxur.coupled.weights import Weights
from jaxur.numerics import negbin_log_density
from jaxur.numerics.backend import scan
from jaxur.numerics.conditional import Moments, Update, bounded, condition, push_count
from jaxur.numerics.special import as_floats

# Over a long gap an explosive model would overflow, and its NaN would reach the gradient.
_LARGEST = Moments(1e14, 1e30)


class Rates(NamedTuple):
    """Each is an array (region,), or (time, region) if it changes."""

    nu: Any
    phi: Any
    eta: Any
    kappa: Any
    psi: Any
    reporting: Any


class Start(NamedTuple):
    """λ is `level` up to and in the `period` where a region starts, and so are the counts before the first."""

    level: Any
    period: Any


class Process(NamedTuple):
    """All but the counts. `lags` (region, lag) holds the serial interval w, which is 1 where κ is used."""

    rates: Rates
    weights: Weights
    lags: Any
    start: Start


class State(NamedTuple):
    """The moments of the latest true `counts`, newest first, and of the latest λ, given the reports so far."""

    counts: Any
    covariance: Any
    rate: Moments
    rate_with_count: Any

    def joint_covariance(self) -> Array:
        """Of each region's counts and then λ. Only κ looks back at λ, so one count's covariance with it is enough."""
        matrices = jnp.pad(self.covariance, ((0, 0), (0, 1), (0, 1))).at[:, -1, -1].set(self.rate.variance)
        link = self.rate_with_count * (self.counts.shape[-1] == 1)
        return matrices.at[:, 0, -1].set(link).at[:, -1, 0].set(link)


class Period(NamedTuple):
    """The report is NB(`mean`, `psi`) given the earlier ones, and so are `rate`, `infectious` and `imported`."""

    mean: Any
    psi: Any
    rate: Moments
    infectious: Moments
    imported: Moments
    state: State


def log_likelihood(
    counts: Float[ArrayLike, "region time"],
    *,
    nu: ArrayLike,
    phi: ArrayLike,
    eta: ArrayLike,
    weights: Float[ArrayLike, "region region"],
    kappa: ArrayLike,
    psi: ArrayLike,
    reporting: ArrayLike,
    lambda1: ArrayLike | None = None,
    serial_interval: ArrayLike | None = None,
) -> Float[Array, ""]:
    """The log-likelihood of all regions' reports, in which NaN is a missing count.

    The rate from region j to region i is eta[i]·weights[i, j], plus phi[i] if they are the same. A parameter is a
    scalar, one value a region, or an array (region or 1, time). Without `lambda1` the likelihood is conditional on the
    first period, or on as many as `serial_interval` has weights. That takes the place of κ, which must then be 0.
    """
    y, matrix, lags, *values = as_floats(
        counts, weights, [1.0] if serial_interval is None else serial_interval, nu, phi, eta, kappa, psi, reporting
    )
    if y.ndim != 2 or matrix.shape != (len(y), len(y)):
        raise ValueError(f"counts has shape {y.shape} and weights {matrix.shape}: give (region, time) and a square")
    rates = Rates(*(_time_major(name, value, y.shape) for name, value in zip(Rates._fields, values, strict=True)))
    given = len(lags) if lambda1 is None else 0
    level = opening_level(y.T / rates.reporting, given) if given else jnp.asarray(lambda1, y.dtype)
    start = Start(jnp.broadcast_to(level, len(y)), jnp.zeros(len(y), int))
    periods = run_filter(y.T, Process(rates, Weights.of(matrix), jnp.tile(lags, (len(y), 1)), start))
    return log_densities(y.T, periods.mean, periods.psi)[given:].sum()


def opening_level(scaled: Float[Array, "time ..."], periods: int) -> Array:
    """A level for λ where the likelihood is conditional on the first counts: their mean, over π, and half a case."""
    used = ~jnp.isnan(scaled) & (jnp.cumsum(~jnp.isnan(scaled), axis=0) <= periods)
    return jax.lax.stop_gradient(jnp.where(used, scaled, 0.0).sum(axis=0) / jnp.maximum(used.sum(axis=0), 1) + 0.5)


def log_densities(counts: Array, mean: Array, psi: Array) -> Array:
    seen = ~jnp.isnan(counts)
    return jnp.where(seen, negbin_log_density(*(jnp.where(seen, x, 1.0) for x in (counts, mean, psi))), 0.0)


def run_filter(counts: Float[Array, "time ..."], process: Process, outside: Moments | None = None) -> Period:
    """Every period's `Period`. `outside` (time, ...) is added to what the weights import.

    If the weights have no `others`, nothing but that links the regions, and the arrays may be those of a single one.
    """
    rates, weights, lags, start = process
    paths = {name: rate for name, rate in rates._asdict().items() if rate.ndim == counts.ndim}

    squared = None if weights.others is None else weights.squared()

    # Storing each step's intermediate values for the gradient costs more than computing them again.
    @functools.partial(jax.checkpoint, prevent_cse=False, policy=jax.checkpoint_policies.dots_saveable)
    def step(state: State, period: tuple[Array, Array, dict[str, Array], Moments | None]) -> tuple[State, Period]:
        t, y, now, added = period
        nu, phi, eta, kappa, psi, reporting = rates._replace(**now)
        own, with_infectious = phi + eta * weights.own, (state.covariance * lags[..., None, :]).sum(axis=-1)
        infectious = Moments((state.counts * lags).sum(axis=-1), (with_infectious * lags).sum(axis=-1))
        imported = (
            _zeros(y)
            if squared is None
            else Moments(weights.spread(infectious.mean), squared.spread(infectious.variance))
        )
        imported = imported if added is None else jax.tree.map(jnp.add, imported, added)
        mean = nu + own * infectious.mean + eta * imported.mean + kappa * state.rate.mean
        variance = own**2 * infectious.variance + eta**2 * imported.variance
        variance += kappa * (kappa * state.rate.variance + 2 * own * state.rate_with_count)
        running = t > start.period
        rate = bounded(jnp.where(running, mean, start.level), jnp.where(running, variance, 0.0))
        rate = jax.tree.map(jnp.minimum, rate, _LARGEST)
        update = condition(rate, y, reporting, psi)
        state = _advanced(state, (running * own)[..., None] * with_infectious, rate, update)
        return state, Period(update.mean, update.psi, rate, infectious, imported, state)

    return scan(step, first_state(start.level, lags), (jnp.arange(len(counts)), counts, paths, outside))[1]


def first_state(level: Array, lags: Array) -> State:
    covariance = jnp.zeros((*lags.shape, lags.shape[-1]), level.dtype)
    counts = jnp.broadcast_to(level[..., None], lags.shape)
    return State(counts, covariance, Moments(level, jnp.zeros_like(level)), jnp.zeros_like(level))


def _advanced(state: State, with_rate: Array, rate: Moments, update: Update) -> State:
    push = push_count if state.counts.ndim == 1 else jax.vmap(push_count)
    return State(*push(state.counts, state.covariance, with_rate, update), update.rate, rate.variance * update.link)


def _zeros(like: Array) -> Moments:
    return Moments(jnp.zeros_like(like), jnp.zeros_like(like))


def _time_major(name: str, value: Array, shape: tuple[int, ...]) -> Array:
    if value.shape not in ((), shape[:1], shape, (1, shape[1]), (shape[0], 1)):
        raise ValueError(f"{name} has shape {value.shape}: give one value, {shape[0]} (one a region), or {shape}")
    return jnp.broadcast_to(value, shape).T if value.ndim == 2 else jnp.broadcast_to(value, shape[:1])
