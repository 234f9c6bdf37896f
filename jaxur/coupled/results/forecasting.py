"""Joint draws of the periods to come.

Three things make the regions move together: the uncertain parameters, the hidden cases that feed several of them, and a
shock that they share in each period, whose size the residuals give.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.coupled.fitting.structure import Data, Structure
from jaxur.coupled.fitting.system import System
from jaxur.coupled.kernels.process import Hidden, Rates, Start
from jaxur.coupled.kernels.simulation import unfold
from jaxur.coupled.results.outputs import OneStep, one_step
from jaxur.coupled.results.shocks import Shocks, shocks_of
from jaxur.data.walk import continued
from jaxur.engine.running.keys import Stream, key_at, key_data
from jaxur.engine.running.programs import from_host
from jaxur.engine.running.threads import in_parallel
from jaxur.model import Params, Paths
from jaxur.numerics.inversion import gamma_from, poisson_from, uniforms
from jaxur.numerics.linear import cholesky
from jaxur.results.forecast import Forecast
from jaxur.results.forecasting import checked


class Ahead(NamedTuple):
    """The walks' scales by formula, a random stream for each region's walks, and what the residuals foretell.

    `ranks` is the order in which the regions take their other random numbers.
    """

    walk_sds: dict[str, Any]
    walk_streams: Any
    shocks: Shocks
    ranks: Any


def draw_forecast(
    system: System,
    values: np.ndarray,
    scales: Mapping[str, np.ndarray],
    shown: np.ndarray,
    usable: np.ndarray,
    horizon: int,
    draws: int,
    seed: int,
    covariates: Mapping[str, Any] | None,
    residual_shocks: bool,
) -> Forecast:
    """For the regions `shown`. The draws are shared evenly among `values`, for each of which `scales` has an entry."""
    future, found = system.problem.extend(horizon, covariates), np.full((2, draws, len(shown), horizon), np.nan)
    if usable.any():
        data, each = system.arrays(future, horizon), -(-draws // len(values))
        step = OneStep(*(x[0] for x in one_step(system, np.median(values, axis=0)[None])))
        shocks = shocks_of(step, system.problem.panel.values, system.problem.panel.calendar.unit, horizon)
        if not residual_shocks:
            shocks = Shocks(0.0, np.ones_like(shocks.tilt))
        entropy = key_data(seed, Stream.FORECAST)[0]
        streams = system.ranks * system.own_walks

        def at(index: int) -> np.ndarray:
            walk_sds = {name: scales[f"{name}.walk_sd"][index] for name in system.structure.walks}
            arrays = values[index], data, Ahead(walk_sds, streams, shocks, system.ranks), entropy, index
            return np.array(from_host(_draw, 3)(system.structure, horizon, each, *arrays))[:, :, shown]

        found = np.stack(list(in_parallel(at, range(len(values)))), axis=2).reshape(2, -1, len(shown), horizon)
        found = np.where(usable[:, None], found[:, :draws], np.nan)
    times = future.panel.times[system.periods :]
    return checked(Forecast(found[0], found[1], times, system.problem.panel.take(shown)), usable)


def _draw(
    structure: Structure, horizon: int, draws: int, values: Array, data: Data, ahead: Ahead, seed: Array, index: Array
) -> Paths:
    """Arrays (draw, region, horizon) at these values."""
    walk_key, state_key, path_key = jax.random.split(key_at(seed, index), 3)
    params, origin = structure.all_params(values, data), data.series.known["periods"][0, 0]
    past = structure.process(params, data)
    hidden = jax.tree.map(lambda path: path[origin - 1], structure.filter(data, past).hidden)

    def one(walk_key: PRNGKeyArray, seed: Array, state: Array) -> Paths:
        walks = _walks_ahead(walk_key, params, ahead, origin, horizon)
        rates = structure.process(params | walks, data).rates if walks else past.rates
        coming = {name: jax.lax.dynamic_slice_in_dim(path, origin, horizon) for name, path in rates.paths().items()}
        future = past._replace(rates=rates._replace(**coming), start=Start(0.0, -1))
        return unfold(lambda *period: _period(seed, ahead, *period), future, state[:, :-1], state[:, -1], horizon)

    states = _states(state_key, _reordered(hidden, jnp.argsort(ahead.ranks)), draws)[:, ahead.ranks]
    seeds = jax.random.bits(path_key, (draws,), jnp.uint64)
    return jax.vmap(one)(jax.random.split(walk_key, draws), seeds, states)


def _walks_ahead(key: PRNGKeyArray, params: Params, ahead: Ahead, origin: Array, horizon: int) -> Params:
    walks, by_region = {}, jax.vmap(continued, (0, 0, None, None))
    for number, (name, sd) in enumerate(ahead.walk_sds.items()):
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(key, number), ahead.walk_streams)
        noise = jax.vmap(lambda key: jax.random.normal(key, (horizon,)))(keys)
        walks[f"{name}.walk"] = by_region(noise, params[f"{name}.walk"], sd, origin)
    return walks


def _reordered(hidden: Hidden, order: Array) -> Hidden:
    """The covariance has a block for each region, or one for all of them."""
    blocks, size = hidden.covariance.shape[:2]
    entries = jnp.arange(blocks * size).reshape(hidden.means.shape)[order].reshape(blocks, size)
    block, place = jnp.divmod(entries, size)
    covariance = hidden.covariance[block[:, :, None], place[:, :, None], place[:, None]]
    return hidden._replace(means=hidden.means[order], covariance=covariance)


def _states(key: PRNGKeyArray, hidden: Hidden, draws: int) -> Array:
    """(draw, region, entry), with the means and covariances of `hidden`. They are lognormal, so as to be positive."""
    means = hidden.means.clip(1e-12).reshape(hidden.covariance.shape[:2])
    logs = jnp.log1p((hidden.covariance / (means[:, :, None] * means[:, None])).clip(-0.5))
    # The logarithms' matrix may fall short of being positive definite. Its entries off the diagonal then shrink.
    diagonal = jnp.eye(means.shape[1]) * (logs.clip(0) + 1e-14)
    root = jnp.sqrt(diagonal)
    for share in 0.5, 0.9, 0.9999:
        found = cholesky(share * logs + (1 - share) * diagonal)
        root = jnp.where(jnp.isfinite(found).all(axis=(1, 2), keepdims=True), found, root)
    moves = jnp.einsum("gij,dgj->dgi", root, jax.random.normal(key, (draws, *means.shape), means.dtype))
    return (means * jnp.exp(moves - (root**2).sum(axis=-1) / 2)).reshape(draws, *hidden.means.shape)


def _period(seed: Array, ahead: Ahead, t: Array, rate: Array, now: Rates) -> Paths:
    """The shared shock supplies a region's overdispersion as far as it reaches, and changes no mean or variance."""
    once = jax.lax.optimization_barrier  # or the compiler repeats a draw for each of its uses
    shocks, places = ahead.shocks, jnp.append(ahead.ranks, len(rate))
    *three, for_reported, for_missed = once(uniforms(seed, t, 5, places.shape, places))
    shock, rate = shocks.variance, rate * shocks.tilt[t]
    common = jnp.minimum(now.psi, shock)
    factors = once(gamma_from(three, jnp.append((now.psi - common) / (1 + common), shock)))
    exposure = jnp.sqrt(common / jnp.maximum(shock, 1e-12))
    intensity, reporting = rate * factors[:-1] * (1 + exposure * (factors[-1] - 1)), jnp.minimum(now.reporting, 1.0)
    means = jnp.stack([intensity * reporting, intensity * (1 - reporting)])
    reported, missed = once(poisson_from(jnp.stack([for_reported, for_missed])[:, :-1], means))
    return Paths(reported, reported + missed)
