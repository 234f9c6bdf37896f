"""The draws of a nowcast, a forecast, or both joined, on one calendar."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel, Triangle
from jaxur.errors import InputError
from jaxur.results.forecast import Forecast
from jaxur.results.imputed import Nowcasted


@runtime_checkable
class NowcastForAHub(Nowcasted, Protocol):
    def _hub_draws(self, quantity: str) -> tuple[np.ndarray, pd.Index, Calendar, int, np.ndarray]: ...


Predicted = Forecast | NowcastForAHub


class Predictions(NamedTuple):
    """`draws` (draw, series, time) begin at the position `first` of the data's `calendar`. Failed series have NaN.

    The periods from `awaited` on still await reports. `past` has the reports that come before a forecast alone.
    `data` are what the draws were made from.
    """

    draws: np.ndarray
    names: pd.Index
    calendar: Calendar
    first: int
    awaited: int
    past: np.ndarray | None
    data: Panel | Triangle

    @property
    def positions(self) -> np.ndarray:
        return self.first + np.arange(self.draws.shape[2])

    def total(self, positions: np.ndarray) -> np.ndarray | None:
        """Draws (draw, series) of the sum of some periods, or None if one of them is neither drawn nor reported."""
        before = positions[positions < self.first]
        if positions[-1] > self.positions[-1] or positions[0] < 0 or (before.size and self.past is None):
            return None
        reported = 0 if self.past is None else self.past[:, before].sum(axis=1)
        return reported + self.draws[:, :, positions[len(before) :] - self.first].sum(axis=2)


def predictions_of(results: Predicted | Sequence[Predicted], quantity: str) -> Predictions:
    """From one result, or from a list of a nowcast and its forecast."""
    if quantity not in ("reported", "true"):
        raise InputError(f"quantity is {quantity!r}; it must be 'reported' or 'true'.")
    listed = results if isinstance(results, list | tuple) and results else [results]
    parts = sorted((_single(result, quantity) for result in listed), key=lambda x: x.first)
    return parts[0] if len(parts) == 1 else _joined(parts)


def _single(result: object, quantity: str) -> Predictions:
    if not isinstance(result, Predicted):
        raise InputError(f"A hub takes fit.forecast_draws(horizon) or a nowcast, not a {type(result).__name__}.")
    draws, names, calendar, first, valid = result._hub_draws(quantity)
    if calendar.unit is None:
        raise InputError("The hubverse format needs dates, but these periods only have numbers.")
    draws = draws if valid.all() else np.where(valid[:, None], draws, np.nan)
    if isinstance(result, Forecast):
        past = result.past.values if quantity == "reported" else None
        draws = draws if result.nowcast is None else np.concatenate([result.nowcast, draws], axis=2)
        begins = first + len(result.times) - draws.shape[2]
        return Predictions(draws, names, calendar, begins, first, past, result.past)
    awaited = len(calendar) - max(result.triangle.max_delay, 1)
    return Predictions(draws, names, calendar, first, awaited, None, result.triangle)


def _joined(parts: Sequence[Predictions]) -> Predictions:
    """The forecast takes over from its first period on."""
    if len(parts) > 2 or parts[0].first or not parts[1].first:
        raise InputError("Only a nowcast and one forecast can be joined.")
    nowcast, forecast = parts
    if set(nowcast.names) != set(forecast.names):
        raise InputError("The nowcast and the forecast are of different series, so they cannot be joined.")
    begins = forecast.calendar.first_days(forecast.first)
    seam = int(nowcast.calendar.positions(begins))
    on_grid = nowcast.calendar.unit == forecast.calendar.unit and nowcast.calendar.first_days(seam) == begins
    if not (on_grid and 0 < seam <= nowcast.draws.shape[2]):
        raise InputError(
            f"The forecast begins on {begins}, which does not continue the nowcast's {nowcast.calendar.describe()}."
        )
    count, rows = min(len(nowcast.draws), len(forecast.draws)), forecast.names.get_indexer(nowcast.names)
    draws = np.concatenate([nowcast.draws[:count, :, :seam], forecast.draws[:count, rows]], axis=2)
    return nowcast._replace(draws=draws, awaited=min(nowcast.awaited, seam))
