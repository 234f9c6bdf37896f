"""What each result is stored as. These names are the file format: a change here needs a new version and a migration."""

import functools
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel, Triangle
from jaxur.delay._chain_ladder import FittedLadder
from jaxur.delay._design import Design, Effect
from jaxur.delay._fitted import FittedRegression
from jaxur.delay._gdm_rows import GDMRows
from jaxur.delay._glm_rows import GLMPlusRows, GLMRows
from jaxur.engine.archive import Kind
from jaxur.engine.archive_pandas import PANDAS_KINDS, build_frame, frame_parts
from jaxur.engine.curvature import Solution
from jaxur.workflows.arma_mixture import MixtureFit
from jaxur.workflows.arma_order import OrderSelection
from jaxur.workflows.backtest import Backtest
from jaxur.workflows.bootstrap import Bootstrap
from jaxur.workflows.indicators import Indicators
from jaxur.workflows.indicators_ensemble import Windows
from jaxur.workflows.nowcast_checks import Replicates
from jaxur.workflows.nowcast_fit import Stratum
from jaxur.workflows.nowcast_result import Nowcast
from jaxur.workflows.problem import Problem
from jaxur.workflows.results import Fit, result_type
from jaxur.workflows.results.forecast import Forecast
from jaxur.workflows.results.posterior import Posterior, Samples
from jaxur.workflows.search import Outcome
from jaxur.workflows.sensitivity import Sensitivity
from jaxur.workflows.simulate import Simulation
from jaxur.workflows.stored_models import MODEL_KIND
from jaxur.workflows.study import Scenario, Study


def _unchecked(name: str, of: type, fields: str) -> Kind:
    """Without the constructor, which refuses what only a selection can hold, such as a series that is there twice."""

    def build(**parts: Any) -> Any:
        item: Any = object.__new__(of)
        vars(item).update({field: parts[field.lstrip("_")] for field in fields.split()})
        return item

    return Kind.record(name, of, fields)._replace(build=build)


def _build_fit(problem: Problem, outcome: Outcome, streams: np.ndarray) -> Fit:
    return result_type(problem.model)(problem, outcome, streams)


def _regression_parts(fitted: FittedRegression) -> dict[str, Any]:
    return {
        "first": fitted.first,
        "design": fitted.design(),
        "scales": fitted.scales,
        "coefficients": fitted.coefficients,
    }


def _build_regression(first: int, design: Design, scales: np.ndarray, coefficients: np.ndarray) -> FittedRegression:
    return FittedRegression(first, functools.partial(Design._make, design), scales, coefficients)


def _build_indicators(table: pd.DataFrame, windows: Windows) -> Indicators:
    indicators = Indicators(table)
    indicators._windows, indicators.attrs = windows, table.attrs
    return indicators


KINDS = (
    Kind.record("calendar", Calendar, "start unit length skips_week_53"),
    _unchecked("panel", Panel, "values names calendar covariates source notes"),
    _unchecked("triangle", Triangle, "counts names calendar seen pending source _signed _notes _last_report_day"),
    MODEL_KIND,
    Kind.record("problem", Problem, "model panel fixed sampled"),
    Kind.record("solution", Solution, "position log_likelihood covariance pinned undetermined slope bend status steps"),
    Kind.record("outcome", Outcome, "solution basis grid message"),
    Kind.record("fit", Fit, "_problem _outcome _streams")._replace(build=_build_fit),
    Kind.record("samples", Samples, "values diverging leapfrog_steps energy grid status message"),
    Kind.record("posterior", Posterior, "_problem _samples cut _streams"),
    Kind.record("forecast", Forecast, "reported true times past"),
    Kind.record("simulation", Simulation, "reported true panel"),
    Kind.record("sensitivity", Sensitivity, "grid fit"),
    Kind.record("bootstrap", Bootstrap, "draws estimates"),
    Kind.record("scenario", Scenario, "model params length covariates"),
    Kind.record("study", Study, "performance estimates level"),
    Kind.record("mixture_fit", MixtureFit, "estimates status message misreported true panel bootstrap"),
    Kind.record("order_selection", OrderSelection, "table fits criterion"),
    Kind.record("nowcast", Nowcast, "triangle model method draws true_draws _strata"),
    Kind.record("stratum", Stratum, "status fitted totals source diagnostics"),
    Kind.record("chain_ladder", FittedLadder, "first reported known shares means scale"),
    Kind("regression", FittedRegression, _regression_parts, _build_regression),
    Kind.record(
        "design",
        Design,
        "rows mean_offset mean_design delay_offset delay_design dispersion_design dispersion_offset level "
        "starts of_delay within effects scale_names",
    ),
    Kind.record("effect", Effect, "name levels basis centre"),
    Kind.record("gdm_rows", GDMRows, "open_rows"),
    Kind.record("glm_plus_rows", GLMPlusRows, ""),
    Kind.record("glm_rows", GLMRows, ""),
    Kind.record("replicates", Replicates, "observed draws times starts"),
    Kind("backtest", Backtest, frame_parts, lambda **parts: Backtest(build_frame(**parts))),
    Kind.record("windows", Windows, "panel width least estimates"),
    Kind(
        "indicators", Indicators, lambda table: {"table": table.iloc[:], "windows": table._windows}, _build_indicators
    ),
    *PANDAS_KINDS,
)
