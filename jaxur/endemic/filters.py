"""What the family's searches and results need of its model."""

import abc

from jaxtyping import Array

from jaxur.endemic.kernels.renewal import Laws, Process
from jaxur.endemic.kernels.smoothing import Moments
from jaxur.endemic.kernels.walks import Walks
from jaxur.endemic.spread import Spread
from jaxur.model import HasLikelihood, HasPriors, Params, Series, Simulates


class Filters(HasLikelihood, HasPriors, Simulates):
    feedback: bool
    steps_per_report: int

    @property
    @abc.abstractmethod
    def _spread(self) -> Spread: ...

    @property
    @abc.abstractmethod
    def walks(self) -> Walks | None: ...

    @abc.abstractmethod
    def process(self, params: Params, series: Series, capped: bool = True) -> Process: ...

    @abc.abstractmethod
    def laws(self, params: Params, series: Series, fixed_gains: bool = False) -> Laws: ...

    @abc.abstractmethod
    def unreported(self, params: Params, series: Series) -> Moments:
        """The mean and variance of the number of cases that each report missed, given all reports."""

    @abc.abstractmethod
    def scale_floor(self, params: Params) -> Array | float:
        """A term of the log prior that keeps R free to move, where φ is R."""


def walks_of(model: Filters) -> Walks:
    assert model.walks is not None
    return model.walks
