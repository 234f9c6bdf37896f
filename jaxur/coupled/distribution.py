"""A coupled model as a NumPyro distribution."""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray
from numpyro.distributions import Distribution
from numpyro.distributions.util import validate_sample

from jaxur.coupled.drawing import arrays_for, by_region
from jaxur.coupled.fitting.structure import Data, Structure, marked
from jaxur.coupled.fitting.system import Regional
from jaxur.coupled.kernels.simulation import simulate
from jaxur.data import Panel
from jaxur.errors import InputError
from jaxur.inference.given import ANY_LEVEL
from jaxur.inference.validation import Checked, Ranges, or_impossible, ranges_of, report_support, stacks_in_scan
from jaxur.model import Model, Parameter, Params, ask
from jaxur.numerics.backend import usual_promotion


@stacks_in_scan
class CoupledDistribution(Checked, Distribution):
    """An event is the reports of all regions (region, time), in which NaN is missing."""

    pytree_data_fields = ("params", "data")
    pytree_aux_fields = ("structure", "ranges")

    def __init__(
        self, structure: Structure, params: Params, data: Data, ranges: Ranges, validate_args: bool | None
    ) -> None:
        self.structure, self.params, self.data, self.ranges = structure, params, data, ranges
        super().__init__((), data.series.values.shape, validate_args=validate_args)

    @classmethod
    def of(cls, model: Model, constants: Params, paths: Params, panel: Panel, validate_args: bool | None) -> Self:
        shape = ask(model, Regional).shape
        params = {name: x[..., None] for name, x in constants.items()} | paths
        shapes = [(rows, length) for rows in (1, len(panel)) for length in (1, len(panel.calendar))]
        if wrong := [name for name, x in params.items() if jnp.atleast_2d(x).shape not in shapes]:
            raise InputError(
                f"{wrong[0]} needs one value or one for each of the {len(panel)} series, and as a path a last axis of "
                f"{len(panel.calendar)} periods. Use jax.vmap for a batch of distributions."
            )
        params = jax.tree.map(jnp.atleast_2d, params)
        if absent := [f"{name}.walk" for name in shape.walks if f"{name}.walk" not in params]:
            raise InputError(f"The distribution needs the walk itself: give {absent[0]} in paths=, and a prior for it.")
        names = [*params, *(f"{name}.walk_sd" for name in shape.walks)]
        data = arrays_for(model, names, panel, {}, {"reporting": ANY_LEVEL} if "reporting" in params else None)
        structure = shape._replace(conditional="lambda1" not in params)
        ranges = ranges_of(model, params, [Parameter("lambda1", 0)])
        return cls(structure, by_region(params, len(panel)), data, ranges, validate_args)

    @property
    def steps(self) -> tuple[int, ...]:
        return self.data.series.values.shape[:-2]

    @property
    def support(self) -> Any:
        return report_support(True, 2)

    def get_args(self) -> Params:
        return self.params

    @validate_sample
    @usual_promotion()
    def log_prob(self, value: ArrayLike) -> Array:
        counts = jnp.asarray(value, jnp.result_type(float, value, *self.params.values()))
        if counts.shape[-2:] != self.event_shape:
            raise InputError(f"An event has the shape {self.event_shape}, but the value has {counts.shape}.")

        given, data = self._in(counts.dtype)

        def one(counts: Array, *values: Array) -> Array:
            params = dict(zip(given, values, strict=True))
            (possible, params), supported = self._possible(params), self.support(counts)
            counts = jnp.where(supported, counts, 0.0)
            seen = marked(self.structure, data._replace(series=data.series._replace(values=counts)))
            log_likelihood = self.structure.log_likelihood(seen, self.structure.process(params, seen))
            return or_impossible(possible & supported, log_likelihood)

        axes = (
            f"({','.join(f'{i}_{k}' for k in range(x.ndim - len(self.steps)))})" for i, x in enumerate(given.values())
        )
        return jnp.vectorize(one, signature=f"(region,time),{','.join(axes)}->()")(counts, *given.values())

    @usual_promotion()
    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
        params, data = self._in(jnp.result_type(float, *self.params.values()))
        possible, params = self._possible(params)
        process = self.structure.process(params, data)

        def one(key: PRNGKeyArray) -> Array:
            paths = simulate(key, process, self.event_shape[1], params.get("lambda1"))
            return jnp.where(possible, paths.reported, jnp.nan)

        return jax.vmap(one)(jax.random.split(key, math.prod(sample_shape))).reshape(*sample_shape, *self.event_shape)

    def _in(self, dtype: Any) -> tuple[Params, Data]:
        def cast(array: Any) -> Array:
            return jnp.asarray(array, dtype if jnp.issubdtype(array.dtype, jnp.floating) else None)

        return jax.tree.map(cast, (self.params, self._unstacked(self.data)))
