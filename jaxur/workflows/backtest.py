"""How well a model would have done on past dates."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from jaxur.data import Panel, Triangle, as_panel
from jaxur.errors import InputError, JaxurWarning, option, whole_number
from jaxur.inference.execution import Execution, Folder
from jaxur.inference.problem import Problem
from jaxur.model import Binds, Forecasts, JointModel, Model, ask
from jaxur.results.backtest import BASELINE, GROUPS, ForecastBacktest, checked_groups, named_models
from jaxur.results.fit import Fit
from jaxur.results.forecast import DRAWS
from jaxur.workflows.past_forecasts import Schedule, baseline_forecasts, model_forecasts, scored

if TYPE_CHECKING:
    from jaxur.delay.fitting.strata import AnyModel

_HORIZON, _MOST_PERIODS = 4, 52


def backtest(
    data: Any = None,
    model: "Model | AnyModel | Iterable[Model | AnyModel] | Mapping[str, Model | AnyModel] | None" = None,
    *,
    horizon: int | None = None,
    periods: int | None = None,
    nows: Sequence[Any] | None = None,
    every: int = 1,
    by: str | Sequence[str] | None = ("model", "horizon"),
    fixed: Mapping[str, Any] | None = None,
    covariates: Any = None,
    draws: int | None = None,
    seed: int = 0,
    client: Any = None,
    checkpoint: Folder = None,
    progress: bool | None = None,
    triangle: Any = None,
    **for_nowcasts: Any,
) -> Any:
    """Score the forecasts of a panel, or the nowcasts of a triangle, that one or several models make on past dates.

    Each model is fitted anew on each date. For a panel, a last-value "baseline" is scored beside them.

    Args:
        data: Counts as `fit` takes them, or a `Triangle`.
        model: One model, or a mapping from names to models. For a triangle, the default is that of `nowcast`.
        horizon: How many periods to forecast. By default 4 for a panel, and 0 for a triangle.
        periods: For a panel, how many of its last periods to forecast: by default 52, or a quarter of the data.
            For a triangle, how many of the latest periods to score on each date: by default 7 days, or else 4.
        nows: The last known periods, by date or by their number. For a panel they take the place of `periods`.
        every: Fit a panel only before every so many of the `periods`.
        by: The columns within which scores are averaged. None gives a row for each forecast.
        fixed: Parameters to hold, as in `fit`. Only for a panel.
        covariates: Values for the model's formulas, by name.
        draws: How many draws each prediction has.
        seed: The seed of the random draws.
        client: A Dask client, whose workers share the work.
        checkpoint: A folder that keeps the finished parts, from which the same call resumes.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.
        triangle: Another name for `data`.
        **for_nowcasts: `method` and `chunk_size`, as in `nowcast`.

    Returns:
        A table of scores. For a panel it has the mean log_score, wis, relative_wis, log_wis, crps, bias, coverage_50
        and coverage_95, and how many forecasts were scored and how many failed. Its `plot_pit()` shows calibration.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.25)
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> panel = jaxur.simulate(model, truth, length=416, replicates=3).panel
        >>> scores = jaxur.backtest(panel, {"mine": model}, horizon=2, periods=4)
        >>> sorted(set(scores["model"]))
        ['baseline', 'mine']
    """
    data = triangle if data is None else data
    models: Mapping[str, object] = named_models(model)
    shared: dict[str, Any] = {"periods": periods, "nows": nows, "by": by, "covariates": covariates, "draws": draws}
    shared |= {"seed": seed, "client": client, "checkpoint": checkpoint, "progress": progress}
    if not isinstance(data, Panel) and not any(isinstance(each, Model) for each in models.values()):
        from jaxur.delay.backtest import backtest as backtest_nowcasts

        _refuse_unused({"fixed": fixed, "every": None if every == 1 else every}, "a triangle")
        return backtest_nowcasts(
            data, cast("AnyModel", model), horizon=0 if horizon is None else horizon, **shared, **for_nowcasts
        )
    _refuse_unused(for_nowcasts, "a panel")
    forecasters = _forecasters(data, models)
    return _backtest_forecasts(data, forecasters, _HORIZON if horizon is None else horizon, every, fixed, **shared)


def _backtest_forecasts(
    data: Any,
    models: dict[str, Model],
    horizon: int,
    every: int,
    fixed: Mapping[str, Any] | None,
    *,
    periods: int | None,
    nows: Any,
    by: str | Sequence[str] | None,
    covariates: Any,
    draws: int | None,
    seed: int,
    client: Any,
    checkpoint: Folder,
    progress: bool | None,
) -> ForecastBacktest:
    checked_groups(by)
    horizon, draws = whole_number("horizon", horizon), whole_number("draws", DRAWS if draws is None else draws)
    problems = {name: Problem.bind(model, data, fixed, covariates) for name, model in models.items()}
    panel = next(iter(problems.values())).panel
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # binding has given them
        as_read = as_panel(ask(next(iter(models.values())), Binds).gathered(data, covariates)[0])
    plan = Schedule(_origins(panel, periods, nows, every), horizon, draws, whole_number("seed", seed, 0), as_read)
    tables = []
    for index, (name, problem) in enumerate(problems.items()):
        folder = None if checkpoint is None else Path(checkpoint) / f"model-{index + 1}"
        settings = {"origins": plan.origins, "horizon": horizon} | problem.identity()
        execution = Execution(client, folder, workflow="forecast backtest", **settings)
        if execution.divided and isinstance(problem.model, JointModel):
            raise InputError(f"{name} fits its dates one after another, so it takes no cluster and no checkpoint.")
        forecasts = model_forecasts(problem, plan, execution, progress)
        tables += [scored(panel, plan, drawn).assign(model=name) for drawn in forecasts]
    forecasts = baseline_forecasts(panel, plan, all(model.counts for model in models.values()))
    tables += [scored(panel, plan, drawn).assign(model=BASELINE) for drawn in forecasts]
    predictions = pd.concat(tables, ignore_index=True)
    _warn_of_missing(predictions)
    return ForecastBacktest.of(predictions[[*GROUPS, *predictions.columns.drop(list(GROUPS))]], by)


def _origins(panel: Panel, periods: int | None, nows: Any, every: int) -> np.ndarray:
    """Numbers of periods known, in rising order."""
    calendar, every = panel.calendar, whole_number("every", every)
    length = len(calendar) - int(np.argmax(~np.isnan(panel.values).all(axis=0)[::-1]))
    if nows is None:
        count = max(min(_MOST_PERIODS, length // 4), 1) if periods is None else whole_number("periods", periods)
        if count >= length:
            raise InputError(
                f"The last {count} periods are forecast from the ones before them, but the data hold only "
                f"{calendar[:length].describe()}. Lower ",
                option("periods"),
                ".",
            )
        return np.arange(length - count, length, every)
    if periods is not None:
        raise InputError("Give ", option("periods"), " or ", option("nows", flag="at"), ", not both.")
    listed = [nows] if isinstance(nows, str) or not np.iterable(nows) else list(nows)
    known = [int(now) if isinstance(now, Integral) else calendar.locate(now)[1] + 1 for now in listed]
    outside = [now for now, count in zip(listed, known, strict=True) if not 0 < count < length]
    if outside or not listed:
        raise InputError(
            f"There is nothing to score after {outside[0] if outside else 'no date'}: the data hold "
            f"{calendar[:length].describe()}. Choose a date in them, before the last."
        )
    return np.unique(known)[::every]


def _forecasters(data: object, named: Mapping[str, object]) -> dict[str, Model]:
    if isinstance(data, Triangle):
        raise InputError("A triangle is backtested with a nowcast's model, such as GDM(). This one needs a panel.")
    models = {name: model for name, model in named.items() if isinstance(model, Model)}
    if not models or len(models) < len(named):
        raise InputError(
            "A panel is backtested with a model of series, such as jaxur.EndemicEpidemic(reporting=0.25), or with a "
            "list or dict of them."
        )
    if BASELINE in models:
        raise InputError(f"The name {BASELINE!r} belongs to the last-value forecast. Give that model another.")
    for model in models.values():
        if (model.fit_type or Fit).forecast_draws is Fit.forecast_draws:
            ask(model, Forecasts)
    return models


def _refuse_unused(arguments: Mapping[str, Any], kind: str) -> None:
    if given := [name for name, value in arguments.items() if value is not None]:
        raise InputError(f"The backtest of {kind} has no argument {given[0]!r}.")


def _warn_of_missing(predictions: pd.DataFrame) -> None:
    for name, rows in predictions.groupby("model", sort=False):
        if len(missing := rows.loc[rows["wis"].isna(), "message"]):
            message = f"{name} lacks {len(missing):,} of {len(rows):,} forecasts, which its mean scores leave out."
            warnings.warn(f"{message} The commonest reason: {missing.mode()[0]}", JaxurWarning, stacklevel=4)
