"""The members of a forecast ensemble: their forecasts now, and how they did before."""

import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxur.data import Panel
from jaxur.engine.running.keys import name_numbers
from jaxur.errors import InputError, JaxurWarning, argument
from jaxur.inference.execution import Execution
from jaxur.inference.given import placed_on, with_inputs
from jaxur.inference.problem import Problem
from jaxur.model import Model
from jaxur.results.backtest import named_models
from jaxur.results.ensembles.calibrating import spread_factor
from jaxur.results.ensembles.weighing import weigh
from jaxur.results.scoring import LEVELS, draw_quantiles, weighted_interval_score
from jaxur.workflows.fit import fit_problem
from jaxur.workflows.past_forecasts import Schedule, model_forecasts

Members = Model | Sequence[Model] | Mapping[str, Model]
_PAST_DATES, _PAST_DRAWS, _SHORTEST_PAST = 6, 200, 8
# Of more series than this, an evenly spread few stand for all.
_PAST_SERIES = 200
# A past date, with all its series and horizons, is worth this many independent errors.
_EVIDENCE = 3
# The members' own spreads count as much as this many past dates. Corrections within this factor were mostly noise.
_DOUBT, _NOISE = 6, 1.2


def forecast_members() -> dict[str, Model]:
    """The default members of `jaxur.forecast`, by name. Change the dict, or add any model that forecasts.

    >>> list(forecast_members())
    ['responsive', 'smooth', 'no season']
    """
    from jaxur.pooled import PooledGrowth

    return {
        "responsive": PooledGrowth(smoothing=0.3),
        "smooth": PooledGrowth(smoothing=100.0),
        "no season": PooledGrowth(season=False),
    }


def alerting_model() -> Model:
    """It follows a season's growth, but does not take the first week of an outbreak for the new level."""
    from jaxur.pooled import PooledGrowth

    return PooledGrowth(smoothing=10.0)


def checked_members(members: Members | None) -> dict[str, Model]:
    named = forecast_members() if members is None else named_models(members)
    if not named or not all(isinstance(model, Model) and model.counts for model in named.values()):
        raise InputError(
            argument("members"), " must be a list or dict of models of counts, such as [jaxur.PooledGrowth()]."
        )
    return named


def member_draws(model: Model, panel: Panel, horizon: int, draws: int, seed: int) -> np.ndarray:
    """(draw, series, horizon) after a screened `panel`, with NaN where the member fails."""
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # the table of members counts failures
        return fit_problem(_bound(model, panel), False).forecast_draws(horizon, draws=draws, seed=seed).reported


class Record(NamedTuple):
    """Past forecasts' `quantiles` (member, level, date, case), and the `truth` (date, case)."""

    quantiles: np.ndarray
    truth: np.ndarray

    @classmethod
    def of(cls, members: Mapping[str, Model], screened: Panel, horizon: int, seed: int) -> "Record":
        """Each member is fitted again on dates a horizon apart, to the counts up to that date."""
        rows = np.argsort(name_numbers(screened.names))[:: -(-len(screened) // _PAST_SERIES)]
        panel, length = screened.take(rows), len(screened.calendar)
        panel = panel.with_unreported(False) if panel.unreported is None else panel  # No date screens it again.
        origins = length - horizon * np.arange(_PAST_DATES, 0, -1)
        origins = origins[origins >= _SHORTEST_PAST * (3 if panel.calendar.unit == "day" else 1)]
        quantiles = np.full((len(members), len(LEVELS), len(origins) * len(rows), horizon), np.nan)
        plan = Schedule(origins, horizon, _PAST_DRAWS, seed, panel)
        for found, model in zip(quantiles, members.values() if len(origins) else (), strict=False):
            with warnings.catch_warnings(action="ignore", category=JaxurWarning):
                try:
                    for drawn in model_forecasts(_bound(model, panel), plan, Execution(), False):
                        found[:, drawn.cases] = draw_quantiles(drawn.reported, LEVELS)
                except InputError:  # such as a past that is too short for this member, which then keeps its prior
                    continue
        cases = len(origins), len(rows) * horizon
        truth = panel.values[:, origins[:, None] + np.arange(horizon)].swapaxes(0, 1)
        return cls(quantiles.reshape(len(members), len(LEVELS), *cases), truth.reshape(cases))

    @property
    def scores(self) -> np.ndarray:
        """WIS on the scale of square roots, where neither the largest nor the smallest series decide alone."""
        return weighted_interval_score(np.sqrt(self.quantiles.swapaxes(0, 1)), np.sqrt(self.truth))

    @property
    def held(self) -> np.ndarray:
        return (self.quantiles[:, 0] <= self.truth) & (self.truth <= self.quantiles[:, -1])

    def weights(self) -> np.ndarray:
        return weigh(self.scores, evidence=_EVIDENCE)

    def spread(self, weights: np.ndarray) -> float:
        shares = weights[:, None, None, None] * ~np.isnan(self.quantiles)
        with np.errstate(invalid="ignore"):
            combined = (shares * np.nan_to_num(self.quantiles)).sum(axis=0) / shares.sum(axis=0)
        factor = spread_factor(combined, self.truth, _DOUBT)
        return factor / min(max(factor, 1 / _NOISE), _NOISE)


def _bound(model: Model, panel: Panel) -> Problem:
    """As `Problem.bind`, for counts that are already checked and screened."""
    model = placed_on(panel.calendar, model)
    return Problem(model, with_inputs(model, panel, {}), {})
