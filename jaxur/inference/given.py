"""Check the values that a user gives for a model's inputs and parameters, and attach them to a panel."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxur.data import Calendar, Panel
from jaxur.errors import InputError
from jaxur.model import Binds, HasInputs, Input, Model, Parameter, Series, ask

# Where only the shape of an input's path is kept, this level is small enough to leave its peak in range.
ANY_LEVEL = 1e-3


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(
            f"The first argument must be a model of series, such as jaxur.EndemicEpidemic(reporting=0.25); it is "
            f"{getattr(model, '__name__', type(model).__name__)}. Models of triangles go to jaxur.nowcast."
        )


def inputs_of(model: Model) -> tuple[Input, ...]:
    return ask(model, HasInputs).inputs()


def placed_on(calendar: Calendar, model: Model) -> Model:
    return model.on_calendar(calendar) if isinstance(model, Binds) else model


def with_inputs(
    model: Model, panel: Panel, overrides: Mapping[str, np.ndarray], levels: Mapping[str, float] | None = None
) -> Panel:
    """The panel with each of the model's inputs as a covariate. Without a value, a covariate of that name serves.

    An input in `levels` is to be a parameter. It needs no value, and of a path only the shape is kept.
    """
    for parameter, value, reason in inputs_of(model):
        value = overrides.get(parameter.name, panel.covariates.get(parameter.name) if value is None else value)
        level = (levels or {}).get(parameter.name)
        if value is None and level is None:
            raise InputError(reason)
        values = panel.align(level if value is None else value, parameter.name)
        if np.isnan(values).any():
            row, period = np.argwhere(np.isnan(values))[0]
            place = f"series {str(panel.names[row])!r} at {panel.calendar.name(int(period))}"
            raise InputError(f"{parameter.name} is missing for {place}. Give a value for every series and period.")
        require_within(model, parameter, values)
        panel = panel.with_covariates({parameter.name: values if level is None else at_level(values, level)})
    return panel


def at_level(path: np.ndarray, level: Any) -> np.ndarray:
    """An input that changes over time keeps its shape, and has its mean moved to `level`. It stays a probability."""
    if (path == path[:, :1]).all():
        return np.reshape(level, (-1, 1))
    return np.minimum(level * path / path.mean(axis=1, keepdims=True), 1.0)


def prepare(model: Model, panel: Panel, horizon: int = 0) -> Series:
    series = model.prepare(panel, horizon)
    inputs = {given.parameter.name: panel.covariates[given.parameter.name] for given in inputs_of(model)}
    return series._replace(known=series.known | inputs)


def find_parameter(model: Model, name: str) -> Parameter:
    parameters = {
        parameter.name: parameter
        for parameter in (*model.parameters(), *(given.parameter for given in inputs_of(model)))
    }
    if name not in parameters:
        raise InputError(f"{type(model).__name__} has no parameter {name!r}. It has {', '.join(parameters)}.")
    return parameters[name]


def require_within(model: Model, parameter: Parameter, values: np.ndarray) -> None:
    """An input, such as the reporting probability, may not equal its lower bound."""
    open_below = parameter not in model.parameters() or parameter.log_scale
    above = values > parameter.lower if open_below else values >= parameter.lower
    if (wrong := ~(np.isfinite(values) & above & (values <= parameter.upper))).any():
        interval = f"{'(' if open_below else '['}{parameter.lower:g}, {parameter.upper:g}]"
        raise InputError(f"{parameter.name} is {values[wrong][0]:g}, but must be a finite number in {interval}.")


def per_series(model: Model, panel: Panel, name: str, value: Any) -> np.ndarray:
    parameter = find_parameter(model, name)
    if isinstance(value, list | tuple | np.ndarray) and np.shape(value) == (len(panel),):
        value = np.reshape(value, (-1, 1))
    values = panel.align(value, f"The value of {name}")
    if values.shape[1] > 1:
        raise InputError(f"{name} takes one value or one a series here, not a path.")
    require_within(model, parameter, values)
    return values[:, 0]
