"""From draws of the parameters to a `Forecast`."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.data import Panel
from jaxur.data.origins import origins
from jaxur.data.wording import listing
from jaxur.engine.chunks import take
from jaxur.engine.keys import Stream, key_at, key_data
from jaxur.engine.threads import in_parallel
from jaxur.errors import JaxurWarning
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome
from jaxur.inference.target import Case, Target
from jaxur.model import Paths
from jaxur.results.draws import poorly_determined
from jaxur.results.forecast import Forecast, joined_summaries
from jaxur.results.scoring import draw_quantiles
from jaxur.results.walkers import walker_draws

NO_FIT = "There is no forecast, because the model could not be fitted."
_UNBOUNDED = (
    "From horizon {} on there is no forecast, because the data do not tell a lull from an outbreak far beyond the "
    "record. Try a shorter horizon or a simpler model."
)
# A 95% interval says nothing once its ends differ by this factor and it reaches far beyond the record.
_WIDEST_RATIO = 100
_SERIES_AT_ONCE = 8


class Forecaster:
    """Draws the periods after each series' origin. `paths` is (reported or true, series, horizon, draw), or NaN."""

    def __init__(
        self,
        problem: Problem,
        grids: np.ndarray,
        streams: np.ndarray,
        *,
        horizon: int,
        draws: int,
        seed: int,
        covariates: Mapping[str, Any] | None,
    ) -> None:
        self.past, self.future = problem.panel, problem.extend(horizon, covariates)
        self.grids, self.streams, self.horizon, self.seed = grids, streams, horizon, seed
        self.origins = origins(problem.panel)[:, 0] - problem.first
        self.paths = np.empty((2, len(self.past), horizon, draws))
        usual = np.array([problem.with_rare_input(np.arange(len(self.past))).argmin()])
        self.at_once = problem.model.has_forecasts(problem.cases(usual).series)
        self.drawn = np.zeros(len(self.past), bool)

    def draw(self, rows: np.ndarray, positions: np.ndarray) -> None:
        """The draws of the series at `rows` are shared evenly among their `positions` (series, position, parameter)."""
        if not rows.size:
            return
        draws, count = self.paths.shape[-1], positions.shape[1]
        arguments = positions, self.origins, key_data(self.seed, Stream.FORECAST), self.streams
        static, chunk_size = (self.horizon, -(-draws // count)), _SERIES_AT_ONCE if self.at_once else None
        found = self.future.evaluate(
            _draw, rows, self.grids, *arguments, static=static, width=count, chunk_size=chunk_size
        )
        for whole, part in zip(self.paths, found, strict=True):
            whole[rows] = part[..., :draws]
        self.drawn[rows] = True

    def redraw_doubtful(self, outcome: Outcome, positions: np.ndarray) -> None:
        """Replace the normal `positions` where they are a poor guide and some path has gone well beyond the record."""
        rows = np.flatnonzero(poorly_determined(self.future, outcome.solution))
        reach = np.abs(self.paths[0, rows]).max(axis=(1, 2), initial=0.0)
        rows = rows[~(reach <= 3 * _records(self.past)[rows] + 15)]
        if rows.size:
            walked = walker_draws(self.future, outcome, rows, self.streams, self.origins + self.horizon, self.seed)
            positions = positions.copy()
            positions[rows] = walked[:, : positions.shape[1]]
            self.draw(rows, positions)

    def forecast(self) -> Forecast:
        self.paths[:, ~self.drawn] = np.nan
        reported, true = np.moveaxis(self.paths, -1, 1)
        times = self.future.panel.times[-self.horizon :]
        return Forecast(reported, true, times, self.past)


def checked(forecast: Forecast, fitted: np.ndarray, counts: bool = True) -> Forecast:
    """Blank each series' draws, in place, from the first period that cannot be forecast, and give the reason."""
    reported, far = forecast.reported, 10 * _records(forecast.past) + 50
    highest = reported.max(axis=0)
    hopeless = ~np.isfinite(highest)
    if counts and (rows := np.flatnonzero((highest > far[:, None]).any(axis=1))).size:
        lower, upper = draw_quantiles(reported[:, rows], [0.025, 0.975])
        hopeless[rows] |= (upper > far[rows, None]) & (upper > _WIDEST_RATIO * (lower + 1))
    reasons = np.where(fitted, "", NO_FIT).astype(object)
    withheld = np.flatnonzero(hopeless.any(axis=1) & fitted)
    for row, first in zip(withheld, hopeless[withheld].argmax(axis=1), strict=True):
        reported[:, row, first:] = forecast.true[:, row, first:] = np.nan
        reasons[row] = _UNBOUNDED.format(first + 1)
    _warn_of_early_ends(forecast.past.names[withheld])
    return Forecast(reported, forecast.true, forecast.times, forecast.past, reasons.astype(str))


def summary_in_blocks(
    fit: Any, blocks: list[np.ndarray], horizon: int, level: float, options: dict[str, Any]
) -> pd.DataFrame:
    """`fit.forecast` from the draws of a few series at a time, so that memory stays flat and every core sorts."""
    ahead = fit._problem.extend(horizon, options.get("covariates")).panel.covariates
    future = {name: x[:, -horizon:] for name, x in ahead.items() if x.shape[1] > 1}

    def summarise(rows: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
        forecast = fit.take(rows).forecast_draws(horizon, **options | {"covariates": take(future, rows)})
        return forecast.summary(level), forecast.message

    with warnings.catch_warnings(action="ignore", category=JaxurWarning):
        tables, messages = zip(*in_parallel(summarise, blocks), strict=True)
    _warn_of_early_ends(fit.panel.names[~pd.concat(messages).isin(["", NO_FIT])])
    return joined_summaries(tables)


def _warn_of_early_ends(names: pd.Index) -> None:
    if len(names):
        message = f"The forecast of {listing(names)} ends early, because the data do not bound it."
        warnings.warn(f"{message} Its message says where.", JaxurWarning, stacklevel=4)


def _records(past: Panel) -> np.ndarray:
    return np.fmax.reduce(np.abs(past.values), axis=1, initial=0.0)


def _draw(
    target: Target, horizon: int, each: int, case: Case, positions: Array, origin: Array, seed: Array, stream: Array
) -> Paths:
    """Arrays (horizon, draw), in which neighbouring draws have different positions."""
    model, key = target.model, key_at(seed, stream)

    def one(key: Array, position: Array) -> Paths:
        return model.forecast(key, target.params(position, case), case.series, origin, horizon)

    if model.has_forecasts(case.series):
        params = jax.vmap(target.params, (0, None))(positions, case)
        paths = list(model.forecasts(key, params, case.series, origin, horizon, each))
    else:
        keys = jax.random.split(key, (each, len(positions)))
        paths = [path.T for path in target.each(lambda pair: jax.vmap(one, (0, None))(*pair), (keys.T, positions))]
    return Paths(*(path.reshape(horizon, -1).astype(float) for path in paths))
