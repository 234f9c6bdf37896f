"""The likelihood of one series, which the engine maximises and samples."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxur.model.arrays import Params, Series
from jaxur.model.capability import Capability


class Recursion(Protocol):
    """`predict`, one period at a time. `now` and `following` are the series cut down to one period each."""

    def first(self, params: Params) -> Any:
        """The state before the first period."""

    def rates(self, params: Params, now: Series, following: Series) -> Any:
        """The few numbers through which the parameters act on one period."""

    def step(self, state: Any, rates: Any, now: Series) -> tuple[Any, Any]:
        """The next state, and the period's prediction as scalars."""


class HasLikelihood(Capability):
    """`start` and `predict` are enough. The other methods make the search quicker."""

    _gives: ClassVar[str] = "the likelihood of one series at given parameters"

    @abc.abstractmethod
    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Starting values (series, start), in NumPy. Parameters that are left out start at 0."""

    @abc.abstractmethod
    def predict(self, params: Params, series: Series) -> Any:
        """Arrays (time,) that fix each observation's density given the earlier ones: by default, its logarithm."""

    def log_densities(self, prediction: Any, series: Series) -> Float[Array, " time"]:
        """Each period's share of the log-likelihood, 0 where it is missing. No period depends on another here."""
        return prediction

    def information(self, prediction: Any, series: Series) -> Any:
        """The expected information on each entry of `prediction`. The default gives the outer product of scores."""
        return jnp.ones_like(prediction)

    def log_likelihood(self, params: Params, series: Series) -> Float[Array, ""]:
        return self.log_densities(self.predict(params, series), series).sum()

    def recursion(self, series: Series) -> Recursion | None:
        """With one, the search carries its derivatives through the periods, which is about twice as quick."""
        return None

    @property
    def has_quadratic(self) -> bool:
        """Whether `quadratic` is on offer. The search then takes Newton steps from the start."""
        return False

    def quadratic(
        self, params_at: Callable[[Array], Params], position: Array, series: Series
    ) -> tuple[Array, Array, Array]:
        """The log-likelihood, its gradient and its Hessian in `position`, by a quicker way than differentiating."""
        raise NotImplementedError
