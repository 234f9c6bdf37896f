"""Draw series from a model."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.data import Calendar, Panel
from jaxur.engine.chunks import map_chunks
from jaxur.engine.keys import key_at, key_data
from jaxur.errors import InputError, JaxurWarning, whole_number
from jaxur.model import Model, Params, Paths, Series
from jaxur.workflows.problem import find_parameter, prepare, require_model, require_within, with_inputs
from jaxur.workflows.saving import Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation(Saveable):
    """`reported` and `true` are floating-point arrays (replicate, time). `panel` has the reports, ready to fit."""

    reported: np.ndarray
    true: np.ndarray
    panel: Panel

    def to_frame(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self.panel.names, self.panel.times])
        return pd.DataFrame({"reported": self.reported.ravel(), "true": self.true.ravel()}, index).reset_index()

    def plot(self) -> "Figure":
        from jaxur.plotting.series import plot_simulation

        return plot_simulation(self)

    def __repr__(self) -> str:
        return f"Simulation({self.panel.describe()})"


def simulate(
    model: Model,
    params: Mapping[str, Any] | pd.DataFrame | pd.Series,
    *,
    length: int | None = None,
    replicates: int | None = None,
    seed: int = 0,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    calendar: Calendar | None = None,
) -> Simulation:
    """Simulate `replicates` series of `length` periods, or over a `calendar` of dates.

    Each entry of `params` is one value, one a replicate (such as a column of `fit.estimates`) or a path. A replicate
    depends on the seed and its own position alone, so asking for more of them leaves the first ones as they were.
    """
    require_model(model)
    if calendar is None:
        calendar = Calendar.numbered(whole_number("length", length))
    elif length not in (None, len(calendar)):
        raise InputError(f"length is {length}, but the calendar has {len(calendar)} periods. Give one of the two.")
    names = params.index if isinstance(params, pd.DataFrame) and replicates in (None, len(params)) else None
    replicates = (
        len(names) if names is not None else whole_number("replicates", 1 if replicates is None else replicates)
    )
    blank = Panel(np.full((replicates, len(calendar)), np.nan), names, calendar, covariates)
    if isinstance(params, pd.DataFrame):
        params = {str(name): column.to_numpy()[:, None] for name, column in params.items()}
    paths = draw_paths(model, dict(params), blank, seed, np.arange(replicates))
    if exploded := int((~np.isfinite(paths.true)).any(axis=1).sum()):
        message = f"{exploded} of {replicates} replicates grew beyond any number, and are NaN from then on."
        warnings.warn(message, JaxurWarning, stacklevel=2)
    return Simulation(paths.reported, paths.true, blank.with_values(paths.reported.copy()))


def draw_paths(model: Model, params: dict[str, Any], blank: Panel, seed: int, indices: np.ndarray) -> Paths:
    """One path for each series of `blank`, from the random stream that its entry in `indices` picks."""
    values = {}
    for name, value in params.items():
        parameter = find_parameter(model, name)
        aligned = blank.align(value, f"The parameter {name}")
        require_within(model, parameter, aligned)
        values[name] = aligned[:, 0] if aligned.shape[1] == 1 else aligned
    inputs = {given.parameter.name for given in model.inputs()} & values.keys()
    series = prepare(model, with_inputs(model, blank, {name: blank.align(params[name], name) for name in inputs}))
    if absent := [parameter.name for parameter in model.parameters() if parameter.name not in values]:
        raise InputError(f"To simulate, {type(model).__name__} also needs a value for {', '.join(absent)}.")
    model.check(series.known | {name: x.reshape(len(x), -1) for name, x in values.items()})
    arguments = key_data(seed), indices, values, series
    return map_chunks(_draw, (model.structure(),), arguments, chunk_size=64 if len(indices) > 16 else 4)


def _draw(model: Model, seed: Array, index: Array, params: Params, series: Series) -> Paths:
    return jax.tree.map(lambda path: path.astype(float), model.simulate(key_at(seed, index), params, series))
