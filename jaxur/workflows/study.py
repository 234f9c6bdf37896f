"""Simulation studies: scenarios × estimators × replicates."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel
from jaxur.data.labels import real_array
from jaxur.engine.running.progress import Advance, progress_bar
from jaxur.engine.running.tasks import Task
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, JaxurWarning, tail_probability, wants_float32, whole_number
from jaxur.inference.drawn import stays_on_device, with_drawn
from jaxur.inference.execution import Execution, Folder
from jaxur.inference.given import inputs_of, require_model
from jaxur.inference.problem import Problem
from jaxur.inference.scenario import Scenario
from jaxur.inference.search import Method
from jaxur.inference.simulation import draw_paths, with_other_paths
from jaxur.model import JointLaw, JointModel, Model, SearchHints, ask
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.fit import Fit
from jaxur.results.saving import Saveable
from jaxur.workflows.fit import fit, fit_problem
from jaxur.workflows.simulate import is_of_triangles
from jaxur.workflows.study_scores import merge_tallies, performance, replicate_table, tally, true_values

_REPLICATES_A_BLOCK = 4096
_MOST_FITS_KEPT = 100_000


Estimator = Model | Callable[[Panel, Scenario], Fit | pd.DataFrame]


@stored("study", "performance estimates level")
@dataclasses.dataclass(frozen=True, eq=False)
class Study(Saveable):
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

    @plotted
    def plot(self, measure: str = "bias") -> Sheet:
        """`measure` is "bias", "rmse", "coverage" or "failure_rate"."""
        from jaxur.plotting.study import plot_study

        return plot_study(self.performance, measure, self.level)

    def __repr__(self) -> str:
        return self.performance.to_string(index=False, max_rows=40, float_format="{:.3g}".format)

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        return displayed("Simulation study", plot=sheet_of(self.plot), table=self.performance)


def study(
    scenarios: Mapping[str, Scenario] | Scenario,
    estimators: Mapping[str, Estimator | None] | None = None,
    *,
    replicates: int = 1000,
    seed: int = 0,
    level: float = 0.95,
    keep_estimates: bool | None = None,
    precision: Literal["float64", "float32"] = "float64",
    client: Any = None,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Study:
    """Simulate each scenario many times, and apply every estimator to the same series.

    Args:
        scenarios: One `Scenario`, or several by name.
        estimators: By name, a model to fit, or a function `(panel, scenario)`. That returns a fit, or a table of
            estimates with a row a series and NaN for a failure. None, the default, is the scenario's own model.
        replicates: How many series each scenario gives.
        seed: Replicate i is series i of `jaxur.simulate` with this seed. A generator gets `default_rng([seed, i])`.
        level: That of the intervals whose coverage is counted.
        keep_estimates: Whether to keep each fit's estimates, which alone make memory grow. By default they are kept
            for up to 100,000 fits.
        precision: As in `fit`.
        client: A Dask client, whose workers share the work.
        checkpoint: A folder that keeps the finished parts, from which the same call resumes.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        A `Study`, whose `summary()` has each estimator's bias, error and coverage. With a nowcast's model in a
        scenario, estimators are such models or functions `(triangle, scenario)`, and they estimate the latest totals.

    Example:
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> scenario = jaxur.Scenario(jaxur.EndemicEpidemic(reporting=0.25), truth, length=416)
        >>> summary = jaxur.study(scenario, replicates=8).summary()
        >>> abs(summary.query("parameter == 'phi'")["bias"].item()) < 0.2
        True
    """
    scenarios = {"scenario": scenarios} if isinstance(scenarios, Scenario) else scenarios
    estimators = {"true model": None} if estimators is None else estimators
    _check(scenarios, estimators)
    tail_probability(level)
    wants_float32(precision)
    plan = _Estimation(dict(estimators), whole_number("seed", seed, least=0), level, precision)
    replicates = whole_number("replicates", replicates)
    total = len(scenarios) * len(plan.estimators) * replicates
    keep = total <= _MOST_FITS_KEPT if keep_estimates is None else keep_estimates
    settings = {"scenarios": scenarios, "replicates": replicates, "keep_estimates": keep, **vars(plan)}
    execution = Execution(client, checkpoint, workflow="study", **settings)
    least = min(ask(x.model, SearchHints).task_size() for x in scenarios.values())
    size = execution.part_size(len(scenarios) * replicates, least, _REPLICATES_A_BLOCK)
    tasks = (
        Task(functools.partial(_run_block, name, scenario, numbers, plan, keep), len(numbers) * len(plan.estimators))
        for name, scenario in scenarios.items()
        for numbers in (np.arange(first, min(first + size, replicates)) for first in range(0, replicates, size))
    )
    # The filter is the whole process's: workers that are threads of it restore each other's, and this undoes that.
    with progress_bar(f"Running {total:,} fits", total, progress) as advance, warnings.catch_warnings():
        blocks = execution.run(tasks, advance)
        if not keep:
            return Study(performance(functools.reduce(merge_tallies, blocks)), None, level)
        estimates = pd.concat(list(blocks), ignore_index=True)
    return Study(performance(tally(estimates)), estimates, level)


@dataclasses.dataclass(frozen=True)
class _Estimation:
    estimators: Mapping[str, Estimator | None]
    seed: int
    level: float
    precision: Any


def _run_block(
    name: str, scenario: Scenario, numbers: np.ndarray, plan: _Estimation, keep: bool, advance: Advance
) -> pd.DataFrame:
    """The estimates of these replicates, or else only their tally."""
    calendar = Calendar.numbered(whole_number("length", scenario.length))
    if is_of_triangles(model := scenario.model):
        from jaxur.delay.study import estimated_totals

        tables = []
        for table in estimated_totals(scenario, numbers, plan.estimators, plan.level, plan.seed):
            tables.append(table)
            advance(table["replicate"].nunique())
    elif isinstance(model, JointModel):
        names = ask(model, JointLaw).series_names(None)
        blank = Panel(np.full((len(names), len(calendar)), np.nan), names, calendar, scenario.covariates)
        truth = ask(model, JointLaw).true_values(scenario.params, blank)
        tables = [table for number in numbers for table in _run_system(scenario, blank, number, truth, plan, advance)]
    else:
        blank = Panel(np.full((len(numbers), len(calendar)), np.nan), numbers, calendar, scenario.covariates)
        resident, tables = False, []
        if isinstance(model, Model):
            resident = stays_on_device(model, *(_fitted(x, scenario)[0] for x in plan.estimators.values()))
            paths = draw_paths(model, dict(scenario.params), blank, plan.seed, numbers, resident)
            reported, blank = paths.reported, with_other_paths(blank, paths)
            truth = true_values(model, scenario.params, blank.take([0]))
            is_whole = resident or np.isfinite(reported).all(axis=1, keepdims=True)
        else:
            reported = np.stack([_generated(name, model, len(calendar), plan.seed, number) for number in numbers])
            truth, is_whole = dict(scenario.params), ~np.isinf(reported).any(axis=1, keepdims=True)
        # A path that exploded is left wholly missing, so that its fit fails and is counted.
        panel = blank.with_values(np.ones(reported.shape) if resident else np.where(is_whole, reported, np.nan))
        for label, result in _results(panel, scenario, plan, reported if resident else None):
            tables.append(replicate_table(result, numbers, truth, plan.level, label).assign(estimator=label))
            advance(len(numbers))
    table = pd.concat(tables, ignore_index=True).assign(scenario=name)
    table = table[["scenario", "estimator", *table.columns[:-2]]]
    return table if keep else tally(table)


def _generated(name: str, generator: Callable[..., Any], length: int, seed: int, number: int) -> np.ndarray:
    counts = real_array(generator(np.random.default_rng([seed, number]), length), f"the series of {name!r}")
    if counts.shape != (length,):
        raise InputError(f"The generator of {name!r} must return {length} values, and not the shape {counts.shape}.")
    return counts


def _run_system(
    scenario: Scenario, blank: Panel, number: int, truth: dict[str, float], plan: _Estimation, advance: Advance
) -> Iterator[pd.DataFrame]:
    """The series of one replicate depend on each other, so only one is scored. Each replicate takes the next."""
    reported = ask(scenario.model, JointLaw).draw_jointly(scenario.params, blank, plan.seed, number).reported
    panel = blank.with_values(np.where(np.isfinite(reported).all(), reported, np.nan))
    for label, result in _results(panel, scenario, plan):
        whole = isinstance(result, Fit | pd.DataFrame) and len(result) == len(panel)
        scored = result.take([number % len(panel)]) if whole else result
        yield replicate_table(scored, np.array([number]), truth, plan.level, label).assign(estimator=label)
        advance(1)


def _results(
    panel: Panel, scenario: Scenario, plan: _Estimation, drawn: Any = None
) -> Iterator[tuple[str, Fit | pd.DataFrame]]:
    """Where the series were `drawn` on a device and stay there, `panel` only gives their shape."""
    panel = panel._with(_is_replicate=True)
    for label, estimator in plan.estimators.items():
        with warnings.catch_warnings(action="ignore", category=JaxurWarning):
            result = _estimate(estimator, panel, scenario, plan.precision, drawn)
        yield label, result


def _estimate(
    estimator: Estimator | None, panel: Panel, scenario: Scenario, precision: Any, drawn: Any
) -> Fit | pd.DataFrame:
    model, fixed = _fitted(estimator, scenario)
    if model is None:
        return cast(Callable[..., Any], estimator)(panel, scenario)
    if drawn is None:
        return fit(model, panel, fixed=fixed, precision=precision, progress=False)
    problem = with_drawn(Problem.bind(model, panel, fixed), drawn, np.nan)
    return fit_problem(problem, False, method=Method(float32=wants_float32(precision)))


def _fitted(estimator: Estimator | None, scenario: Scenario) -> tuple[Model | None, dict[str, Any]]:
    """The model that an estimator fits, and what it holds fixed. Of a function that is known only if it says so."""
    if isinstance(estimator, Model):
        return estimator, {}
    if estimator is not None:
        return getattr(estimator, "_fits", {}).get(scenario, (None, {}))
    model = cast(Model, scenario.model)
    inputs = {given.parameter.name for given in inputs_of(model)} & scenario.params.keys()
    return model, {name: scenario.params[name] for name in inputs}


def _check(scenarios: Any, estimators: Any) -> None:
    if not (isinstance(scenarios, Mapping) and scenarios and all(isinstance(s, Scenario) for s in scenarios.values())):
        raise InputError("scenarios must map names to jaxur.Scenario(model, params, length).")
    if not (isinstance(estimators, Mapping) and estimators):
        raise InputError("estimators must map names to models, or to functions of (panel, scenario).")
    of_series = {name: x for name, x in scenarios.items() if not is_of_triangles(x.model)}
    for name, scenario in of_series.items():
        if isinstance(scenario.model, type) or not callable(scenario.model):
            require_model(scenario.model)
        elif not isinstance(scenario.model, Model) and any(each is None for each in estimators.values()):
            raise InputError(f"The scenario {name!r} has a generator, and so no model to fit. Give the estimators.")
        if varying := [parameter for parameter, value in scenario.params.items() if np.ndim(value)]:
            raise InputError(f"In the scenario {name!r}, {varying[0]} must be one number, to serve as the truth.")
    for name, estimator in estimators.items() if of_series else ():
        if not (estimator is None or isinstance(estimator, Model) or callable(estimator)):
            raise InputError(f"The estimator {name!r} must be a model, or a function of (panel, scenario).")
