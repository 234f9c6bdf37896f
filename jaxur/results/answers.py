"""The answer of any fit or posterior: its reports, R, true counts and what comes next."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxur.engine.chunks import take
from jaxur.errors import InputError
from jaxur.presentation.answer import Answer, Band

_USUAL_HORIZON = {"day": 14, "year": 2}
_MOST_DRAWS, _FEWEST_DRAWS, _MOST_VALUES = 1000, 200, 20_000_000
_PERIODS_A_BLOCK = 8192


def answer_of(
    result: Any,
    level: float = 0.95,
    seed: int = 0,
    *,
    horizon: int | None = None,
    covariates: Mapping[str, np.ndarray] | None = None,
    **known: Any,
) -> Answer:
    """`known` holds fields of `Answer`. Those that it lacks are computed, if the model offers them."""
    offers = {
        "r": lambda: Band.from_table(result.reproduction_number(level), "r_eff", len(result)),
        "true": lambda: Band.from_table(result.reconstruct(level), "median", len(result)),
        "forecast": lambda: _forecast(result, horizon, covariates or {}, seed),
    }
    if not hasattr(result, "reconstruct"):
        del offers["true"]
    for name in offers.keys() - known.keys():
        with contextlib.suppress(InputError):  # the model has no such thing, or the future of a covariate is unknown
            known[name] = offers[name]()
    return Answer(**{"reported": result.panel, "level": level, "counts": result.model.counts} | known)


def _forecast(result: Any, horizon: int | None, covariates: Mapping[str, np.ndarray], seed: int) -> np.ndarray:
    """Drawn a block of series at a time, and thinned for many series, so that memory stays bounded."""
    horizon = horizon or _USUAL_HORIZON.get(result.panel.calendar.unit, 4)
    periods = len(result) * horizon
    draws = int(np.clip(_MOST_VALUES // periods, _FEWEST_DRAWS, _MOST_DRAWS))
    blocks = np.array_split(np.arange(len(result)), min(-(-periods // _PERIODS_A_BLOCK), len(result)))
    forecasts = (
        result.take(rows).forecast_draws(horizon, draws=draws, seed=seed, covariates=take(covariates, rows) or None)
        for rows in blocks
    )
    return np.concatenate([forecast.reported for forecast in forecasts], axis=1)
