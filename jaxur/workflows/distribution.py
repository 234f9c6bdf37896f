"""Any model of series as a NumPyro distribution."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution
from numpyro.distributions.util import validate_sample

from jaxur.data import Calendar, Panel, as_panel
from jaxur.data.screening import screened
from jaxur.errors import InputError, whole_number
from jaxur.inference.given import ANY_LEVEL, find_parameter, placed_on, prepare, require_model, with_inputs
from jaxur.inference.patterns import require_given_at_most_one
from jaxur.inference.validation import Checked, or_impossible, ranges_of, report_support, stacks_in_scan
from jaxur.model import HasInputs, HasLikelihood, JointLaw, JointModel, Model, OnGrid, Params, Series, Simulates, ask
from jaxur.numerics.backend import usual_promotion
from jaxur.numerics.special import as_floats


@stacks_in_scan
class SeriesDistribution(Checked, Distribution):
    """An event is a whole series, in which NaN is missing. Build one with `jaxur.distribution`.

    As in a fit, a series starts at its first report. A draw starts where `series` does.
    """

    pytree_data_fields = ("constants", "paths", "series")
    pytree_aux_fields = ("model", "ranges", "max_count")

    def __init__(
        self,
        model: Model,
        constants: Params,
        paths: Params,
        series: Series,
        max_count: float = math.inf,
        validate_args: bool | None = None,
    ) -> None:
        self.model, self.ranges, self.max_count = model.structure(), ranges_of(model, constants | paths), max_count
        self.series = series
        rows = max(len(array) for array in jax.tree.leaves(series))
        shapes = [
            (rows,) if rows > 1 else (),
            *(x.shape for x in constants.values()),
            *(x.shape[:-1] for x in paths.values()),
        ]
        batch = jnp.broadcast_shapes(*shapes)
        # With all the batch's axes, they still line up once `scan` has stacked them.
        self.constants = {name: x[(None,) * (len(batch) - x.ndim)] for name, x in constants.items()}
        self.paths = {name: x[(None,) * (len(batch) + 1 - x.ndim)] for name, x in paths.items()}
        super().__init__(batch, series.values.shape[1:], validate_args=validate_args)

    @property
    def steps(self) -> tuple[int, ...]:
        return self.series.values.shape[:-2]

    def validate_args(self, strict: bool = True) -> None:
        super().validate_args(strict)
        constants = {name: x[..., None] for name, x in self.constants.items()}
        require_given_at_most_one(self.model, self.series.designs | self.series.known | constants | self.paths)

    @property
    def support(self) -> Any:
        return report_support(self.model.counts, 1)

    def get_args(self) -> Params:
        return self.constants | self.paths

    @validate_sample
    @usual_promotion()
    def log_prob(self, value: ArrayLike) -> Array:
        value = as_floats(value, *self.get_args().values())[0]
        if value.shape[-1:] != self.event_shape:
            raise InputError(
                f"The distribution has {self.event_shape[0]} periods, but the value has the shape {value.shape}."
            )

        def one(values: Array, params: Params, series: Series) -> Array:
            supported = self.support(values) & ~(values > self.max_count).any()
            possible, params = self._possible(params)
            params, series = _from_first_report(params, series._replace(values=jnp.where(supported, values, 0.0)))
            possible &= supported & ask(self.model, HasInputs).admits(params, series)
            return or_impossible(possible, ask(self.model, HasLikelihood).log_likelihood(params, series))

        shape = jnp.broadcast_shapes(self.batch_shape, value.shape[:-1])
        return self._each(one, jnp.broadcast_to(value, shape + self.event_shape).reshape(-1, *self.event_shape), shape)

    @usual_promotion()
    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(key: PRNGKeyArray, params: Params, series: Series) -> Array:
            (possible, params), first = self._possible(params), _first_report(series)
            params, series = _from_first_report(params, series)
            possible &= ask(self.model, HasInputs).admits(params, series)
            reports = jnp.roll(ask(self.model, Simulates).simulate(key, params, series).reported, first)
            return jnp.where(possible & (jnp.arange(len(reports)) >= first), reports, jnp.nan)

        shape = (*sample_shape, *self.batch_shape)
        return self._each(one, jax.random.split(key, math.prod(shape)), shape)

    def _each(self, function: Callable[..., Array], items: Array, shape: tuple[int, ...]) -> Array:
        dtype = jnp.result_type(float, *self.constants.values(), *self.paths.values())
        dtype = items.dtype if jnp.issubdtype(items.dtype, jnp.floating) else dtype

        def flat(array: Any, kept: int) -> Array:
            inner = array.shape[array.ndim - kept :]
            return jnp.broadcast_to(jnp.asarray(array, dtype), shape + inner).reshape(-1, *inner)

        params = {name: flat(x, 0) for name, x in self.constants.items()} | {
            name: flat(x, 1) for name, x in self.paths.items()
        }
        series = jax.tree.map(
            lambda array: flat(array if len(array) > 1 else array[0], array.ndim - 1), self._unstacked(self.series)
        )
        results = jax.vmap(function)(items, params, series)
        return results.reshape(shape + results.shape[1:])


def _first_report(series: Series) -> Array:
    return jnp.argmax(~jnp.isnan(series.values))


def _from_first_report(params: Params, series: Series) -> tuple[Params, Series]:
    """What `Problem.cases` does for a fit, on arrays that may be traced."""
    length = len(series.values)
    periods = _first_report(series) + jnp.arange(length)
    params, moved = jax.tree.map(
        lambda x: x.take(periods, axis=0, mode="clip") if x.shape[:1] == (length,) else x, (params, series)
    )
    return params, moved._replace(values=jnp.where(periods < length, moved.values, jnp.nan))


@usual_promotion()
def distribution(
    model: Model,
    params: Mapping[str, ArrayLike],
    *,
    length: int | None = None,
    like: Any = None,
    paths: Mapping[str, ArrayLike] | None = None,
    covariates: Mapping[str, Any] | None = None,
    max_count: int | None = None,
    validate_args: bool | None = None,
) -> Distribution:
    """A model as the law of a series, for use inside a NumPyro model of your own.

    Args:
        model: A model of series.
        params: A value for each parameter. Their shapes give the batch shape. If the series depend on each other,
            an event holds them all, and a parameter has one value or one a series.
        length: The number of periods.
        like: A panel whose calendar and covariates to use, in place of `length`.
        paths: Parameters that change over time, with time as their last axis.
        covariates: Values for the model's formulas, by name.
        max_count: The highest hidden count, for a model that sums over them. `like` can suggest it.
        validate_args: Whether a parameter out of its range raises a ValueError. By default NumPyro's setting decides.
            Without it, and under `jit`, such a parameter gives the log-probability −∞.

    Returns:
        A NumPyro distribution, whose event is a whole series.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.5, feedback=False)
        >>> params = {"nu": np.array([10.0, 20.0]), "phi": 0.5, "psi": 0.1, "lambda1": 20.0}
        >>> law = jaxur.distribution(model, params, length=60)
        >>> law.batch_shape, law.event_shape
        ((2,), (60,))
    """
    require_model(model)
    ask(model, JointLaw if isinstance(model, JointModel) else HasLikelihood)
    if like is None:
        calendar = Calendar.numbered(whole_number("length", length))
        names = model.series_names(None) if isinstance(model, JointLaw) else [0]
        like = Panel(np.full((len(names), len(calendar)), np.nan), names, calendar)
    constants, varying = ({name: as_floats(x)[0] for name, x in dict(given or {}).items()} for given in (params, paths))
    panel = as_panel(like).with_covariates(covariates)
    model = placed_on(panel.calendar, model)
    if isinstance(model, JointLaw):
        return model.joint_distribution(constants, varying, panel, validate_args)
    names = [find_parameter(model, name).name for name in constants | varying]
    stand_ins, levels = dict.fromkeys(varying, np.ones((1, 1))), dict.fromkeys(constants, ANY_LEVEL)
    panel = with_inputs(model, panel, stand_ins, levels)
    series = prepare(model, screened(panel))
    if absent := [parameter.name for parameter in model.parameters() if parameter.name not in names]:
        raise InputError(f"The distribution of {type(model).__name__} also needs a value for {', '.join(absent)}.")
    if wrong := [name for name, path in varying.items() if path.shape[-1:] != (len(panel.calendar),)]:
        raise InputError(f"The path of {wrong[0]} needs a last axis of {len(panel.calendar)} periods.")
    if not (model.counts and isinstance(model, OnGrid)) or model.grid_sizes() == (0,):
        return SeriesDistribution(model, constants, varying, series, validate_args=validate_args)
    if max_count is None and np.isnan(panel.values).all():
        raise InputError(f"{type(model).__name__} sums over hidden counts: say how far with max_count=.")
    top = int(2 * model.needed_grid(series).max()) - 1 if max_count is None else whole_number("max_count", max_count, 0)
    return SeriesDistribution(model.on_grid(top + 1), constants, varying, series, top, validate_args)
