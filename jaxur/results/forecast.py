"""Draws of the periods to come."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel, as_panel
from jaxur.data.labels import find_series
from jaxur.data.wording import listing, plural
from jaxur.engine.running.devices import steered_on_device
from jaxur.engine.storage.archive import Kind
from jaxur.engine.storage.kinds import announce
from jaxur.errors import InputError, JaxurWarning, tail_probability
from jaxur.plotting.figures import plotted
from jaxur.presentation.answer import Answer
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.saving import Saveable
from jaxur.results.scoring import LEVELS, draw_quantiles, score
from jaxur.results.tables import tidy

DRAWS = 1000
_DRAWS_A_BLOCK = 2**20


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast(Saveable):
    """Joint draws (draw, series, horizon) of the `reported` and the `true` values in the `times` that follow `past`.

    What cannot be forecast is NaN, and `message` says why. That of `jaxur.forecast` has the table of its `members`,
    and a `nowcast` (draw, series, time) of the last periods of `past` if those are still being revised. It knows no
    reporting probability, so its `true` repeats `reported`.
    """

    reported: np.ndarray
    true: np.ndarray
    times: pd.Index
    past: Panel
    reasons: np.ndarray | None = None
    members: pd.DataFrame | None = None
    nowcast: np.ndarray | None = None
    counted_once: np.ndarray | None = None

    @property
    def message(self) -> pd.Series:
        """For each series, why some or all of its periods have no forecast. It is empty if all have one."""
        return pd.Series("" if self.reasons is None else self.reasons, self.past.names, name="message")

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """series, target ("reported" or "true"), time, horizon, mean, median, lower, upper; message if any is NaN."""
        median, lower, upper = np.moveaxis(self._quantiles(summary_levels(level)), -1, 0)
        mean = np.stack([self.reported.mean(axis=0), self.true.mean(axis=0)], axis=1)
        return summary_table(self.message, self.times, mean, median, lower, upper)

    def quantiles(self, levels: Sequence[float] = LEVELS) -> pd.DataFrame:
        """series, target, time, quantile, horizon, value."""
        horizon = np.arange(1, len(self.times) + 1)[:, None]
        axes = _axes(self.past.names, self.times) | {"quantile": list(levels)}
        return tidy(axes, horizon=horizon, value=self._quantiles(levels))

    def total(self, start: Any = None, end: Any = None, level: float = 0.95, *, series: Any = None) -> pd.DataFrame:
        """target, mean, median, lower, upper of the sum over the `series` and the periods from `start` to `end`.

        By default that is all of them, but a total is not added to its parts. The interval is that of the summed
        draws, so it allows for series that move together if the model does, as `jaxur.forecast` does.
        """
        length = len(self.past.calendar)
        periods = self.past.calendar.extend(len(self.times))[length:].window(start, end)
        if series is not None:
            rows = np.atleast_1d(find_series(self.past.names, series))
        else:
            rows = np.flatnonzero(self.past.counted_once if self.counted_once is None else self.counted_once)
        lacking = np.isnan(self.reported[0, rows, periods]).any(axis=1)
        if lacking.any():
            message = f"The total leaves out {listing(self.past.names[rows[lacking]])}, for lack of a forecast."
            warnings.warn(message, JaxurWarning, stacklevel=2)
        sums = np.stack(
            [x[:, :, periods].sum(axis=2)[:, rows[~lacking]].sum(axis=1) for x in (self.reported, self.true)]
        )
        sums = np.where(lacking.all(), np.nan, sums)
        median, lower, upper = draw_quantiles(sums.T, summary_levels(level))
        return tidy({"target": ["reported", "true"]}, mean=sums.mean(axis=1), median=median, lower=lower, upper=upper)

    def score(self, later: Any) -> pd.DataFrame:
        """series, time, horizon, truth and the scores of `jaxur.score`, against the reports that came later.

        `later` is a panel or table that holds some of the forecast's periods, or an array (series, horizon).
        """
        shape = self.reported.shape[1:]
        if isinstance(later, np.ndarray | list) and np.shape(np.atleast_2d(later)) == shape:
            truth = np.atleast_2d(np.asarray(later, float))
        else:
            truth = self._later_reports(as_panel(later))
        axes = {"series": self.past.names, "time": self.times}
        return tidy(axes, horizon=np.arange(1, shape[1] + 1), truth=truth, **score(self.reported, truth))

    def _later_reports(self, later: Panel) -> np.ndarray:
        truth = later.to_frame().reindex(index=self.times, columns=self.past.names).to_numpy().T
        if np.isnan(truth).all():
            raise InputError(
                f"The later data ({later.describe()}) hold no report of the forecast's series in the "
                f"{plural(len(self.times), 'period')} after {self.past.calendar.name(len(self.past.calendar) - 1)}."
            )
        return truth

    def _hub_draws(self, quantity: str) -> tuple[np.ndarray, pd.Index, Calendar, int, np.ndarray]:
        past = self.past
        return getattr(self, quantity), past.names, past.calendar, len(past.calendar), np.ones(len(past), bool)

    @plotted
    def plot(self, target: str = "reported", level: float = 0.95) -> Sheet:
        from jaxur.plotting.series import plot_forecast

        wide, narrow = (table[table["target"] == target] for table in map(self.summary, (level, 0.5)))
        return plot_forecast(self.past.to_frame(), wide, narrow, target, level)

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        return displayed(repr(self), answer=Answer.of_reports(self.past, self.reported))

    def __repr__(self) -> str:
        return f"Forecast({len(self.true):,} draws of {len(self.times)} periods for {len(self.past):,} series)"

    def _quantiles(self, levels: Sequence[float]) -> np.ndarray:
        found = [draw_quantiles(draws, levels) for draws in (self.reported, self.true)]
        return np.moveaxis(np.stack(found, axis=2), 0, -1)


def summary_levels(level: float) -> tuple[float, float, float]:
    """Of a summary's median, lower and upper."""
    tail = tail_probability(level)
    return 0.5, tail, 1 - tail


def summary_table(message: pd.Series, times: pd.Index, *statistics: np.ndarray) -> pd.DataFrame:
    """From the mean, median, lower and upper, each (series, target, time)."""
    columns = dict(zip(("mean", "median", "lower", "upper"), statistics, strict=True))
    table = tidy(_axes(message.index, times), horizon=np.arange(1, len(times) + 1), **columns)
    if (message != "").any():
        table["message"] = np.where(np.isnan(columns["mean"]), message.to_numpy(object)[:, None, None], "").ravel()
    return table


def _axes(names: pd.Index, times: pd.Index) -> dict[str, Any]:
    return {"series": names, "target": ["reported", "true"], "time": times}


def blocks_of_series(series: int, horizon: int, draws: int) -> list[np.ndarray]:
    """The rows of as many series at a time as leave their draws a few megabytes. An accelerator takes more."""
    size = max(_DRAWS_A_BLOCK * (32 if steered_on_device() else 1) // (horizon * draws), 1)
    return np.split(np.arange(series), range(step := size - size % 8 or size, series, step))


def joined_summaries(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True).fillna({"message": ""})


def _stored_parts(forecast: Forecast) -> dict[str, Any]:
    return {name: part for name, part in vars(forecast).items() if part is not None}


announce(Kind("forecast", Forecast, _stored_parts, Forecast))
