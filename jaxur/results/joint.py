"""What the fits of all joint models share, and how such a model is fitted and sampled."""

import abc
from collections.abc import Mapping
from typing import ClassVar, Self

import jax
import numpy as np

from jaxur.engine.running.progress import Advance
from jaxur.inference.execution import Execution
from jaxur.inference.posterior_density import Sampling
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method, Outcome
from jaxur.model.joint import JointCapability
from jaxur.numerics.quantiles import count_cdf
from jaxur.results.fit import Fit
from jaxur.results.posterior import Posterior
from jaxur.results.stacked import StackedFit


class JointFit(Fit):
    """The series `shown` of a fit to the `whole` panel. Each report has the negative binomial law of its `_moments`."""

    def __init__(self, whole: Problem, outcome: Outcome, shown: np.ndarray | None) -> None:
        self._whole, self._shown = whole, np.arange(len(whole.panel)) if shown is None else shown
        own = jax.tree.map(lambda array: array[self._shown], outcome)
        super().__init__(whole if shown is None else whole.take(shown), own, whole.streams[self._shown])

    def take(self, positions: object) -> Self:
        return self._showing(self._shown[self._rows(positions)])

    @abc.abstractmethod
    def _showing(self, shown: np.ndarray | None) -> Self:
        """Other series of the same fit, or all."""

    def _refitted_copies(self, copies: Problem, advance: Advance, execution: Execution) -> Fit:
        def fitted(rows: np.ndarray) -> Fit:
            fit = self._refit(copies.take(rows))
            advance(len(rows))
            return fit

        return StackedFit.of(copies, len(self), fitted)

    def _held_out(self, periods: int, values: np.ndarray) -> Fit:
        return Fit._held_out(self._showing(None), periods, self._among_all(values)).take(self._shown)

    def _among_all(self, values: np.ndarray) -> np.ndarray:
        """All series' counts, with these for the ones shown."""
        counts = self._whole.panel.values.copy()
        counts[self._shown] = values
        return counts

    def _probabilities(self) -> np.ndarray:
        return np.stack([count_cdf(self.panel.values - step, *self._moments()) for step in (1, 0)])


class FitsJointly(JointCapability):
    _gives: ClassVar[str] = "a fit of all its series"

    @abc.abstractmethod
    def fit_jointly(self, problem: Problem, start: Mapping[str, np.ndarray], method: Method) -> JointFit: ...


class SamplesJointly(JointCapability):
    _gives: ClassVar[str] = "a posterior"

    @abc.abstractmethod
    def sample_jointly(
        self, problem: Problem, plan: Sampling, cut: Mapping[str, np.ndarray], advance: Advance
    ) -> Posterior:
        """`cut` holds the values of the parameters that keep their prior."""
