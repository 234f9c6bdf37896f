"""A block of a simulation study of nowcasts: how well each finds the latest totals."""

import warnings
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jaxur.data import Calendar
from jaxur.delay.fitting.strata import AnyModel
from jaxur.delay.nowcast import nowcast
from jaxur.delay.results.nowcast import Nowcast
from jaxur.delay.simulation import SimulatedTriangles, simulate_triangles
from jaxur.errors import InputError, JaxurWarning, tail_probability
from jaxur.inference.scenario import Scenario
from jaxur.results.scoring import draw_quantiles
from jaxur.results.tables import tidy

_PERIODS = 4
# A nowcast holds every draw of every period, so few replicates are nowcast at once.
_AT_ONCE = 32


def estimated_totals(
    scenario: Scenario, numbers: np.ndarray, estimators: Mapping[str, object], level: float, seed: int
) -> Iterator[pd.DataFrame]:
    """Tables of replicate, parameter, truth, estimate, lower, upper, status and estimator.

    "total[0]" is the last period's total and "total[-1]" the one before it. The estimate is the mean of the draws.
    """
    assert isinstance(scenario.model, AnyModel)
    for first in range(0, len(numbers), _AT_ONCE):
        some, calendar = numbers[first : first + _AT_ONCE], Calendar.numbered(scenario.length)
        simulated = simulate_triangles(scenario.model, scenario.params, calendar, some, seed)
        yield from _tables(simulated, scenario, estimators, level, seed)


def _tables(
    simulated: SimulatedTriangles, scenario: Scenario, estimators: Mapping[str, object], level: float, seed: int
) -> Iterator[pd.DataFrame]:
    triangle, tail = simulated.triangle, tail_probability(level)
    length = len(triangle.calendar)
    periods = np.arange(length - min(_PERIODS, max(triangle.max_delay, 1), length), length)
    axes = {"replicate": list(triangle.names), "parameter": [f"total[{x - length + 1}]" for x in periods]}
    for label, estimator in estimators.items():
        now: object
        estimator = scenario.model if estimator is None else estimator
        with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # failures are counted
            if isinstance(estimator, AnyModel):
                now = nowcast(triangle, estimator, seed=seed, covariates=scenario.covariates, progress=False)
            else:
                now = estimator(triangle, scenario) if callable(estimator) else None
        if not (isinstance(now, Nowcast) and now.names.equals(triangle.names)):
            raise InputError(
                f"The estimator {label!r} must be a nowcast's model, such as GDM(), or a function of (triangle, "
                "scenario) that returns the nowcast of that triangle."
            )
        draws = now.draws[:, :, periods]
        lower, upper = draw_quantiles(draws, [tail, 1 - tail])
        found = {
            "truth": simulated.reported[:, periods],
            "estimate": draws.mean(axis=0),
            "lower": lower,
            "upper": upper,
        }
        yield tidy(axes, **found, status=now.status.to_numpy()[:, None]).assign(estimator=label)
