"""The result of fitting the pooled model."""

import abc
import functools
from collections.abc import Mapping
from typing import Any, NoReturn, Self

import jax
import numpy as np
import pandas as pd

from jaxur.data import Panel
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, whole_number
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome
from jaxur.model import Capability, ask
from jaxur.pooled.fitting.regression import Rate
from jaxur.pooled.forecasting import Forecaster, moments
from jaxur.pooled.kernels.likelihood import log_likelihood
from jaxur.results.estimates import Errors
from jaxur.results.forecast import DRAWS, Forecast
from jaxur.results.joint import JointFit
from jaxur.results.one_step import CountLaw
from jaxur.status import Status

NO_COUNTS = "There is no forecast, because the series has no count at all."


class Regresses(Capability):
    """What these results need of the model."""

    @abc.abstractmethod
    def forecaster(self, panel: Panel, daily: bool | None = None, to_the_end: bool = False) -> Forecaster: ...


@stored("pooled_fit", "_whole _shown")
class PooledFit(JointFit):
    """The estimates are the same for all series, and a selection of series still rests on all of them.

    The regressions take milliseconds, so a saved file holds the counts alone.
    """

    def __init__(self, whole: Problem, shown: np.ndarray | None = None, learnt: Forecaster | None = None) -> None:
        self._model, counted = ask(whole.model, Regresses), whole.seen.any(axis=1)
        self._learnt = learnt or (self._model.forecaster(whole.panel) if counted.any() else None)
        outcome = Outcome.empty(len(whole.panel), len(whole.free))
        outcome.solution.status[:] = np.array([Status.ALL_MISSING, Status.CONVERGED], object)[counted.astype(int)]
        outcome.message[~counted] = Status.ALL_MISSING.advice
        if self._learnt is not None:
            regression = self._learnt.pool.regressions(1)[0]
            outcome.solution.position[counted] = regression.coefficients
            outcome.solution.covariance[counted] = regression.covariance
        super().__init__(whole, outcome, shown)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._whole, self._shown)

    def _showing(self, shown: np.ndarray | None) -> Self:
        return type(self)(self._whole, shown, self._learnt)

    @property
    def log_likelihood(self) -> pd.Series:
        """A quasi-likelihood of each count given the earlier ones."""
        with jax.enable_x64(True):
            found = np.asarray(jax.jit(log_likelihood)(self.panel.values, *self._rates))
        return self._column("log_likelihood", np.where(self._solution.succeeded, found, np.nan))

    def forecast_draws(
        self,
        horizon: int,
        *,
        draws: int = DRAWS,
        seed: int = 0,
        covariates: Mapping[str, Any] | None = None,
        parameter_uncertainty: bool = True,
    ) -> Forecast:
        """Each draw is one future of all series, so sums over series and periods have valid intervals.

        The model knows no covariates and no reporting probability: `true` repeats `reported`. Its spread is that of
        past errors, which cannot be told from the uncertainty of the estimates.
        """
        horizon, draws = whole_number("horizon", horizon), whole_number("draws", draws)
        if self._learnt is None:
            reported = np.full((draws, len(self), horizon), np.nan)
        else:
            reported = self._learnt.draw(horizon, draws, seed)
            reported = (
                reported if np.array_equal(self._shown, range(len(self._whole.panel))) else reported[:, self._shown]
            )
        times = self.panel.calendar.extend(horizon).labels[-horizon:]
        return Forecast(reported, reported, times, self.panel, np.where(self._solution.succeeded, "", NO_COUNTS))

    @functools.cached_property
    def _rates(self) -> Rate:
        return self._rates_of(self._learnt)

    def _rates_of(self, counts: Forecaster | None) -> Rate:
        if counts is None or self._learnt is None:
            return Rate(*np.full((2, *self.panel.values.shape), np.nan))
        return Rate(*(rates[self._shown] for rates in counts.one_step(self._learnt)))

    def _refit(self, problem: Problem, warm: bool = True) -> "PooledFit":
        return PooledFit(problem)

    def _one_step(self, values: np.ndarray, rows: np.ndarray, seed: int, *, periods: int, draws: int) -> CountLaw:
        panel, other = self._whole.panel.with_values(self._among_all(values)), None
        if self._learnt is not None and not np.isnan(panel.values).all():
            other = self._model.forecaster(panel, self._learnt.days is not None, to_the_end=True)
        return CountLaw(*(moment[None, rows, -periods:] for moment in moments(self._rates_of(other))))

    def _moments(self) -> np.ndarray:
        return np.array(moments(self._rates))

    def _covariance(self, errors: Errors) -> np.ndarray:
        if errors == "sandwich":
            raise InputError("The pooled model's errors come from its priors as well, so they have no sandwich form.")
        return super()._covariance(errors)

    def _derived_shapes(self) -> dict[str, Any]:
        return {}

    def _band(self, name: str, level: float) -> NoReturn:
        raise InputError(f"The pooled model knows nothing of transmission, and has no {name!r}.")
