"""The model that the user builds."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.data import Panel
from jaxur.engine.running.progress import Advance
from jaxur.errors import InputError
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method, Outcome, Search
from jaxur.model import (
    Binds,
    Derives,
    Forecasts,
    HasInputs,
    HasLatents,
    HasLikelihood,
    HasPriors,
    Model,
    Parameter,
    Params,
    Paths,
    SearchHints,
    Series,
    Simulates,
)
from jaxur.model.arrays import SeveralPaths
from jaxur.numerics.samplers import sample_negbin
from jaxur.renewal import gathering
from jaxur.renewal.description import Description, Names, R
from jaxur.renewal.fitting.arrays import Arrays, arrays_of
from jaxur.renewal.fitting.search import search_block
from jaxur.renewal.kernels.blocks import WALK_DEPTH
from jaxur.renewal.kernels.likelihood import count_log_densities, exponential_past
from jaxur.renewal.kernels.simulation import draw_epidemic, walk_on
from jaxur.renewal.laws import plain
from jaxur.renewal.results import Described, RenewalFit
from jaxur.renewal.sampling import Knots, default_priors, first_values, sampled_names, sampled_series
from jaxur.renewal.streams import Stream, Survey

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class Renewal(Model, Described, Binds, HasInputs, SearchHints, Simulates, HasLatents, Derives):
    """One epidemic, seen through several `streams` of reports. Its R and its infections are dated by infection.

    `generation_time` is in days: weights from lag 1, a law such as `{"mean": 5, "sd": 2}`, or a result of
    `jaxur.fit_delay`. With a `population`, infections use up the susceptibles, and `surveys` can fix their level.
    `imported` infections, by their own date, infect others and are in no stream. These two may name a covariate.
    `epidemic` is the formula of log R.

    Fit it to a dict with the counts of each stream: `jaxur.fit(model, {"cases": cases, "deaths": deaths})`.
    """

    name: ClassVar[str] = "renewal"
    own_layout: ClassVar[bool] = True
    _limits: ClassVar[str] = "It needs the whole path of R. Use jaxur.renewal.log_likelihood, which takes that."
    fit_type: ClassVar[Any] = RenewalFit

    description: Description
    names: Names = eqx.field(static=True)

    def __init__(
        self,
        generation_time: Any,
        streams: Mapping[str, Stream],
        population: Any = None,
        imported: Any = None,
        surveys: Survey | Sequence[Survey] | None = None,
        epidemic: str = "~ walk(t)",
    ) -> None:
        listed: Any = () if surveys is None else tuple(surveys) if isinstance(surveys, list | tuple) else (surveys,)
        self.description = Description(plain(generation_time), streams, population, imported, listed, epidemic)
        self.names = self.description.names

    generation_time = property(lambda self: self.description.generation_time)
    streams = property(lambda self: self.description.streams)
    population = property(lambda self: self.description.population)
    imported = property(lambda self: self.description.imported)
    surveys = property(lambda self: self.description.surveys)
    epidemic = property(lambda self: self.description.epidemic)
    drifts = property(lambda self: True)

    def parameters(self) -> tuple[Parameter, ...]:
        return self.names.parameters

    def gathered(self, data: Any, covariates: Any) -> tuple[Panel, None]:
        panel = gathering.gathered(self.description, data).with_covariates(covariates)
        gathering.require_room(self.description, panel)
        gathering.warn_of_doubts(self.description, panel)
        return gathering.with_outside_data(self.description, panel), None

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        return arrays_of(self.description, panel, horizon).series(panel.values)

    def search_block(
        self, search: Search, problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance
    ) -> Outcome:
        return search_block(self.description, problem, method, advance)

    def coefficients(self, params: Params) -> Array:
        """A share that was given is in the offset, so its coefficient is 0."""
        names = self.names.coefficients
        return jnp.stack([jnp.log(params.get(x, 1.0)) if x.endswith(".reporting") else params[x] for x in names])

    def check(self, params: dict[str, np.ndarray]) -> None:
        for parameter in self.names.parameters:
            is_share, values = parameter.name.endswith(".reporting"), params[parameter.name]
            if values.shape[1] > 1 and not (is_share or parameter.name == R):
                raise InputError(f"{parameter.name} takes one value or one a replicate. Only r and shares take a path.")
            if is_share and (values > 1).any():
                raise InputError(f"{parameter.name} is {values.max():g}, but a share lies in (0, 1].")

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Any:
        """`r` and each `reporting` may be a path, to which any walks are added. `initial` is a day's infections."""
        (timeline, constants, lead, _), names = Arrays.of(series), self.names
        days = len(constants.period)
        length = days * len(series.values)
        levels = [R, *(f"{name}.reporting" for name in names.streams)]
        paths = jnp.stack([jnp.broadcast_to(jnp.log(params.get(x, 1.0)), len(series.values)) for x in levels])
        walking, rest = jax.random.split(key)
        sd = jnp.stack([params.get(name, 0.0) for name in names.walks])
        walks = walk_on(walking, jnp.zeros((len(sd), WALK_DEPTH)), sd, constants, length)
        past = exponential_past(
            params["initial"], jnp.exp(paths[0, 0]), constants.generation[1:], len(constants.generation)
        )
        counts, infections = draw_epidemic(
            rest,
            constants,
            jax.tree.map(lambda array: jax.lax.dynamic_slice_in_dim(array, lead, length), timeline),
            past=past,
            ever=past.sum(),
            linear=jnp.repeat(paths, days, axis=1) + constants.owners @ walks,
            coefficients=self.coefficients({name: x for name, x in params.items() if name not in levels}),
            psi=jnp.stack([params[f"{name}.psi"] for name in names.streams]),
        )
        return SeveralPaths(counts[0], infections, dict(zip(names.streams[1:], counts[1:], strict=True)))

    def sampled_on(self, panel: Panel) -> "SampledRenewal":
        arguments = self.generation_time, self.streams, self.population, self.imported, self.surveys, self.epidemic
        return SampledRenewal(*arguments, knots=Knots.sizes(arrays_of(self.description, panel)))


class SampledRenewal(Renewal, HasLikelihood, HasPriors, Forecasts):
    """With a latent parameter for each of the `knots` of each chain. R has its smooth prior alone."""

    knots: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        generation_time: Any,
        streams: Mapping[str, Stream],
        population: Any,
        imported: Any,
        surveys: Sequence[Survey],
        epidemic: str,
        knots: Sequence[int],
    ) -> None:
        super().__init__(generation_time, streams, population, imported, surveys, epidemic)
        self.knots = tuple(knots)
        self.names = sampled_names(self.description, self.knots)

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        return sampled_series(self.description, panel, horizon)

    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return first_values(self.names, self.knots, batch)

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        return default_priors(self.names, series)

    def log_likelihood(self, params: Params, series: Series) -> Array:
        """Times the density of the knots, which depends on the series' arrays."""
        return self._knots(params, series).log_density()

    def predict(self, params: Params, series: Series) -> Array:
        return count_log_densities(series.values, *self._knots(params, series).law())

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        return self._knots(params, series).paths()

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        """New reports of the same infections."""
        knots = self._knots(params, series)
        return Paths(sample_negbin(key, *knots.law()), knots.paths()["infections"])

    def forecast(self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int) -> Paths:
        return self._knots(params, series).forecast(key, horizon)

    def _knots(self, params: Params, series: Series) -> Knots:
        return Knots(self.names, self.knots, self.coefficients(params), params, series)
