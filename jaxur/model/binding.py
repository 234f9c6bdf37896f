"""How a model meets a user's data."""

from typing import Any, ClassVar, Self

import numpy as np
from jaxtyping import Array

from jaxur.model.arrays import Input, Params, Series
from jaxur.model.capability import Capability


class HasInputs(Capability):
    """For values that the data cannot estimate, or that are not free of each other."""

    def inputs(self) -> tuple[Input, ...]:
        return ()

    def check(self, params: dict[str, np.ndarray]) -> None:
        """Refuse values (series or 1, time or 1) that each lie in their range, but cannot be simulated together.

        The design matrices are among them.
        """

    def admits(self, params: Params, series: Series) -> Array | bool:
        """Whether one series' values, which may be traced, can hold together. Its `distribution` is −∞ otherwise."""
        return True


class Binds(Capability):
    """For a model that takes more than a panel, or depends on its calendar."""

    # Whether `prepare` pads its own arrays. Kernels then get them as they are, and paths start with the calendar.
    own_layout: ClassVar[bool] = False

    def gathered(self, data: Any, covariates: Any) -> tuple[Any, Any]:
        """The data and covariates of one panel, for a model that takes more, such as several streams."""
        return data, covariates

    def on_calendar(self, calendar: Any) -> Self:
        """The model for data on this `Calendar`, with any times that have a unit turned into its own steps."""
        return self
