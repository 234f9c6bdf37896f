"""The answer of any fit or posterior: its reports, R, true counts, alerts, track record and what comes next."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxur.engine.running.chunks import take
from jaxur.errors import InputError, JaxurWarning
from jaxur.presentation.answer import Answer, Band, Record
from jaxur.results.fit import Fit
from jaxur.results.posterior import Posterior

_USUAL_HORIZON = {"day": 14, "year": 2}
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 1000, 200, 20_000_000
_RECORD_PERIODS, _SHORTEST_RECORD, _RECORD_SERIES = 26, 8, 200


def answer_of(
    result: Fit | Posterior,
    level: float = 0.95,
    seed: int = 0,
    *,
    horizon: int | None = None,
    covariates: Mapping[str, np.ndarray] | None = None,
    extras: bool = True,
    since: Fit | None = None,
    fdr: float = 0.05,
    **known: Any,
) -> Answer:
    """`known` holds fields of `Answer`. Those that it lacks are computed, if the model offers them.

    Without the `extras`, it has no true counts, alerts or track record. `since` is the fit of the last run.
    """
    offers: dict[str, Callable[[], Any]] = {
        "r": lambda: Band.from_table(result.reproduction_number(level), "r_eff", len(result)),
        "forecast": lambda: _forecast(result, horizon, covariates or {}, seed),
    }
    if isinstance(result, Fit) and extras:
        offers["true"] = lambda: Band.from_table(result.reconstruct(level), "median", len(result))
        if "nowcast" not in known:  # counts that are still incomplete can be judged neither high nor well predicted
            offers["alerts"] = lambda: result.alerts(seed=seed)
            offers["record"] = lambda: _record(result, level, seed)
    if since is not None:
        offers["earlier"] = lambda: _earlier(since, horizon, fdr, seed)
    found = {name: if_offered(name, compute) for name, compute in offers.items() if name not in known}
    fields = {"reported": result.panel, "drifts": result._drifts, **found, **known}
    return Answer(**fields, level=level, counts=result.model.counts)


def if_offered(name: str, compute: Callable[[], Any]) -> Any:
    try:
        return compute()
    except InputError:  # the model has no such thing, the series is too short, or a covariate's future is unknown
        return None
    except Exception as error:  # an extra is not worth the whole analysis
        warnings.warn(f"The report's {name} could not be drawn up: {error}", JaxurWarning, stacklevel=2)
        return None


def _earlier(fit: Fit, horizon: int | None, fdr: float, seed: int) -> Answer:
    """With the same flags, its forecast and alerts are those that the last run gave."""
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # that run has given them
        forecast = if_offered("forecast", lambda: _forecast(fit, horizon, {}, seed))
        alerts = if_offered("alerts", lambda: fit.alerts(fdr=fdr, seed=seed))
    return Answer(fit.panel, forecast=forecast, alerts=alerts)


def _forecast(result: Fit | Posterior, horizon: int | None, future: Mapping[str, np.ndarray], seed: int) -> np.ndarray:
    """Drawn a block of series at a time, and thinned for many series, so that memory stays bounded."""
    horizon = horizon or _USUAL_HORIZON.get(str(result.panel.calendar.unit), 4)
    draws = int(np.clip(_MOST_VALUES // (len(result) * horizon), _FEWEST_DRAWS, _MOST_DRAWS))
    blocks = result._drawn_together(len(result), horizon, draws)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", JaxurWarning)  # the page itself shows which series lack a forecast
        forecasts = [
            result.take(rows).forecast_draws(horizon, draws=draws, seed=seed, covariates=take(future, rows) or None)
            for rows in blocks
        ]
    return np.concatenate([forecast.reported for forecast in forecasts], axis=1)


def _record(fit: Fit, level: float, seed: int) -> Record | None:
    """It costs one refit, so of many series an evenly spread few stand for all."""
    calendar, rows = fit.panel.calendar, np.flatnonzero(fit.succeeded)
    periods = min(_RECORD_PERIODS, len(calendar) // 4)
    if periods < _SHORTEST_RECORD or (fit._is_joint and len(fit) > _RECORD_SERIES):
        return None
    chosen = rows[:: -(-len(rows) // _RECORD_SERIES)]
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):
        table = (fit if fit._is_joint else fit.take(chosen)).track_record(periods, level, seed=seed)
    if not table["periods"].any():
        return None
    where = f"In {len(chosen)} of the series, " if len(chosen) < len(rows) else "Series by series, " * (len(rows) > 1)
    what = f"{where}{100 * level:g}% intervals for one {calendar.unit or 'period'} ahead"
    return Record(table["held"].sum() / table["periods"].sum(), periods, what)
