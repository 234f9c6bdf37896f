"""The pooled model."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar

from jaxur.data import Panel
from jaxur.errors import InputError, argument, option
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method
from jaxur.model import JointModel, Parameter, Series
from jaxur.pooled.fitting.curve import TERMS
from jaxur.pooled.fitting.days import WEEK
from jaxur.pooled.fitting.pool import Settings
from jaxur.pooled.fitting.tuning import Constants
from jaxur.pooled.forecasting import Forecaster, is_daily
from jaxur.pooled.results import PooledFit, Regresses
from jaxur.results.joint import FitsJointly

_WEEKS_A_YEAR = 365.25 / 7
_PERIODS_A_YEAR = {"fortnight": _WEEKS_A_YEAR / 2, "month": 12, "quarter": 4, "year": None}


class PooledGrowth(JointModel, FitsJointly, Regresses):
    """A forecasting model. A count is a curve that all series have in common, times its series' share of that curve.

    One regression for each horizon predicts the curve from its growth, its level and other years. Another, shared by
    all series, predicts the shares. Both start from priors, so a few periods suffice. Days are learnt as weeks.

    season: True for a yearly one, False for none, or its length in periods. Undated periods are taken for weeks,
        unless they plainly repeat every seven.
    smoothing: how far to doubt the latest counts. 1 suits steady growth, and 10 to 100 a noisy series.

    >>> import jaxur
    >>> fit = jaxur.fit(jaxur.PooledGrowth(), [[20, 31, 44, 70, 99], [5, 4, 9, 16, 21]])
    >>> fit.forecast_draws(3).reported.shape
    (1000, 2, 3)
    """

    name: ClassVar[str] = "pooled"
    fit_type: ClassVar[type] = PooledFit
    quasi_likelihood: ClassVar[bool] = True
    _limits: ClassVar[str] = (
        "It predicts each horizon by a regression of its own. Those define no law of a whole series, so there is "
        "nothing to simulate from and no posterior. Judge it with a backtest."
    )
    _constants: ClassVar[Constants] = Constants()

    season: bool | float = True
    smoothing: float = 1.0

    def __check_init__(self) -> None:
        if not isinstance(self.season, bool) and not (isinstance(self.season, Real) and 2 <= self.season < math.inf):
            raise InputError(option("season"), f" is {self.season!r}; it must be True, False or 2 periods or more.")
        if not (isinstance(self.smoothing, Real) and 0 < self.smoothing < math.inf):
            raise InputError(option("smoothing"), f" is {self.smoothing!r}; it must be a positive number, such as 1.")

    def parameters(self) -> tuple[Parameter, ...]:
        """The common curve's coefficients for one period ahead."""
        return tuple(map(Parameter, TERMS))

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        return Series(panel.values, {}, {})

    def forecaster(self, panel: Panel, daily: bool | None = None, to_the_end: bool = False) -> Forecaster:
        daily, calendar = is_daily(panel) if daily is None else daily, panel.calendar
        cycle = None
        if self.season is True:
            cycle = 52 if calendar.skips_week_53 else _PERIODS_A_YEAR.get(str(calendar.unit), _WEEKS_A_YEAR)
        elif self.season and not (daily and self.season < 2 * WEEK):
            cycle = self.season / (WEEK if daily else 1)
        return Forecaster(panel, daily, Settings(cycle, self.smoothing, self._constants), to_the_end)

    def fit_jointly(self, problem: Problem, start: Mapping[str, Any], method: Method) -> PooledFit:
        if problem.fixed or method.optimizer is not None:
            given = argument("fixed" if problem.fixed else "optimizer")
            raise InputError(
                "The pooled model solves a regression of its own for each horizon, so leave ", given, " out."
            )
        return PooledFit(problem)
