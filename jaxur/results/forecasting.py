"""From draws of the parameters to a `Forecast`."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.data import Panel
from jaxur.data.origins import origins
from jaxur.data.population import population_of, warn_of_excess
from jaxur.data.wording import listing
from jaxur.engine.running.keys import Stream, sequence_seed
from jaxur.errors import JaxurWarning
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome
from jaxur.inference.target import Case, Target
from jaxur.model import Forecasts, ForecastsAtOnce, Paths, ask
from jaxur.numerics.inversion import keys_of
from jaxur.results.draws import poorly_determined
from jaxur.results.forecast import Forecast, summary_levels, summary_table
from jaxur.results.scoring import draw_quantiles, quantile_ranks
from jaxur.results.walkers import walker_draws

NO_FIT = "There is no forecast, because the model could not be fitted."
_UNBOUNDED = (
    "From horizon {} on there is no forecast, because the data do not tell a lull from an outbreak far beyond the "
    "record. Try a shorter horizon or a simpler model."
)
# A 95% interval says nothing once its ends differ by this factor and it reaches far beyond the record.
_BAND, _WIDEST_RATIO = (0.025, 0.975), 100
_SERIES_AT_ONCE = 8


class Forecaster:
    """Draws the periods after each series' origin. `paths` is (reported or true, series, horizon, draw), or NaN.

    With `levels`, the draws stay on the device, and `paths` holds their mean and those quantiles in their place.
    """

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
        levels: tuple[float, ...] = (),
    ) -> None:
        self.past, self.future = problem.panel, problem.extend(horizon, covariates)
        self.grids, self.streams, self.horizon, self.seed = grids, streams, horizon, seed
        self.origins = origins(problem.panel)[:, 0] - problem.first
        self.draws, self.ranks = draws, tuple(quantile_ranks(draws, levels).tolist()) if levels else ()
        self.paths = np.empty((2, len(self.past), horizon, 1 + len(levels) if levels else draws))
        usual = np.array([problem.with_rare_input(np.arange(len(self.past))).argmin()])
        self.at_once = ask(problem.model, ForecastsAtOnce).has_forecasts(problem.cases(usual).series)
        self.drawn = np.zeros(len(self.past), bool)

    def draw(self, rows: np.ndarray, positions: np.ndarray) -> None:
        """The draws of the series at `rows` are shared evenly among their `positions` (series, position, parameter)."""
        if not rows.size:
            return
        count = positions.shape[1]
        arguments = positions, self.origins, sequence_seed(self.seed, Stream.FORECAST), self.streams
        static, chunk_size = (self.horizon, self.draws, self.ranks), _SERIES_AT_ONCE if self.at_once else None
        found = self.future.evaluate(
            _draw, rows, self.grids, *arguments, static=static, width=count, chunk_size=chunk_size, light=True
        )
        for whole, part in zip(self.paths, found, strict=True):
            whole[rows] = part
        self.drawn[rows] = True

    def redraw_doubtful(self, outcome: Outcome, count: int) -> None:
        """Replace the `count` normal positions where they guide poorly and a path has gone well beyond the record."""
        rows = np.flatnonzero(poorly_determined(self.future, outcome.solution))
        reach = np.abs(self.paths[0, rows]).max(axis=(1, 2), initial=0.0)
        rows = rows[~(reach <= 3 * _records(self.past)[rows] + 15)]
        if rows.size:
            walked = walker_draws(self.future, outcome, rows, self.streams, self.origins + self.horizon, self.seed)
            positions = np.zeros((len(self.past), count, walked.shape[2]))
            positions[rows] = walked[:, :count]
            self.draw(rows, positions)

    def forecast(self) -> Forecast:
        self.paths[:, ~self.drawn] = np.nan
        reported, true = np.moveaxis(self.paths, -1, 1)
        times = self.future.panel.times[-self.horizon :]
        return Forecast(reported, true, times, self.past)


def checked(forecast: Forecast, fitted: np.ndarray, counts: bool = True) -> Forecast:
    """Blank each series' draws, in place, from the first period that cannot be forecast, and give the reason."""
    reasons = _blank_unbounded(forecast, fitted, counts, lambda rows: draw_quantiles(forecast.reported[:, rows], _BAND))
    if counts and np.isfinite(population_of(forecast.past)).any():
        warn_of_excess(forecast.past, np.median(forecast.true, axis=0), "forecast true counts")
    return Forecast(forecast.reported, forecast.true, forecast.times, forecast.past, reasons)


def summary_on_device(
    draw: Callable[..., Forecast], level: float, fitted: np.ndarray, counts: bool
) -> tuple[pd.DataFrame, pd.Series]:
    """The summary and message of a `checked` forecast. `draw` takes the `levels` of a `Forecaster`."""
    # The extremes show which series need walkers, and which are unbounded.
    found = draw(levels=(*summary_levels(level), 0.0, 1.0, *_BAND))
    reasons = _blank_unbounded(found, fitted, counts, lambda rows: found.reported[-len(_BAND) :, rows])
    message = pd.Series(reasons, found.past.names, name="message")
    return summary_table(message, found.times, *np.stack([found.reported[:4], found.true[:4]], axis=2)), message


def _blank_unbounded(
    forecast: Forecast, fitted: np.ndarray, counts: bool, band: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    reported, far = forecast.reported, 10 * _records(forecast.past) + 50
    highest = reported.max(axis=0)
    hopeless = ~np.isfinite(highest)
    if counts and (rows := np.flatnonzero((highest > far[:, None]).any(axis=1))).size:
        lower, upper = band(rows)
        hopeless[rows] |= (upper > far[rows, None]) & (upper > _WIDEST_RATIO * (lower + 1))
    reasons = np.where(fitted, "", NO_FIT).astype(object)
    withheld = np.flatnonzero(hopeless.any(axis=1) & fitted)
    for row, first in zip(withheld, hopeless[withheld].argmax(axis=1), strict=True):
        reported[:, row, first:] = forecast.true[:, row, first:] = np.nan
        reasons[row] = _UNBOUNDED.format(first + 1)
    warn_of_early_ends(forecast.past.names[withheld], stacklevel=5)
    return reasons.astype(str)


def warn_of_early_ends(names: pd.Index, stacklevel: int) -> None:
    if len(names):
        message = f"The forecast of {listing(names)} ends early, because the data do not bound it."
        warnings.warn(f"{message} Its message says where.", JaxurWarning, stacklevel=stacklevel)


def _records(past: Panel) -> np.ndarray:
    return np.fmax.reduce(np.abs(past.values), axis=1, initial=0.0)


def _draw(
    target: Target,
    horizon: int,
    draws: int,
    ranks: tuple[int, ...],
    case: Case,
    positions: Array,
    origin: Array,
    seed: Array,
    stream: Array,
) -> Paths:
    """Arrays (horizon, draw), in which neighbouring draws have different positions; or their mean and `ranks`."""
    quick, each = ask(target.model, ForecastsAtOnce), -(-draws // len(positions))

    def one(key: Array, position: Array) -> Paths:
        return ask(target.model, Forecasts).forecast(key, target.params(position, case), case.series, origin, horizon)

    if quick.has_forecasts(case.series):
        params = jax.vmap(target.params, (0, None))(positions, case)
        paths = list(quick.forecasts(keys_of(seed, stream, ()), params, case.series, origin, horizon, each))
    else:
        keys = keys_of(seed, stream, (len(positions), each))
        paths = [path.T for path in target.each(lambda pair: jax.vmap(one, (0, None))(*pair), (keys, positions))]
    paths = [path.reshape(horizon, -1)[:, :draws].astype(float) for path in paths]
    return Paths(*(_described(path, ranks) if ranks else path for path in paths))


def _described(draws: Array, ranks: tuple[int, ...]) -> Array:
    ordered = draws.sort()
    found = jnp.hstack([draws.mean(axis=1, keepdims=True), ordered[:, ranks]])
    return jnp.where(jnp.isnan(ordered[:, -1:]), jnp.nan, found)
