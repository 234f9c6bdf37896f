"""Random draws of a whole series, or of its future."""

import abc
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxur.model.arrays import Params, Paths, Series
from jaxur.model.capability import Capability


class Simulates(Capability):
    _gives: ClassVar[str] = "simulations"

    @abc.abstractmethod
    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        """A new series as long as `series`, whose values are ignored."""


class Forecasts(Capability):
    _gives: ClassVar[str] = "forecasts"

    @abc.abstractmethod
    def forecast(self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int) -> Paths:
        """One draw of the `horizon` periods from `origin` on, where `series` is missing."""

    def growth(self, params: Params, series: Series) -> Array:
        """The factor by which cases multiply in a step, a scalar or a path. Forecasts doubt one far above 1."""
        return jnp.ones(())


class ForecastsAtOnce(Capability):
    """A quicker way to many draws than `Forecasts` has."""

    def has_forecasts(self, series: Series) -> bool:
        """Whether `forecasts` is on offer for series with these arrays, whatever their values."""
        return False

    def forecasts(
        self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int, each: int
    ) -> Paths:
        """Draws (horizon, each, value) for `params` that hold several values."""
        raise NotImplementedError
