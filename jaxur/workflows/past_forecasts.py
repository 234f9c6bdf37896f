"""Forecasts as they would have been made on past dates, with the reports that followed."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxur.data import Panel
from jaxur.data.origins import with_origins
from jaxur.data.screening import screened_until
from jaxur.engine.running.chunks import take
from jaxur.engine.running.progress import progress_bar
from jaxur.errors import JaxurWarning
from jaxur.inference.execution import Execution
from jaxur.inference.problem import Problem
from jaxur.model import JointModel
from jaxur.results.fit import Fit
from jaxur.results.forecast import blocks_of_series
from jaxur.results.scoring import draw_quantiles, score
from jaxur.results.tables import tidy
from jaxur.workflows.baseline import last_value_draws
from jaxur.workflows.fit import fit_problem

_NO_CHANGES = "The baseline needs two earlier reports that lie as far apart as the horizon."


class Schedule(NamedTuple):
    """`origins` are numbers of periods known. A case is one series at one origin, numbered origin by origin.

    `as_read` has the counts before their screening, which each origin repeats with what it knew.
    """

    origins: np.ndarray
    horizon: int
    draws: int
    seed: int
    as_read: Panel

    def cases(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """Each case's row in the panel, and its origin."""
        return np.tile(np.arange(len(panel)), len(self.origins)), np.repeat(self.origins, len(panel))

    def pasts(self, panel: Panel, cases: np.ndarray) -> Panel:
        """These cases as they stood at their origins, with the covariates of the bound `panel`."""
        rows, origins = (values[cases] for values in self.cases(panel))
        read = panel._with(values=self.as_read.values, unreported=self.as_read.unreported).take(rows)
        return with_origins(screened_until(read, origins), origins)

    def blocks(self, panel: Panel) -> list[np.ndarray]:
        return blocks_of_series(len(panel) * len(self.origins), self.horizon, self.draws)


class Drawn(NamedTuple):
    """`reported` is (draw, case, horizon), and `message` says for each case why it is NaN, if it is."""

    cases: np.ndarray
    reported: np.ndarray
    message: np.ndarray


def model_forecasts(problem: Problem, plan: Schedule, execution: Execution, progress: bool | None) -> Iterator[Drawn]:
    if isinstance(problem.model, JointModel):
        return _origin_by_origin(problem, plan, progress)
    return _as_one_batch(problem, plan, execution, progress)


def baseline_forecasts(panel: Panel, plan: Schedule, counts: bool) -> Iterator[Drawn]:
    for cases in plan.blocks(panel):
        pasts = plan.pasts(panel, cases).values
        yield Drawn(cases, last_value_draws(pasts, plan.horizon, plan.draws, counts), np.full(len(cases), _NO_CHANGES))


def scored(panel: Panel, plan: Schedule, drawn: Drawn) -> pd.DataFrame:
    """A row for each forecast whose report is known."""
    rows, origins = (values[drawn.cases, None] for values in plan.cases(panel))
    periods, reported = origins + np.arange(plan.horizon), drawn.reported
    truth = np.pad(panel.values, ((0, 0), (0, plan.horizon)), constant_values=np.nan)[rows, periods]
    median, lower, upper = draw_quantiles(reported, [0.5, 0.025, 0.975])
    missing = np.isnan(median)
    table = tidy(
        {"series": panel.names[rows[:, 0]], "horizon": list(range(1, plan.horizon + 1))},
        now=panel.times.to_numpy()[origins - 1],
        time=panel.times.to_numpy().take(periods, mode="clip"),
        truth=truth,
        median=median,
        lower=lower,
        upper=upper,
        **score(reported, truth),
        pit_lower=np.where(missing, np.nan, (reported < truth).mean(axis=0)),
        pit_upper=np.where(missing, np.nan, (reported <= truth).mean(axis=0)),
        message=np.where(missing, drawn.message.astype(object)[:, None], ""),
    )
    return table.dropna(subset="truth")


def _as_one_batch(problem: Problem, plan: Schedule, execution: Execution, progress: bool | None) -> Iterator[Drawn]:
    """Each series is there once for every origin, and missing from that origin on."""
    rows, origins = plan.cases(problem.panel)
    pasts = _until(plan.pasts(problem.panel, np.arange(len(rows))), origins.max() + plan.horizon)
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # the table counts the failures
        fit = fit_problem(Problem(problem.model, pasts, take(problem.fixed, rows)), progress, execution=execution)
    with progress_bar(f"Scoring {len(rows):,} forecasts", len(rows), progress) as advance:
        for cases in plan.blocks(problem.panel):
            part = fit.take(cases)
            yield _drawn(part, cases, plan, part.panel)
            advance(len(cases))


def _origin_by_origin(problem: Problem, plan: Schedule, progress: bool | None) -> Iterator[Drawn]:
    """Series that depend on each other cannot be copied into one batch. Each fit starts from the one before."""
    panel, fit = problem.panel, None
    with progress_bar(f"Backtesting on {len(plan.origins):,} dates", len(plan.origins), progress) as advance:
        for index, origin in enumerate(plan.origins):
            cases = index * len(panel) + np.arange(len(panel))
            past = Problem(problem.model, _until(plan.pasts(panel, cases), origin), problem.fixed)
            with warnings.catch_warnings(action="ignore", category=JaxurWarning):
                fit = fit_problem(past, False) if fit is None else fit._refit(past)
            yield _drawn(fit, cases, plan, panel)
            advance(1)


def _drawn(fit: Fit, cases: np.ndarray, plan: Schedule, whole: Panel) -> Drawn:
    """Covariates take the values that they really had. Beyond the data, where nothing is scored, they stand still."""
    ahead = len(fit.panel.calendar) + np.arange(plan.horizon)
    future = {name: x.take(ahead, axis=1, mode="clip") for name, x in whole.covariates.items() if x.shape[1] > 1}
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):
        forecast = fit.forecast_draws(plan.horizon, draws=plan.draws, seed=plan.seed, covariates=future)
    return Drawn(cases, forecast.reported, np.where(fit.succeeded, forecast.message, fit.message))


def _until(panel: Panel, periods: int) -> Panel:
    return panel if periods >= len(panel.calendar) else panel.between(end=panel.times[periods - 1])
