"""A coupled model at parameters that a user gives: for simulations, studies and NumPyro."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxur.coupled.fitting.structure import Data, Structure
from jaxur.coupled.fitting.system import Regional, arrays_of
from jaxur.coupled.kernels.simulation import simulate
from jaxur.coupled.results.spectrum import Generations
from jaxur.data import Panel
from jaxur.engine.running.keys import key_at, key_data
from jaxur.engine.running.programs import from_host
from jaxur.errors import InputError
from jaxur.inference.given import find_parameter, prepare, require_within, with_inputs
from jaxur.model import Model, Parameter, Params, Paths, ask

_FIRST_LEVEL = Parameter("lambda1", 0)


def draw(model: Model, params: Mapping[str, Any], blank: Panel, seed: int, replicate: int) -> Paths:
    values, data = _bound(model, params, blank)
    streams = np.arange(len(blank)) * (ask(model, Regional).pooling == "none")
    return _draw(ask(model, Regional).shape, values, data, key_data(seed)[0], replicate, streams)


def true_values(model: Model, params: Mapping[str, float], blank: Panel) -> dict[str, float]:
    if ask(model, Regional).shape.walks:
        return dict(params)
    process = from_host(Structure.process, 1)(ask(model, Regional).shape, *_bound(model, params, blank))
    r_eff = Generations.of(process).dominant()[0]
    return ({"r_eff": r_eff.item()} if r_eff.size == 1 else {}) | dict(params)


def arrays_for(model: Model, names: Any, panel: Panel, inputs: Mapping[str, np.ndarray], levels: Any = None) -> Data:
    """The panel's arrays, if `names` are all the parameters that the model needs."""
    for name in set(names) - {_FIRST_LEVEL.name} - {f"{name}.walk" for name in ask(model, Regional).shape.walks}:
        find_parameter(model, name)
    if absent := [parameter.name for parameter in model.parameters() if parameter.name not in (*names, "lambda1")]:
        raise InputError(f"{type(model).__name__} also needs a value for {', '.join(absent)}.")
    series, length = prepare(model, with_inputs(model, panel, inputs, levels)), len(panel.calendar)
    return arrays_of(ask(model, Regional).shape, series, ask(model, Regional).network(panel.names), length, length)


def by_region(params: Params, regions: int) -> Params:
    """From arrays (region or 1, time or 1) to a row a region, without a time axis for constants."""
    full = {name: x.__array_namespace__().broadcast_to(x, (regions, x.shape[1])) for name, x in params.items()}
    return {name: x[:, 0] if x.shape[1] == 1 else x for name, x in full.items()}


def _bound(model: Model, params: Mapping[str, Any], blank: Panel) -> tuple[Params, Data]:
    values: dict[str, Any] = {name: blank.align(value, f"The parameter {name}") for name, value in params.items()}
    for name, aligned in values.items():
        if name == _FIRST_LEVEL.name:
            if not (np.isfinite(aligned) & (aligned >= 0)).all():
                raise InputError(f"lambda1 is {aligned.min():g}, but must be a finite number of 0 or more.")
        elif not name.endswith(".walk"):
            require_within(model, find_parameter(model, name), aligned)
        if (name == "decay" and np.ptp(aligned) > 0) or (name in ("lambda1", "serial_mean") and aligned.shape[1] > 1):
            raise InputError(f"{name} cannot change over time{' or between series' * (name == 'decay')}.")
    inputs = {name: values.pop(name) for name in ("reporting",) if name in values}
    return by_region(values, len(blank)), arrays_for(model, values, blank, inputs)


def draw_replicate(structure: Structure, values: Array, data: Data, seed: Array, index: Array, ranks: Array) -> Array:
    """New reports (region, time) at a fit's values, from the level at which the real ones start."""
    process = structure.process_at(values, data)
    return simulate(key_at(seed, index), process, data.series.values.shape[1], process.start.level, ranks).reported


def _draw_paths(structure: Structure, params: Params, data: Data, seed: Array, index: Array, streams: Array) -> Paths:
    """Regions with the same entry in `streams` share their walks."""
    key, length = key_at(seed, index), data.series.values.shape[1]
    for name, walk in structure.walks.items():
        key, walk_key = jax.random.split(key)
        keys = jax.vmap(jax.random.fold_in, (None, 0))(walk_key, streams)
        params = {f"{name}.walk": jax.vmap(walk.draw, (0, 0, None))(keys, params[f"{name}.walk_sd"], length)} | params
    return simulate(key, structure.process(params, data), length, params.get("lambda1"))


_draw = from_host(_draw_paths, 1)
