"""A model's likelihood for one series, in the coordinates of the search."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.search.settings import Box
from jaxur.model import Derives, HasLikelihood, Model, Parameter, Params, SearchHints, Series, ask
from jaxur.model.likelihood import Recursion

# The search stops this far short of a bound, where kernels may divide by zero. Estimates show the bound itself.
MARGIN = 1e-9
# On sparse data a formula's coefficients can run off to infinity, as its curve narrows to a spike. They are stopped
# where one column alone gives the linear predictor this standard deviation. A season is then a few weeks wide.
STEEPEST_SLOPE = 25.0


class Case(NamedTuple):
    """All that a kernel needs of one series, besides the position."""

    series: Series
    fixed: dict[str, Any]
    basis: Any


class Target(NamedTuple):
    """A model's likelihood as a function of the position: the free parameters, in the coordinates of the search.

    Those are the natural ones, except for a logarithm where the parameter asks for it, and for a formula's
    coefficients, which belong to orthonormal columns until `Case.basis` turns them back.
    """

    model: Model
    free: tuple[Parameter, ...]
    float32: bool = False

    @property
    def likelihood(self) -> HasLikelihood:
        return ask(self.model, HasLikelihood)

    @property
    def hints(self) -> SearchHints:
        return ask(self.model, SearchHints)

    def params(self, position: Array, case: Case) -> Params:
        linear = position[: len(self.free)]
        if any(parameter.design for parameter in self.free):
            groups = np.array([parameter.design or parameter.name for parameter in self.free])
            linear = (case.basis * jnp.where(np.triu(groups[:, None] == groups), linear, 0)).sum(axis=1)
        pairs = zip(self.free, jnp.unstack(linear), strict=True)
        values = {parameter.name: jnp.exp(x) if parameter.log_scale else x for parameter, x in pairs}
        # A model's latent variables, such as the knots of a walk, may follow the parameters.
        latent = {"latent": position[len(self.free) :]} if len(position) > len(self.free) else {}
        return case.fixed | values | latent

    def siblings(self, parameter: Parameter) -> list[int]:
        return [j for j, other in enumerate(self.free) if other.design == parameter.design]

    def box(self) -> Box:
        def limit(parameter: Parameter, bound: float, inwards: float) -> float:
            if parameter.log_scale:
                return math.log(bound) if bound > 0 else -math.inf
            if parameter.design and self.free[self.siblings(parameter)[0]].name.endswith(".intercept"):
                return bound if parameter.name.endswith(".intercept") else -inwards * STEEPEST_SLOPE * parameter.unit
            return bound + inwards * MARGIN

        return Box(
            tuple(limit(parameter, parameter.lower, 1) for parameter in self.free),
            tuple(limit(parameter, parameter.upper, -1) for parameter in self.free),
            tuple(1.0 if parameter.log_scale else parameter.unit for parameter in self.free),
        )

    def log_likelihood(self, position: Array, case: Case) -> Array:
        return self.likelihood.log_likelihood(self.params(position, case), case.series)

    @property
    def scores_in_float32(self) -> bool:
        return self.float32 or self.hints.scores_in_float32

    def derived(self, position: Array, case: Case) -> dict[str, Array]:
        return ask(self.model, Derives).derived(self.params(position, case), case.series)

    @property
    def has_quadratic(self) -> bool:
        return self.likelihood.has_quadratic

    def quadratic(self, position: Array, case: Case) -> tuple[Array, Array, Array]:
        return self.likelihood.quadratic(lambda x: self.params(x, case), position, case.series)

    def recursion(self, case: Case) -> Recursion | None:
        return self.likelihood.recursion(case.series)

    def each(self, function: Callable[[Any], Any], items: Any) -> Any:
        """Like `vmap`, but one item at a time if the model is too large to run side by side."""
        return jax.vmap(function)(items) if self.hints.chunk_size(128) > 1 else jax.lax.map(function, items)

    def predict(self, position: Array, case: Case) -> Any:
        return self.likelihood.predict(self.params(position, case), case.series)

    def log_densities(self, prediction: Any, case: Case) -> Array:
        return self.likelihood.log_densities(prediction, case.series)

    def information(self, prediction: Any, case: Case) -> Any:
        return self.likelihood.information(prediction, case.series)
