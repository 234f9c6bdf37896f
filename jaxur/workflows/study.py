"""Simulation studies: scenarios × estimators × replicates."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel
from jaxur.engine.progress import progress_bar
from jaxur.errors import InputError, JaxurWarning, tail_probability, whole_number
from jaxur.model import Model
from jaxur.workflows.fit import fit
from jaxur.workflows.problem import require_model
from jaxur.workflows.results import Fit
from jaxur.workflows.simulate import draw_paths
from jaxur.workflows.study_scores import performance, replicate_table, tally, true_values

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REPLICATES_A_BLOCK = 4096


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """A truth to simulate from, as `jaxur.simulate` takes it, with one value for each parameter."""

    model: Model
    params: Mapping[str, float]
    length: int
    covariates: Mapping[str, Any] | None = None


Estimator = Model | Callable[[Panel, Scenario], Fit | pd.DataFrame]


@dataclasses.dataclass(frozen=True, eq=False)
class Study:
    """`estimates` has a row for each scenario, estimator, replicate and parameter, unless they were not kept."""

    performance: pd.DataFrame
    estimates: pd.DataFrame | None
    level: float

    def summary(self) -> pd.DataFrame:
        """For each scenario, estimator and parameter: truth, mean, bias, rmse, coverage and failure_rate.

        Each measure has its Monte Carlo standard error beside it, as `bias_mcse` and so on. All but the failure
        rate are over the replicates that succeeded, and an interval that could not be computed counts as a miss.
        """
        return self.performance.copy()

    def plot(self, measure: str = "bias") -> "Figure":
        """`measure` is "bias", "rmse", "coverage" or "failure_rate"."""
        from jaxur.plotting.study import plot_study

        return plot_study(self, measure)

    def __repr__(self) -> str:
        return self.performance.to_string(index=False, max_rows=40, float_format="{:.3g}".format)

    def _repr_html_(self) -> str:
        return self.performance.to_html(index=False, max_rows=40, float_format="{:.3g}".format)


def study(
    scenarios: Mapping[str, Scenario] | Scenario,
    estimators: Mapping[str, Estimator] | None = None,
    *,
    replicates: int = 1000,
    seed: int = 0,
    level: float = 0.95,
    keep_estimates: bool = True,
    progress: bool | None = None,
) -> Study:
    """Simulate each scenario `replicates` times, and apply every estimator to the same series.

    An estimator is a model to fit, or a function `(panel, scenario)` that returns a fit or a table of estimates
    with a row a series and NaN for a failure. The default fits each scenario's own model. Replicate i is series i
    of `jaxur.simulate` with this seed. Without `keep_estimates`, memory does not grow with the replicates.
    """
    scenarios = {"scenario": scenarios} if isinstance(scenarios, Scenario) else scenarios
    estimators = {"true model": _own_model} if estimators is None else estimators
    _check(scenarios, estimators)
    tail_probability(level)
    replicates = whole_number("replicates", replicates)
    tallies, kept = [], []
    total = len(scenarios) * len(estimators) * replicates
    with progress_bar(f"Running {total:,} fits", total, progress) as advance:
        for name, scenario in scenarios.items():
            for first in range(0, replicates, _REPLICATES_A_BLOCK):
                numbers = np.arange(first, min(first + _REPLICATES_A_BLOCK, replicates))
                table = _run_block(name, scenario, estimators, numbers, seed, level)
                tallies.append(tally(table))
                kept += [table] * keep_estimates
                advance(len(numbers) * len(estimators))
    return Study(performance(pd.concat(tallies)), pd.concat(kept, ignore_index=True) if kept else None, level)


def _run_block(
    name: str, scenario: Scenario, estimators: Mapping[str, Estimator], numbers: np.ndarray, seed: int, level: float
) -> pd.DataFrame:
    calendar = Calendar.numbered(whole_number("length", scenario.length))
    blank = Panel(np.full((len(numbers), len(calendar)), np.nan), numbers, calendar, scenario.covariates)
    reported = draw_paths(scenario.model, dict(scenario.params), blank, seed, numbers).reported
    # A path that exploded is left wholly missing, so that its fit fails and is counted.
    panel = blank.with_values(np.where(np.isfinite(reported).all(axis=1, keepdims=True), reported, np.nan))
    truth, tables = true_values(scenario.model, scenario.params, blank.take([0])), []
    for label, estimator in estimators.items():
        with warnings.catch_warnings(action="ignore", category=JaxurWarning):
            result = (
                fit(estimator, panel, progress=False) if isinstance(estimator, Model) else estimator(panel, scenario)
            )
        tables.append(replicate_table(result, numbers, truth, level, label).assign(scenario=name, estimator=label))
    table = pd.concat(tables, ignore_index=True)
    return table[["scenario", "estimator", *table.columns[:-2]]]


def _own_model(panel: Panel, scenario: Scenario) -> Fit:
    inputs = {given.parameter.name for given in scenario.model.inputs()} & scenario.params.keys()
    return fit(scenario.model, panel, fixed={name: scenario.params[name] for name in inputs}, progress=False)


def _check(scenarios: Any, estimators: Any) -> None:
    if not (isinstance(scenarios, Mapping) and scenarios and all(isinstance(s, Scenario) for s in scenarios.values())):
        raise InputError("scenarios must map names to jaxur.Scenario(model, params, length).")
    if not (isinstance(estimators, Mapping) and estimators):
        raise InputError("estimators must map names to models, or to functions of (panel, scenario).")
    for name, scenario in scenarios.items():
        require_model(scenario.model)
        if varying := [parameter for parameter, value in scenario.params.items() if np.ndim(value)]:
            raise InputError(f"In the scenario {name!r}, {varying[0]} must be one number, to serve as the truth.")
    for name, estimator in estimators.items():
        if not (isinstance(estimator, Model) or callable(estimator)):
            raise InputError(f"The estimator {name!r} must be a model, or a function of (panel, scenario).")
