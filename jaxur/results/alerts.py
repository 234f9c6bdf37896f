"""Counts that are higher than the earlier ones can explain.

An outbreak could raise its own limit in two ways. It could inflate the estimates, so they come from a fit without
the latest periods and without earlier outbreaks. And it could raise the next prediction, so a count that has raised
an alert is treated as missing from then on. Each period is judged with the schedule of reports as it was known then.
"""

import warnings

import numpy as np
import pandas as pd

from jaxur.data import Panel
from jaxur.data.screening import screened_until
from jaxur.data.unreported import gathered, spread
from jaxur.data.wording import listing
from jaxur.errors import InputError, JaxurWarning, option, whole_number
from jaxur.results.draws import FEW_DRAWS
from jaxur.results.estimates import Estimates
from jaxur.results.one_step import CountLaw, Law
from jaxur.status import Status

# An outbreak may have begun this many periods before the first that is asked for.
_LEAD_IN = {"day": 14, "week": 8}
_OTHER_LEAD_IN = 3
# The chance that a series without outbreaks loses a count of its history, and the p-value up to which one goes on.
_EARLIER_LEVEL, _GOING_ON = 0.1, 0.01
_LONGEST_EARLIER = 4
_ZEROS_FOR_A_PERIOD, _FEWEST_IN_AN_OUTBREAK = 4, 5
_HALVINGS = 20


def find_alerts(fit: Estimates, periods: int, fdr: float, seed: int) -> pd.DataFrame:
    if not 0 < fdr < 1:
        raise InputError(option("fdr"), f" must lie between 0 and 1, such as 0.05; it is {fdr!r}.")
    panel, periods = fit.panel, latest_periods(fit, periods)
    length = len(panel.calendar)
    lead_in = _OTHER_LEAD_IN if fit._drifts else _LEAD_IN.get(str(panel.calendar.unit), _OTHER_LEAD_IN)
    window = periods + min(lead_in, (length - periods) // 5)
    then = panel if periods == 1 else screened_until(panel, length - periods + 1)
    values = _evenly_shared(then)
    values = _without_a_first_outbreak(values, length - window) if fit.model.counts else values
    earlier = fit._marking(then.unreported)._held_out(window, values)
    quiet = _without_earlier_outbreaks(earlier, values, length - window, seed)
    if np.isnan(quiet).sum() > np.isnan(values).sum():
        earlier = earlier._held_out(window, quiet)
    monitor, tables = _Monitor(earlier, np.isnan(quiet) & ~np.isnan(_evenly_shared(then)), window, seed), []
    for column in range(window):
        if column == 0 or column > window - periods:
            monitor.learn(screened_until(panel, length - window + column + 1) if column else then, column)
        tables.append(monitor.check(column, fdr, listed=column >= window - periods))
    untested = (np.isnan(monitor.p_values) & ~np.isnan(monitor.reported))[:, -periods:].any(axis=1)
    if untested.any():
        message = f"{listing(panel.names[untested])} cannot raise an alert, because the earlier periods have no fit."
        warnings.warn(message, JaxurWarning, stacklevel=3)
    return pd.concat(tables[-periods:], ignore_index=True).sort_values(["time", "p_value"], ignore_index=True)


def latest_periods(fit: Estimates, periods: int) -> int:
    if whole_number("periods", periods) >= len(fit.panel.calendar):
        raise InputError(
            f"The last {periods} periods are judged by the ones before them, but the data hold only "
            f"{fit.panel.calendar.describe()}. Ask for fewer."
        )
    return int(periods)


def _evenly_shared(panel: Panel) -> np.ndarray:
    """Each report shared evenly among its periods, which needs no later one."""
    return panel.values if panel.unreported is None else spread(panel.values, panel.unreported, evenly=True)


class _Monitor:
    """Goes through the last `window` periods in order, with a `fit` that has not seen them.

    A report that `spans` several periods is judged on its own date, by its share of one.
    """

    def __init__(self, fit: Estimates, left_out: np.ndarray, window: int, seed: int) -> None:
        self.fit, self.left_out, self.window, self.seed = fit, left_out, window, seed
        self.values, self.unreported = np.full(left_out.shape, np.inf), np.zeros(left_out.shape, bool)
        self.p_values, self.reported = np.full((2, len(left_out), window), np.nan)
        self.testable = (fit.succeeded | (fit.status == Status.ALL_ZERO)).to_numpy()

    def learn(self, panel: Panel, column: int) -> None:
        """Take up the counts as they were understood in the period `column`, whose report may explain earlier ones."""
        values = np.where(self.left_out, np.nan, _evenly_shared(panel))
        unreported = np.zeros(values.shape, bool) if panel.unreported is None else panel.unreported
        is_same = ((values == self.values) | (np.isnan(values) & np.isnan(self.values))) & (
            unreported == self.unreported
        )
        self.fit, self.values, self.unreported = self.fit._marking(panel.unreported), values, unreported
        self.latest, self.spans = values[:, -self.window :], np.ones(self.p_values.shape)
        if unreported.any():
            self.spans = gathered(np.ones(values.shape), unreported)[:, -self.window :]
        self.reported[:, column:] = panel.as_reported[:, column - self.window :]
        self._predict(np.flatnonzero(~is_same.all(axis=1)), column)

    def check(self, column: int, fdr: float, listed: bool) -> pd.DataFrame | None:
        """Benjamini and Hochberg's procedure across the series, in one period."""
        p_values = self.p_values[:, column].copy()
        tested = np.flatnonzero(~np.isnan(p_values))
        q_values = adjusted(p_values[tested])
        rows, q_values = tested[q_values <= fdr], q_values[q_values <= fdr]
        table = None
        if listed:
            limit, expected = self._limits(rows, column, fdr * len(rows) / max(len(tested), 1))
            panel, span = self.fit.panel, self.spans[rows, column]
            table = pd.DataFrame(
                {
                    "series": panel.names[rows],
                    "time": panel.times[[column - self.window] * len(rows)],
                    "reported": self.reported[rows, column],
                    "expected": span * expected,
                    "limit": span * (limit + 1) - 1 if self.fit.model.counts else span * limit,
                    "p_value": p_values[rows],
                    "q_value": q_values,
                }
            )
        self.latest[rows, column], self.left_out[rows, column - self.window] = np.nan, True
        self._predict(rows, column + 1)
        return table

    def _law(self, rows: np.ndarray) -> Law:
        return self.fit._one_step(self.values, rows, self.seed, periods=self.window, draws=FEW_DRAWS)

    def _predict(self, rows: np.ndarray, first: int) -> None:
        """After a change to the values of these `rows`."""
        if rows.size and first < self.window:
            rows = np.arange(len(self.values)) if self.fit._is_joint else rows
            self.p_values[rows, first:] = self._tails(self._law(rows), rows, self.latest[rows])[:, first:]

    def _tails(self, law: Law, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        tails = _widened(1 - law.below(values), self.fit.observations.to_numpy()[rows, None], self.fit.n_parameters)
        if self.fit.model.counts:
            tails = np.fmax(tails, 1 - self._after_only_zeros(rows).below(values))
        return np.where(self.testable[rows, None] & ~np.isnan(values + self.spans[rows]), np.clip(tails, 0, 1), np.nan)

    def _after_only_zeros(self, rows: np.ndarray) -> CountLaw:
        """No history makes a case less likely than one without any cases does, here under Jeffreys' prior."""
        mean = 0.5 / np.maximum(self.fit.observations.to_numpy()[None, rows, None], 1)
        return CountLaw(mean, mean + 2 * mean**2)

    def _limits(self, rows: np.ndarray, column: int, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
        """The highest value whose p-value is above the `cutoff`, by bisection, and the expected value."""
        if not rows.size:
            return np.zeros(0), np.zeros(0)
        law, trial, counts = self._law(rows), self.latest[rows], self.fit.model.counts
        expected, high = np.nan_to_num(law.expected[:, column]), trial[:, column].copy()
        low = np.zeros(len(rows)) if counts else expected - np.abs(high - expected)
        for _ in range(int(high.max()).bit_length() if counts else _HALVINGS):
            middle = trial[:, column] = (low + high) // 2 if counts else (low + high) / 2
            alerts = self._tails(law, rows, trial)[:, column] <= cutoff
            low, high = np.where(alerts, low, middle), np.where(alerts, middle, high)
        return low, expected


def adjusted(p_values: np.ndarray) -> np.ndarray:
    """The least false discovery rate at which each would be listed."""
    order = np.argsort(-p_values)
    q_values = np.empty_like(p_values)
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return q_values


def _widened(tails: np.ndarray, observations: np.ndarray, parameters: int) -> np.ndarray:
    """As by Student's t: a variance from few observations is too small, and less sure than normal draws allow."""
    from scipy.special import ndtri, stdtr

    if not parameters:
        return tails
    freedom = np.maximum(observations - parameters, 1)
    # Skewed and dependent counts say about half as much about their variance as normal ones do.
    return stdtr(freedom / 2, ndtri(np.clip(tails, 1e-16, 1)) * np.sqrt(freedom / (freedom + parameters)))


def _without_a_first_outbreak(values: np.ndarray, history: int) -> np.ndarray:
    """Cases that follow a far longer run of zeros are all that a fit could learn from, so it would expect them."""
    past = values[:, :history]
    since = np.logical_or.accumulate(past > 0, axis=1)
    is_new = (_ZEROS_FOR_A_PERIOD * since.sum(axis=1) < ((past == 0) & ~since).sum(axis=1)) & (
        np.nansum(past, axis=1) >= _FEWEST_IN_AN_OUTBREAK
    )
    return np.hstack([np.where(since & is_new[:, None], np.nan, past), values[:, history:]])


def _without_earlier_outbreaks(fit: Estimates, values: np.ndarray, history: int, seed: int) -> np.ndarray:
    """With NaN for those among the first `history` that are far above the prediction of a `fit` to those alone."""
    values, length = values.copy(), len(fit.panel.calendar)
    # A series' first count is its start, which has no prediction and must stay where it is.
    open_to_doubt = (np.arange(length) > np.isnan(values).argmin(axis=1)[:, None]) & (np.arange(length) < history)
    levels, rows = np.full(values.shape, _EARLIER_LEVEL / history), np.flatnonzero(fit.succeeded)
    for _ in range(_LONGEST_EARLIER):
        if not rows.size:
            break
        tails = 1 - fit._one_step(values, rows, seed, periods=length, draws=0).below(values[rows])
        high = (tails < levels[rows]) & open_to_doubt[rows] & ~np.isnan(values[rows])
        values[rows] = np.where(high, np.nan, values[rows])
        levels[rows, 1:] = np.where(high[:, :-1], _GOING_ON, levels[rows, 1:])
        rows = rows[high.any(axis=1)]
    return values
