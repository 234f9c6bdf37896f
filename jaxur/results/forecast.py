"""Draws of the periods to come."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.data import Calendar, Panel
from jaxur.data.origins import origins
from jaxur.engine.keys import Stream, key_at, key_data
from jaxur.engine.kinds import stored
from jaxur.errors import tail_probability
from jaxur.inference.problem import Case, Problem, Target
from jaxur.model import Paths
from jaxur.presentation.answer import Answer
from jaxur.results.saving import Saveable
from jaxur.results.scoring import LEVELS
from jaxur.results.tables import scattered, tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@stored("forecast", "reported true times past")
@dataclasses.dataclass(frozen=True, eq=False)
class Forecast(Saveable):
    """Joint draws (draw, series, horizon) of the `reported` and the `true` values in the `times` that follow `past`."""

    reported: np.ndarray
    true: np.ndarray
    times: pd.Index
    past: Panel

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """series, target ("reported" or "true"), time, horizon, mean, median, lower, upper."""
        tail = tail_probability(level)
        median, lower, upper = np.moveaxis(self._quantiles([0.5, tail, 1 - tail]), -1, 0)
        mean = np.stack([self.reported.mean(axis=0), self.true.mean(axis=0)], axis=1)
        horizon = np.arange(1, len(self.times) + 1)
        return tidy(self._axes, horizon=horizon, mean=mean, median=median, lower=lower, upper=upper)

    def quantiles(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """series, target, time, quantile, horizon, value."""
        horizon = np.arange(1, len(self.times) + 1)[:, None]
        return tidy(self._axes | {"quantile": list(levels)}, horizon=horizon, value=self._quantiles(levels))

    def _hub_draws(self, quantity: str) -> tuple[np.ndarray, pd.Index, Calendar, int, np.ndarray]:
        past = self.past
        return getattr(self, quantity), past.names, past.calendar, len(past.calendar), np.ones(len(past), bool)

    def plot(self, target: str = "reported", level: float = 0.95) -> "Figure":
        from jaxur.plotting.series import plot_forecast

        wide, narrow = (table[table["target"] == target] for table in map(self.summary, (level, 0.5)))
        return plot_forecast(self.past.to_frame(), wide, narrow, target, level)

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        counts = not (self.past.values % 1 > 0).any()
        return displayed(repr(self), answer=Answer(self.past, forecast=self.reported, counts=counts))

    def __repr__(self) -> str:
        return f"Forecast({len(self.true):,} draws of {len(self.times)} periods for {len(self.past):,} series)"

    @property
    def _axes(self) -> dict[str, Any]:
        return {"series": self.past.names, "target": ["reported", "true"], "time": self.times}

    def _quantiles(self, levels: Sequence[float]) -> np.ndarray:
        found = [np.quantile(draws, levels, axis=0, method="inverted_cdf") for draws in (self.reported, self.true)]
        return np.moveaxis(np.stack(found, axis=2), 0, -1)


def draw_forecast(
    problem: Problem,
    rows: np.ndarray,
    grids: np.ndarray,
    streams: np.ndarray,
    positions: np.ndarray,
    *,
    horizon: int,
    draws: int,
    seed: int,
    covariates: Mapping[str, Any] | None,
) -> Forecast:
    """The draws are shared evenly among `positions` (series, position, parameter). Series not in `rows` get NaN."""
    future, length = problem.extend(horizon, covariates), len(problem.panel.calendar)
    paths = np.empty((2, 0, draws, horizon))
    if rows.size:
        each = -(-draws // positions.shape[1])
        arguments = positions, origins(problem.panel)[:, 0] - problem.first, key_data(seed, Stream.FORECAST), streams
        paths = future.evaluate(_draw, rows, grids, *arguments, static=(horizon, each), width=positions.shape[1])
    reported, true = (scattered(path[:, :draws], rows, len(problem.panel)).swapaxes(0, 1) for path in paths)
    return Forecast(reported, true, future.panel.times[length:], problem.panel)


def _draw(
    target: Target, horizon: int, each: int, case: Case, positions: Array, origin: Array, seed: Array, stream: Array
) -> Paths:
    def one(key: Array, position: Array) -> Paths:
        return target.model.forecast(key, target.params(position, case), case.series, origin, horizon)

    keys = jax.random.split(key_at(seed, stream), (each, len(positions)))
    by_position = target.each(lambda pair: jax.vmap(one, (0, None))(*pair), (keys.T, positions))
    paths = [path.swapaxes(0, 1) for path in by_position]
    return Paths(*(path.reshape(-1, horizon).astype(float) for path in paths))
