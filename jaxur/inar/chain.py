"""What the family's searches and results need of its model."""

import abc

from jaxur.inar.kernels.laws import Rates
from jaxur.model import Model, OnGrid, Params, Series


class HiddenChain(OnGrid):
    states: int
    initial_size: float | None

    @property
    @abc.abstractmethod
    def epidemic(self) -> bool: ...

    @property
    @abc.abstractmethod
    def window(self) -> int:
        """The width of the windows in which results are computed, or 0 if the whole grid is as quick."""

    @abc.abstractmethod
    def rates(self, params: Params, series: Series) -> Rates: ...

    @abc.abstractmethod
    def in_windows(self, width: int) -> Model:
        """For the search alone: only `quadratic` follows the windows."""
