"""Draw paths from a model at given parameters."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxur.data import Panel
from jaxur.engine.running.chunks import map_chunks
from jaxur.engine.running.keys import key_at, key_data
from jaxur.engine.running.resident import on_host
from jaxur.errors import InputError
from jaxur.inference.given import find_parameter, inputs_of, placed_on, prepare, require_within, with_inputs
from jaxur.model import HasInputs, JointLaw, JointModel, Model, Params, Paths, Series, Simulates, ask
from jaxur.model.arrays import SeveralPaths


def draw_paths(
    model: Model, params: dict[str, Any], blank: Panel, seed: int, indices: np.ndarray, keep: bool = False
) -> Paths:
    """One path for each series of `blank`, from the random stream that its entry in `indices` picks.

    Paths to `keep` stay on the device.
    """
    if isinstance(model, JointModel):
        return ask(model, JointLaw).draw_jointly(params, blank, seed)
    ask(model, Simulates)
    model, values = placed_on(blank.calendar, model), {}
    for name, value in params.items():
        parameter = find_parameter(model, name)
        aligned = blank.align(value, f"The parameter {name}")
        require_within(model, parameter, aligned)
        values[name] = aligned[:, 0] if aligned.shape[1] == 1 else aligned
    inputs = {given.parameter.name for given in inputs_of(model)} & values.keys()
    series = prepare(model, with_inputs(model, blank, {name: blank.align(params[name], name) for name in inputs}))
    if absent := [parameter.name for parameter in model.parameters() if parameter.name not in values]:
        raise InputError(f"To simulate, {type(model).__name__} also needs a value for {', '.join(absent)}.")
    ask(model, HasInputs).check(
        series.designs | series.known | {name: x.reshape(len(x), -1) for name, x in values.items()}
    )
    arguments = key_data(seed), indices, values, series
    return map_chunks(_draw, (model.structure(),), arguments, chunk_size=64 if len(indices) > 16 else 4, keep=keep)


def with_other_paths(blank: Panel, paths: Paths | SeveralPaths) -> Panel:
    return blank.with_covariates(on_host(paths.others)) if isinstance(paths, SeveralPaths) else blank


def _draw(model: Model, seed: Array, index: Array, params: Params, series: Series) -> Paths:
    return jax.tree.map(
        lambda path: path.astype(float), ask(model, Simulates).simulate(key_at(seed, index), params, series)
    )
