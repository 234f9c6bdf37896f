"""Maximum-likelihood fits of many series at once."""

import functools
import warnings
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.engine.running.progress import Advance, progress_bar
from jaxur.errors import JaxurWarning, wants_float32, whole_number
from jaxur.inference.execution import Execution, Folder
from jaxur.inference.problem import Problem
from jaxur.inference.search import MAX_STEPS, Method, search
from jaxur.inference.warm_start import starting_values
from jaxur.model import HasLikelihood, JointLaw, JointModel, Model, ask
from jaxur.results.fit import Fit, fit_of, warn_of_failures
from jaxur.results.imputed import counts_and_draws, with_draws
from jaxur.results.joint import FitsJointly

_MAX_OPTAX_STEPS = 5000


def fit(
    model: Model,
    data: Any,
    *,
    fixed: Mapping[str, Any] | None = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    start: Mapping[str, Any] | pd.DataFrame | None = None,
    optimizer: Any = None,
    max_steps: int | None = None,
    precision: Literal["float64", "float32"] = "float64",
    client: Any = None,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to each series by maximum likelihood.

    Args:
        model: What to fit, such as an `EndemicEpidemic`.
        data: A Panel, an array (time,) or (series, time), a Series or a wide DataFrame. NaN is a missing value.
            For a `Nowcast`, estimates are those for its median counts, and intervals and forecasts include its
            uncertainty.
        fixed: Parameters to hold at one value, or at one a series.
        covariates: Values for the model's formulas, by name.
        start: Values to try first, such as an earlier fit's `estimates`.
        optimizer: An optimiser to use instead of jaxur's own, such as one of optax.
        max_steps: The limit on the steps from each start.
        precision: With "float32", only the last steps run in float64.
        client: A Dask client, whose workers share the work.
        checkpoint: A folder that keeps the finished parts, from which the same call resumes.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        A `Fit`. A series that cannot be fitted has a `status` that says why, and NaN for its results.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.25)
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> panel = jaxur.simulate(model, truth, length=416, replicates=3).panel
        >>> fit = jaxur.fit(model, panel)
        >>> fit.succeeded.tolist(), round(float(fit.estimates["phi"].mean()), 1)
        ([True, True, True], 0.4)
    """
    data, draws = counts_and_draws(data)
    problem = Problem.bind(model, data, fixed, covariates)
    first = starting_values(problem, start)
    if first and not isinstance(model, HasLikelihood | JointLaw):
        warnings.warn(
            f"{type(model).__name__} finds its own start, so start has no effect.", JaxurWarning, stacklevel=2
        )
    if max_steps is None:
        max_steps = MAX_STEPS if optimizer is None else _MAX_OPTAX_STEPS
    method = Method(optimizer, whole_number("max_steps", max_steps), wants_float32(precision))
    settings = {"start": first, "optimizer": optimizer, "max_steps": max_steps, "precision": precision}
    execution = Execution(client, checkpoint, workflow="fit", **problem.identity(), **settings)
    result = fit_problem(problem, progress, start=first, method=method, execution=execution)
    return result if draws is None else with_draws(result, draws, progress, client)


def fit_problem(
    problem: Problem,
    progress: bool | None,
    start: dict[str, np.ndarray] | None = None,
    method: Method | None = None,
    execution: Execution | None = None,
) -> Fit:
    problem, method, execution = problem.with_room(), method or Method(), execution or Execution()
    with progress_bar(f"Fitting {len(problem.panel):,} series", len(problem.panel), progress) as advance:
        if isinstance(problem.model, JointModel):
            work = functools.partial(_fit_jointly, problem, start or {}, method)
            result = execution.as_one_task(work, len(problem.panel), advance)
        else:
            result = fit_of(problem, search(problem, advance, start, method, execution), method=method)
    warn_of_failures(result, stacklevel=4)
    return result


def _fit_jointly(problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance) -> Fit:
    result = ask(problem.model, FitsJointly).fit_jointly(problem, start, method)
    advance(len(problem.panel))
    return result
