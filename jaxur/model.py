"""The protocol that a family of models implements to get every workflow."""

import abc
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxur.errors import InputError

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

    from jaxur.data import Panel

Params = dict[str, Array]


class Parameter(NamedTuple):
    """One column of the estimates.

    The search moves between `lower` and `upper` and may end on either, which is reported as "boundary". With
    `log_scale` it moves along the logarithm instead. `unit` is a large move for the search: no step is longer than
    two units, and a standard error of tens of units means that the data do not determine the parameter. Leave it
    infinite where the parameter takes the scale of the data. A formula's coefficient names its `design` matrix.
    """

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    unit: float = math.inf
    log_scale: bool = False
    design: str | None = None


class Input(NamedTuple):
    """A quantity that the data cannot estimate, with the `reason`, and the user's `value` for it or None.

    Kernels find it in `Series.known`, unless it is being sampled: then it is in `params`, which comes first.
    """

    parameter: Parameter
    value: Any
    reason: str


class Series(NamedTuple):
    """The data of one series, as kernels see it. On the host every array has a leading axis of series, or of 1.

    `values` holds NaN where nothing was observed, padding included. `designs` holds the matrices (time, column) of
    the formulas, and `known` holds paths (time,) or constants (1,), such as offsets and the reporting probability.
    """

    values: Any
    designs: dict[str, Any]
    known: dict[str, Any]


class Paths(NamedTuple):
    reported: Any
    true: Any


class Refusal(NamedTuple):
    """The series, as a mask, that cannot be fitted, with the status and message that they get."""

    series: np.ndarray
    status: str
    message: str


class SpecialCase(NamedTuple):
    """A simpler model, which is reported with `message` unless the full one gains `least_gain` in log-likelihood.

    On `batch` the kernels compute the simpler model, so that nothing more is compiled. It ignores the parameters
    `unused`, which stay at the bounds where `start` puts them. A fit that fixes one of those is left as it is.
    """

    batch: Series
    unused: tuple[str, ...]
    least_gain: float
    message: str


class Model(eqx.Module):
    """A model of one series, from which `fit`, `sample`, `simulate`, `study` and the rest follow.

    Settings that change the computation are static fields. Other fields are read on the host alone, and reach the
    kernels through `Series`, so that changing them compiles nothing. Methods that take `params` are pure functions
    of one series. `params` maps every parameter, free or fixed, to its value on the natural scale.
    """

    name: ClassVar[str]
    counts: ClassVar[bool] = True

    # Of the starts that `start` offers, how many are always run (a subclass may make it a property). The rest are for
    # the fits that `doubts` picks out.
    sure_starts: ClassVar[int] = 1
    # If set, the starts are ranked by their likelihood, and only this many are ever run.
    screened_starts: ClassVar[int | None] = None

    # What every family must say

    @abc.abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abc.abstractmethod
    def prepare(self, panel: "Panel", horizon: int = 0) -> Series:
        """Check the panel and build the arrays. Its last `horizon` periods were appended for a forecast."""

    @abc.abstractmethod
    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Starting values (series, start), in NumPy. Parameters that are left out start at 0."""

    @abc.abstractmethod
    def predict(self, params: Params, series: Series) -> Any:
        """Arrays (time,) that fix each observation's density given the earlier ones: by default, its logarithm."""

    @abc.abstractmethod
    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        """A new series as long as `series`, whose values are ignored."""

    @abc.abstractmethod
    def priors(self, series: Series) -> dict[str, "Distribution"]:
        """Default priors. Those of a formula's coefficients are for its columns made orthonormal."""

    # The likelihood, for families that can do better than the defaults

    def log_densities(self, prediction: Any, series: Series) -> Float[Array, " time"]:
        """Each period's share of the log-likelihood, 0 where it is missing. No period depends on another here."""
        return prediction

    def information(self, prediction: Any, series: Series) -> Any:
        """The expected information on each entry of `prediction`. The default gives the outer product of scores."""
        return jnp.ones_like(prediction)

    def log_likelihood(self, params: Params, series: Series) -> Float[Array, ""]:
        return self.log_densities(self.predict(params, series), series).sum()

    @property
    def has_quadratic(self) -> bool:
        """Whether `quadratic` is on offer. The search then takes Newton steps from the start."""
        return False

    def quadratic(
        self, params_at: Callable[[Array], Params], position: Array, series: Series
    ) -> tuple[Array, Array, Array]:
        """The log-likelihood, its gradient and its Hessian in `position`, by a quicker way than differentiating."""
        raise NotImplementedError

    # The search

    @property
    def scores_in_float32(self) -> bool:
        """Whether the first, rough phase may run in float32. Newton's method always finishes in float64."""
        return False

    def inputs(self) -> tuple[Input, ...]:
        return ()

    def refusals(self, batch: Series) -> list[Refusal]:
        return [Refusal(~(np.abs(batch.values) > 0).any(axis=1), "all_zero", "Every observed value is 0.")]

    def special_case(self, batch: Series) -> SpecialCase | None:
        return None

    def check(self, params: dict[str, np.ndarray]) -> None:
        """Refuse values (series or 1, time or 1) that each lie in their range, but cannot be simulated together."""

    def doubts(self, on_edge: dict[str, np.ndarray]) -> np.ndarray:
        """Which successful fits to restart, given the parameters that ended on a bound or undetermined."""
        return np.any(list(on_edge.values()), axis=0)

    def chunk_size(self, series: int) -> int:
        """How many of this many series a CPU core should take at once."""
        return 8

    def task_size(self) -> int:
        """The fewest series that are worth a task on a cluster, or a part of a checkpoint."""
        return 128

    # Families that sum over a grid of hidden counts

    def grid_sizes(self) -> tuple[int, ...]:
        """The sizes on offer, in rising order. A series moves up them until its `edge_mass` is negligible."""
        return (0,)

    def needed_grid(self, batch: Series) -> np.ndarray:
        """A first guess at the size that each series needs."""
        return np.zeros(len(batch.values))

    def plausible_grid(self, batch: Series) -> np.ndarray:
        """A maximum that outgrows this size too is given up, if another start found one that needs less."""
        return np.full(len(batch.values), np.inf)

    def narrow_start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Like `start`. All of these are run for a series whose every maximum so far outgrew the plausible grid."""
        return self.start(batch, fixed)

    def on_grid(self, size: int) -> Self:
        return self

    def edge_mass(self, params: Params, series: Series) -> Float[Array, ""]:
        """The posterior probability that the hidden series touches the top of the grid."""
        return jnp.zeros(())

    def too_large(self) -> str:
        return f"The hidden counts need a grid beyond the limit of {self.grid_sizes()[-1]:,} states."

    # What results can offer

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        """Quantities of interest, each a scalar or a path (time,)."""
        return {}

    def derived_range(self, name: str) -> tuple[float, float]:
        """The range of a derived quantity. Its bands are computed on the log or logit scale to stay inside."""
        return 0.0, math.inf

    def moments(self, params: Params, series: Series) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
        """The mean and variance of each report given the earlier ones."""
        raise self._lacks("fitted values")

    def probabilities(self, params: Params, series: Series) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
        """P(Y < y) and P(Y ≤ y) for each report given the earlier ones."""
        raise self._lacks("quantile residuals")

    def forecast(self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int) -> Paths:
        """One draw of the `horizon` periods from `origin` on, where `series` is missing."""
        raise self._lacks("forecasts")

    def structure(self) -> Self:
        """The model without the fields that kernels do not read: the key of its compiled programs."""
        return jax.tree.map(lambda _: None, self)

    def _lacks(self, what: str) -> InputError:
        return InputError(f"{type(self).__name__} does not offer {what}.")
