"""Nowcasts as they would have been made on past dates, scored against what came in later."""

import functools
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.data import Triangle
from jaxur.data.screening import screened
from jaxur.data.wording import listing
from jaxur.delay import Ensemble
from jaxur.delay.ensemble.mixture import Memory, run_ensemble
from jaxur.delay.fitting.strata import (
    AnyModel,
    Covariates,
    FitSettings,
    Job,
    Stratum,
    blank_panel,
    by_series,
    make_jobs,
    reporting_path,
    run_jobs,
)
from jaxur.delay.fitting.undated import with_imputed_dates
from jaxur.delay.nowcast import as_triangle, assemble, choose_sampler, count_draws
from jaxur.delay.results.caveats import warn_of_failures
from jaxur.engine.running.devices import cores
from jaxur.engine.running.progress import Advance, progress_bar
from jaxur.engine.running.tasks import Task
from jaxur.engine.storage.archive import Kind
from jaxur.engine.storage.archive_pandas import build_frame, frame_parts
from jaxur.engine.storage.kinds import announce
from jaxur.errors import InputError, JaxurWarning, whole_number
from jaxur.inference.execution import Execution, Folder
from jaxur.plotting.figures import plotted
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.backtest import GROUPS, checked_groups, named_models
from jaxur.results.saving import Saveable
from jaxur.results.scoring import draw_quantiles, score
from jaxur.results.tables import tidy
from jaxur.status import Status

SCORES = ["wis", "log_wis", "crps", "bias", "coverage_50", "coverage_95"]
_DATES = 12


class Backtest(Saveable, pd.DataFrame):
    """The table of `jaxur.backtest`. A selection from it is a plain DataFrame."""

    @plotted
    def plot_scores(self) -> Sheet:
        """The scores by horizon, with a line for each model."""
        from jaxur.plotting.backtest import plot_scores

        if not {"model", "horizon"} <= set(self.columns):
            raise InputError("The plot needs the columns model and horizon: name both in by=, or give by=None.")
        means = self.groupby(["model", "horizon"], sort=False)[SCORES].mean().reset_index()
        return plot_scores(means, ("wis", "log_wis", "bias", "coverage_95"))


def backtest(
    triangle: Triangle | Any,
    model: AnyModel | Sequence[AnyModel] | Mapping[str, AnyModel] | None = None,
    *,
    nows: Sequence[Any] | None = None,
    periods: int | None = None,
    horizon: int = 0,
    by: str | Sequence[str] | None = ("model", "horizon"),
    method: Literal["laplace", "nuts"] = "laplace",
    draws: int | None = None,
    seed: int = 0,
    covariates: Covariates = None,
    chunk_size: int | None = None,
    client: Any = None,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Backtest:
    """Score one or several models (by default `Ensemble()`) at each of `nows`: dates, or numbers of periods seen.

    Each nowcast is that of the file cut at its date, with the max_delay that would have been chosen then.
    Its last `periods` (7 days, or else 4 periods) and `horizon`
    forecasts are scored where their totals are now complete. The table has the mean wis, log_wis, crps, bias,
    coverage_50 and coverage_95 for each group of `by`; with `by=None` it has a row for each prediction.
    `client` and `checkpoint` are as in `fit`.
    """
    triangle, models = screened(as_triangle(triangle)), _named(Ensemble() if model is None else model)
    horizon, seed = whole_number("horizon", horizon, 0), whole_number("seed", seed, 0)
    draws = count_draws(method, draws)
    if periods is None:
        periods = min(7 if triangle.unit == "day" else 4, max(triangle.max_delay, 1))
    periods, groups = whole_number("periods", periods), checked_groups(by)
    chunk_size = None if chunk_size is None else whole_number("chunk_size", chunk_size)
    truth = np.where(triangle.complete, with_imputed_dates(triangle).reported, np.nan)
    pasts = [with_imputed_dates(past) for past in _pasts(triangle, nows, periods, horizon)]
    aligned = blank_panel(triangle, 0, covariates).covariates
    sampler = choose_sampler(method, draws, chains=4, warmup=300)

    data = triangle.counts, triangle.pending, list(triangle.names), triangle.calendar, triangle.history
    settings = {"periods": periods, "horizon": horizon, "method": method, "draws": draws, "seed": seed}
    known = {"nows": [past.seen for past in pasts], "data": data, "covariates": aligned, "model": models}
    execution = Execution(client, checkpoint, workflow="backtest", **known, **settings)
    # A task takes enough dates to give every core a fit.
    size = execution.part_size(
        len(models) * len(pasts), -(-(cores() if client is None else 1) // len(triangle)), len(pasts)
    )
    tasks = []
    for name, each in models.items():
        path = reporting_path(each, triangle, 0)
        dates = [
            make_jobs(each, past, horizon, _until(aligned, past, horizon), _until({"": path}, past, horizon)[""], seed)
            for past in pasts
        ]
        fit_settings = [FitSettings.of(date, draws, chunk_size, sampler, len(dates)) for date in dates]
        memories: dict[Any, Memory] = {}
        for some in (slice(first, first + size) for first in range(0, len(pasts), size)):
            run = functools.partial(
                _run_dates, name, pasts[some], dates[some], fit_settings[some], memories, truth, periods
            )
            tasks.append(Task(run, sum(map(len, dates[some]))))
    with progress_bar("Backtesting", sum(task.weight for task in tasks), progress) as advance:
        table = pd.concat(list(execution.run(tasks, advance)), ignore_index=True)
    warn_of_failures(list(table.drop_duplicates(["model", "series", "now"]).status), "nowcasts")
    if unknown := int(table.truth.isna().sum()):
        message = (
            f"{unknown:,} of {len(table):,} predictions are not scored, because their totals are still incomplete."
        )
        warnings.warn(message, JaxurWarning, stacklevel=2)
    table = table.dropna(subset="truth").reset_index(drop=True)
    table = table[[*GROUPS, *table.columns.drop(list(GROUPS))]]
    if groups is not None and (lacking := left_out(table)):
        warnings.warn(lacking, JaxurWarning, stacklevel=2)
    return Backtest(table if groups is None else mean_scores(table, groups))


def _run_dates(
    name: str,
    pasts: list[Triangle],
    dates: list[list[Job]],
    fit_settings: list[FitSettings],
    memories: dict[Any, Memory],
    truth: np.ndarray,
    periods: int,
    advance: Advance,
) -> pd.DataFrame:
    tables = []
    for past, date, strata in zip(pasts, dates, _strata(pasts, dates, fit_settings, memories, advance), strict=True):
        table = _scored(past, assemble(past, date[0].horizon, fit_settings[0].draws, strata), truth, periods)
        status = dict(zip(past.names, (stratum.status for stratum in strata), strict=True))
        tables.append(table.assign(model=name, now=past.now, status=table.series.map(status)))
    return pd.concat(tables, ignore_index=True)


def _strata(
    pasts: list[Triangle],
    dates: list[list[Job]],
    fit_settings: list[FitSettings],
    memories: dict[Any, Memory],
    advance: Advance,
) -> Iterator[list[Stratum]]:
    """Those of each date. An ensemble takes a batch of dates at a time, so that each finds the last one's nowcasts."""
    if isinstance(dates[0][0].model, Ensemble):
        for (fitting, *form), run in itertools.groupby(zip(pasts, dates, fit_settings, strict=True), _form):
            if (key := (fitting.shape, *form)) not in memories:
                memories.clear()
            pairs, memory = [(past, date) for past, date, _ in run], memories.setdefault(key, {})
            size = max(fitting.at_once // len(pairs[0][1]), 1)
            for first in range(0, len(pairs), size):
                yield from run_ensemble(pairs[first : first + size], fitting, advance, memory)
        return
    runs = itertools.groupby(
        zip(pasts, dates, fit_settings, strict=True), lambda x: (x[2], x[0].max_delay, x[1][0].censors)
    )
    for (fitting, *_), run in runs:
        alike = [date for _, date, _ in run]
        with closing(run_jobs([job for date in alike for job in date], fitting, advance)) as results:
            yield from (by_series(date, [stratum for _ in date for stratum in next(results)]) for date in alike)


def _form(date: tuple[Triangle, list[Job], FitSettings]) -> tuple[Any, ...]:
    """Past nowcasts serve again only in the same form, and not where later reports change imputed dates."""
    past, jobs, fitting = date
    streams = tuple(job.stream for job in jobs)
    return fitting, streams, past.max_delay, jobs[0].censors, None if past.undated is None else past.seen


def mean_scores(predictions: pd.DataFrame, by: str | Sequence[str]) -> pd.DataFrame:
    """The means of a backtest's rows by group, with how many predictions were `scored` and how many `failed`."""
    scores = predictions[SCORES].where(comparable(predictions), axis=0)
    table = predictions.assign(**scores, failed=predictions.status != Status.CONVERGED)
    groups = table.groupby(checked_groups(by), sort=False)
    return groups[SCORES].mean().assign(scored=groups.wis.count(), failed=groups.failed.sum()).reset_index()


def comparable(predictions: pd.DataFrame) -> pd.Series:
    """The rows whose prediction every model made, so that none gains by failing on the hard dates.

    A model that made no prediction at all is not waited for.
    """
    made = predictions.wis.notna()
    lacking = ~made & made.groupby(predictions.model).transform("any")
    return made & ~lacking.groupby([predictions[x] for x in ("series", "now", "time")], sort=False).transform("any")


def left_out(predictions: pd.DataFrame) -> str | None:
    """Which dates the means lack, if any."""
    lost = predictions[~comparable(predictions)]
    if lost.empty:
        return None
    return (
        f"The means leave out {len(lost):,} of {len(predictions):,} predictions, because a nowcast failed on "
        f"{listing(lost.now.astype(str).unique())}. What one model lacks is left out for all, so that they compare."
    )


def _named(models: AnyModel | Sequence[AnyModel] | Mapping[str, AnyModel]) -> dict[str, AnyModel]:
    named: dict[str, AnyModel] = named_models(models)
    if not named or not all(isinstance(model, AnyModel) for model in named.values()):
        raise InputError("model must be a nowcasting model, such as Ensemble() or GDM(), or a list or dict of them.")
    return named


def _pasts(triangle: Triangle, nows: Any, periods: int, horizon: int) -> list[Triangle]:
    complete = np.flatnonzero(triangle.complete.any(axis=0))
    if nows is None:
        # A step of 6 days visits every weekday.
        step, last = (6 if triangle.unit == "day" else periods), complete.max(initial=-1) + 1 - horizon
        nows = [
            n
            for n in range(last - step * (_DATES - 1), last + 1, step)
            if n >= min(int(last), triangle.max_delay + periods) and n > 0
        ]
        if triangle.history is not None and (saved := triangle.history.saved) is not None:
            released = np.flatnonzero(saved) + 1
            nows = [int(released[released <= n][-1]) for n in nows if (released <= n).any()]
    elif isinstance(nows, str) or not np.iterable(nows):
        nows = [nows]
    pasts = list({past.seen: past for past in map(triangle._as_read_on, nows)}.values())
    if not any(np.isin(np.arange(-periods, horizon) + len(past.calendar), complete).any() for past in pasts):
        raise InputError(
            f"There is nothing to score: a total is known only {triangle.max_delay} periods later, and the triangle "
            f"holds {triangle.describe()}. Choose earlier dates, or a shorter max_delay."
        )
    return pasts


def _until(arrays: Mapping[str, Any], past: Triangle, horizon: int) -> dict[str, Any]:
    periods = np.arange(len(past.calendar) + horizon)
    return {name: None if x is None else x.take(periods, axis=1, mode="clip") for name, x in arrays.items()}


def _scored(past: Triangle, totals: np.ndarray, truth: np.ndarray, periods: int) -> pd.DataFrame:
    length = len(past.calendar)
    kept = np.arange(max(length - periods, 0), totals.shape[2])
    draws = totals[:, :, kept]
    truth = np.pad(truth, ((0, 0), (0, len(kept))), constant_values=np.nan)[:, kept]
    so_far = np.pad(past.reported, ((0, 0), (0, len(kept))))[:, kept].astype(np.int64)
    median, lower, upper = draw_quantiles(draws, [0.5, 0.025, 0.975])
    axes = {"series": past.names, "time": past.calendar.extend(len(kept)).labels[kept]}
    shown = {"so_far": so_far, "truth": truth, "median": median, "lower": lower, "upper": upper}
    return tidy(axes, horizon=kept - length + 1, **shown, **score(draws, truth))


announce(Kind("backtest", Backtest, frame_parts, lambda **parts: Backtest(build_frame(**parts))))
