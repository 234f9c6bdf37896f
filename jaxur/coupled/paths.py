"""The programs behind the results. Each takes the regions' values (region, column), and works on all of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxur.coupled.filtering import Process, Rates, Start, run_filter
from jaxur.coupled.simulation import draw_states, simulate, simulate_afresh
from jaxur.coupled.smoothing import smooth_unreported
from jaxur.coupled.structure import Data, Structure
from jaxur.data.walk import continued
from jaxur.engine.keys import key_at
from jaxur.model import Paths
from jaxur.numerics.conditional import Moments


class OneStep(NamedTuple):
    """Arrays (region, time), given the earlier reports: the report's moments, and λ and its parts for that period."""

    mean: Any
    variance: Any
    rate: Any
    endemic: Any
    local: Any
    imported: Any


def process_of(structure: Structure, values: Array, data: Data) -> Process:
    return structure.process(structure.all_params(values, data), data)


def one_step(structure: Structure, values: Array, data: Data) -> OneStep:
    process, counts = process_of(structure, values, data), data.series.values.T
    periods, rates = run_filter(counts, process), process.rates
    local = (rates.phi + rates.eta * process.weights.own) * periods.infectious.mean
    variance = periods.mean * (1 + periods.psi * periods.mean)
    parts = periods.mean, variance, periods.rate.mean, rates.nu, local, rates.eta * periods.imported.mean
    return OneStep(*(jnp.broadcast_to(part, counts.shape).T for part in parts))


def unreported(structure: Structure, values: Array, data: Data) -> Moments:
    process, counts = process_of(structure, values, data), data.series.values.T
    return Moments(*(moment.T for moment in smooth_unreported(counts, process, run_filter(counts, process))))


def replicate(structure: Structure, values: Array, data: Data, seed: Array, index: Array) -> Array:
    """New reports (region, time), from the level at which the real ones start."""
    process = process_of(structure, values, data)
    return simulate_afresh(key_at(seed, index), process, data.series.values.shape[1], process.start.level).reported


class Ahead(NamedTuple):
    """What a forecast needs besides the values: the walks' scales by formula, a random stream for each region's walks,
    and the variance of the shock that the regions share."""

    walk_sds: dict[str, Any]
    walk_streams: Any
    shock: Any


def forecast(
    structure: Structure, horizon: int, draws: int, values: Array, data: Data, ahead: Ahead, seed: Array, index: Array
) -> Paths:
    """Joint `draws` (draw, region, horizon) at these values."""
    walk_key, state_key, path_key = jax.random.split(key_at(seed, index), 3)
    params, origin = structure.all_params(values, data), data.series.known["periods"][0, 0]
    past = structure.process(params, data)
    state = jax.tree.map(lambda path: path[origin - 1], run_filter(data.series.values.T, past).state)

    def one(walk_key: Array, path_key: Array, counts: Array, rate: Array) -> Paths:
        walks = {}
        for number, (name, sd) in enumerate(ahead.walk_sds.items()):
            keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(walk_key, number), ahead.walk_streams)
            extended = jax.vmap(continued, (0, 0, None, None, None))
            walks[f"{name}.walk"] = extended(keys, params[f"{name}.walk"], sd, origin, horizon)
        rates = structure.process(params | walks, data).rates if walks else past.rates
        coming = Rates(*(jax.lax.dynamic_slice_in_dim(x, origin, horizon) if x.ndim == 2 else x for x in rates))
        return simulate(
            path_key, past._replace(rates=coming, start=Start(rate, -1)), counts, rate, horizon, ahead.shock
        )

    keys = jax.random.split(walk_key, draws), jax.random.split(path_key, draws)
    return jax.vmap(one)(*keys, *draw_states(state_key, state, draws))
