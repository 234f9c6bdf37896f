"""What results can show: bands, fitted values and residuals."""

import abc
import math
from typing import ClassVar

from jaxtyping import Array, Float

from jaxur.model.arrays import Params, Series
from jaxur.model.capability import Capability


class Derives(Capability):
    """Quantities that follow from the parameters, such as R."""

    @property
    def drifts(self) -> bool:
        """Whether its rates follow the latest counts, so that its estimates soon go stale."""
        return False

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        """Quantities of interest, each a scalar or a path (time,)."""
        return {}

    def derived_range(self, name: str) -> tuple[float, float]:
        """The range of a derived quantity. Its bands are computed on the log or logit scale to stay inside."""
        return 0.0, math.inf


class HasMoments(Capability):
    _gives: ClassVar[str] = "fitted values"

    @abc.abstractmethod
    def moments(self, params: Params, series: Series) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
        """The mean and variance of each report given the earlier ones."""


class HasProbabilities(Capability):
    _gives: ClassVar[str] = "quantile residuals"

    @abc.abstractmethod
    def probabilities(self, params: Params, series: Series) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
        """P(Y < y) and P(Y ≤ y) for each report given the earlier ones."""
