"""Any model of series as a NumPyro distribution."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from jaxur.data import Calendar, Panel, as_panel
from jaxur.errors import InputError, whole_number
from jaxur.inference.problem import find_parameter, prepare, require_model, with_inputs
from jaxur.model import JointModel, Model, Series
from jaxur.numerics.special import as_floats


class SeriesDistribution(Distribution):
    """An event is a whole series, in which NaN is missing. Build one with `jaxur.distribution`."""

    pytree_data_fields = ("constants", "paths", "series")
    pytree_aux_fields = ("model",)

    def __init__(self, model: Model, constants: dict[str, Array], paths: dict[str, Array], series: Series) -> None:
        self.model, self.constants, self.paths, self.series = model, constants, paths, series
        rows = max(len(array) for array in jax.tree.leaves(series))
        shapes = [
            (rows,) if rows > 1 else (),
            *(x.shape for x in constants.values()),
            *(x.shape[:-1] for x in paths.values()),
        ]
        super().__init__(jnp.broadcast_shapes(*shapes), series.values.shape[1:], validate_args=False)

    @property
    def support(self) -> Any:
        return constraints.independent(constraints.nonnegative_integer if self.model.counts else constraints.real, 1)

    def log_prob(self, value: ArrayLike) -> Array:
        value = as_floats(value, *self.constants.values(), *self.paths.values())[0]
        if value.shape[-1:] != self.event_shape:
            raise InputError(
                f"The distribution has {self.event_shape[0]} periods, but the value has the shape {value.shape}."
            )
        shape = jnp.broadcast_shapes(self.batch_shape, value.shape[:-1])
        values = jnp.broadcast_to(value, shape + self.event_shape).reshape(-1, *self.event_shape)
        return self._each(
            lambda y, params, series: self.model.log_likelihood(params, series._replace(values=y)), values, shape
        )

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        shape = (*sample_shape, *self.batch_shape)
        return self._each(
            lambda *one: self.model.simulate(*one).reported, jax.random.split(key, math.prod(shape)), shape
        )

    def _each(self, function: Callable[..., Array], items: Array, shape: tuple[int, ...]) -> Array:
        dtype = jnp.result_type(float, *self.constants.values(), *self.paths.values())
        dtype = items.dtype if jnp.issubdtype(items.dtype, jnp.floating) else dtype

        def flat(array: Any, kept: int) -> Array:
            inner = array.shape[array.ndim - kept :]
            return jnp.broadcast_to(jnp.asarray(array, dtype), shape + inner).reshape(-1, *inner)

        params = {name: flat(x, 0) for name, x in self.constants.items()} | {
            name: flat(x, 1) for name, x in self.paths.items()
        }
        series = jax.tree.map(lambda array: flat(array if len(array) > 1 else array[0], array.ndim - 1), self.series)
        results = jax.vmap(function)(items, params, series)
        return results.reshape(shape + results.shape[1:])


def distribution(
    model: Model,
    params: Mapping[str, ArrayLike],
    *,
    length: int | None = None,
    like: Any = None,
    paths: Mapping[str, ArrayLike] | None = None,
    covariates: Mapping[str, Any] | None = None,
    max_count: int | None = None,
) -> Distribution:
    """The law of a series of `length` periods, or of those in the panel `like`, with its calendar and covariates.

    The shapes of `params` give the batch shape. Parameters that change over time go in `paths`, with time as their
    last axis. A model that sums over hidden counts does so up to `max_count`, which `like` can suggest.
    If the series depend on each other, an event holds them all, and a parameter has one value or one a series.
    """
    require_model(model)
    if like is None:
        calendar = Calendar.numbered(whole_number("length", length))
        names = model.series_names(None) if isinstance(model, JointModel) else [0]
        like = Panel(np.full((len(names), len(calendar)), np.nan), names, calendar)
    constants, varying = ({name: as_floats(x)[0] for name, x in dict(given or {}).items()} for given in (params, paths))
    panel = as_panel(like).with_covariates(covariates)
    if isinstance(model, JointModel):
        return model.joint_distribution(constants, varying, panel)
    stand_ins = {name: np.ones((1, 1)) for name in (*constants, *varying) if find_parameter(model, name)}
    series = prepare(model, with_inputs(model, panel, stand_ins))
    if absent := [parameter.name for parameter in model.parameters() if parameter.name not in stand_ins]:
        raise InputError(f"The distribution of {type(model).__name__} also needs a value for {', '.join(absent)}.")
    if wrong := [name for name, path in varying.items() if path.shape[-1:] != (len(panel.calendar),)]:
        raise InputError(f"The path of {wrong[0]} needs a last axis of {len(panel.calendar)} periods.")
    if model.counts and model.grid_sizes() != (0,):
        if max_count is None and np.isnan(panel.values).all():
            raise InputError(f"{type(model).__name__} sums over hidden counts: say how far with max_count=.")
        model = model.on_grid(int(2 * model.needed_grid(series).max() if max_count is None else max_count + 1))
    return SeriesDistribution(model.structure(), constants, varying, series)
