"""Figures of a nowcast, its delays, its effects and its checks."""

from typing import Protocol, Self

import numpy as np
import pandas as pd

from jaxur.data import Triangle
from jaxur.delay.results.checks import Replicates
from jaxur.errors import whole_number
from jaxur.presentation.sheets.sheet import BLUE, GREEN, INK, PALETTE, Pane, Sheet, short
from jaxur.status import Status


class Plotted(Protocol):
    """What is drawn of a `Nowcast`."""

    @property
    def triangle(self) -> Triangle: ...

    @property
    def names(self) -> pd.Index: ...

    @property
    def status(self) -> pd.Series: ...

    def __getitem__(self, names: object) -> Self: ...

    def summary(self, level: float) -> pd.DataFrame: ...

    def delay_distribution(self, *, cumulative: bool) -> pd.DataFrame: ...

    def effects(self) -> pd.DataFrame: ...


def plot_nowcast(now: Plotted, periods: int | None = None) -> Sheet:
    periods = max(now.triangle.max_delay + 8, 30) if periods is None else whole_number("periods", periods)
    sheet = Sheet.of_series(f"Nowcast as of {now.triangle.describe().rpartition('as of ')[2]}", now.names)
    for pane, name in zip(sheet.panes, now.names, strict=False):
        wide, narrow = (now[name].summary(level).query(f"horizon > {-periods}") for level in (0.95, 0.5))
        for target, label, colour in (("reported", "eventual total", BLUE), ("true", "true count", GREEN)):
            rows = wide.target == target
            if rows.any():
                pane.band(wide.time[rows], wide.lower[rows], wide.upper[rows], "95% interval", colour, 0.2)
                pane.band(wide.time[rows], narrow.lower[rows], narrow.upper[rows], "50% interval", colour, 0.35)
                pane.line(wide.time[rows], wide["median"][rows], colour, f"{label}, median")
        past = wide[(wide.target == "reported") & (wide.horizon <= 0)]
        pane.points(past.time, past.so_far, INK, "reported so far")
        if wide.horizon.max() > 0:
            pane.upright(past.time.iloc[-1], label="last period; forecast after it", dash=":")
        pane.warning = "" if now.status[name] == Status.CONVERGED else now.status[name]
        pane.y_limits, pane.y_label = (0, None), "cases"
    sheet.name_periods()
    return sheet


def plot_delays(now: Plotted) -> Sheet:
    sheet = Sheet.of_series("Expected share of a period's total that is in after a delay", now.names)
    table = now[: len(sheet.panes)].delay_distribution(cumulative=True)
    longest = now.triangle.max_delay
    delays = np.unique(np.minimum([0, 1, max(longest // 8, 2), max(longest // 3, 3)], max(longest - 1, 0)))
    for pane, name in zip(sheet.panes, now.names, strict=False):
        for delay, colour in zip(delays, PALETTE, strict=False):
            rows = table[(table.series == name) & (table.delay == delay)]
            pane.band(rows.time, rows.lower, rows.upper, "", colour)
            pane.line(rows.time, rows["median"], colour, f"delay {delay}, with 95% interval")
        pane.y_limits, pane.y_ticks = (0, 1), "percent"
    sheet.name_periods()
    return sheet


def plot_effects(now: Plotted) -> Sheet:
    """The effects of the first series."""
    groups = now[:1].effects().query("effect != 'intercept'").groupby("effect", sort=False)
    sheet = Sheet.of(f"Effects on the link scale, with 95% intervals: {short(now.names[0])}", len(groups))
    for pane, (effect, rows) in zip(sheet.panes, groups, strict=True):
        pane.title = short(effect)
        _draw_effect(pane, rows)
    sheet.name_periods([pane for pane in sheet.panes if not pane.names])
    return sheet


def plot_checks(replicates: Replicates) -> Sheet:
    shares, delays = replicates.shares(), replicates.starts[:2]
    sheet = Sheet.of("Posterior predictive checks on the complete periods", 2 + len(delays), 2, (4.8, 3.0))
    ordered, variance, *by_delay = sheet.panes
    totals, observed = replicates.draws.sum(axis=2), np.sort(replicates.observed.sum(axis=1))
    lower, median, upper = np.quantile(np.sort(totals, axis=1), [0.025, 0.5, 0.975], axis=0)
    ordered.band(observed, lower, upper, "replicates, 95% range")
    ordered.line(observed, median, label="replicates, median")
    ordered.points(observed, observed, INK, "observed", 3.5)
    ordered.x_label, ordered.y_label = "observed totals, in order", "total"
    variance.histogram(totals.std(axis=1, ddof=1), 30, opacity=0.4)
    variance.upright(observed.std(ddof=1), INK)
    variance.x_label, variance.y_label = "standard deviation of the totals", "replicates"
    for pane, delay in zip(by_delay, delays, strict=True):
        rows = shares[shares.delay == delay]
        pane.band(rows.time, rows.lower, rows.upper)
        pane.line(rows.time, rows["median"])
        pane.points(rows.time, rows.observed, INK, "observed", 3.5)
        pane.title, pane.y_ticks = f"Share at delay {delay}: {rows.covered.mean():.0%} covered", "percent"
    sheet.name_periods(by_delay)
    return sheet


def _draw_effect(pane: Pane, rows: pd.DataFrame) -> None:
    if isinstance(rows["at"].iloc[0], str):
        pane.names = list(map(short, rows["at"]))
        pane.ranges(np.arange(len(rows)), rows.lower, rows.upper)
        pane.points(np.arange(len(rows)), rows["median"], size=5)
    else:
        times = pd.Index(list(rows["at"]))
        pane.band(times, rows.lower, rows.upper)
        pane.line(times, rows["median"])
