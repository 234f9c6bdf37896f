"""Figures of a nowcast, its delays, its effects and its checks."""

from typing import Any, Protocol, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxur.data import Triangle
from jaxur.delay.results.checks import Replicates
from jaxur.errors import whole_number
from jaxur.plotting import style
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


def plot_nowcast(now: Plotted, periods: int | None = None) -> Figure:
    periods = max(now.triangle.max_delay + 8, 30) if periods is None else whole_number("periods", periods)
    figure, axes = style.series_panels(now.names, f"Nowcast as of {now.triangle.describe().rpartition('as of ')[2]}")
    for ax, name in zip(axes, now.names, strict=False):
        wide, narrow = (now[name].summary(level).query(f"horizon > {-periods}") for level in (0.95, 0.5))
        for target, label, colour in (("reported", "eventual total", style.BLUE), ("true", "true count", style.GREEN)):
            rows = wide.target == target
            if rows.any():
                style.band(ax, wide.time[rows], wide.lower[rows], wide.upper[rows], "95% interval", colour, 0.2)
                style.band(ax, wide.time[rows], narrow.lower[rows], narrow.upper[rows], "50% interval", colour, 0.35)
                ax.plot(wide.time[rows], wide["median"][rows], color=colour, label=f"{label}, median")
        past = wide[(wide.target == "reported") & (wide.horizon <= 0)]
        ax.plot(past.time, past.so_far, "o", color=style.INK, markersize=3, label="reported so far")
        if wide.horizon.max() > 0:
            ax.axvline(past.time.iloc[-1], color=style.GREY, linestyle=":", label="last period; forecast after it")
        if now.status[name] != Status.CONVERGED:
            ax.set_title(now.status[name], loc="right", color=style.VERMILION, fontsize="medium")
        ax.set_ylim(bottom=0)
        ax.set_ylabel("cases")
        style.time_axis(ax, wide.time)
    return style.with_legend(figure)


def plot_delays(now: Plotted) -> Figure:
    figure, axes = style.series_panels(now.names, "Expected share of a period's total that is in after a delay")
    table = now[: len(axes)].delay_distribution(cumulative=True)
    longest = now.triangle.max_delay
    delays = np.unique(np.minimum([0, 1, max(longest // 8, 2), max(longest // 3, 3)], max(longest - 1, 0)))
    for ax, name in zip(axes, now.names, strict=False):
        for delay, colour in zip(delays, style.PALETTE, strict=False):
            rows = table[(table.series == name) & (table.delay == delay)]
            style.band(ax, rows.time, rows.lower, rows.upper, "", colour)
            ax.plot(rows.time, rows["median"], color=colour, label=f"delay {delay}, with 95% interval")
        ax.set_ylim(0, 1)
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        style.time_axis(ax, table.time)
    return style.with_legend(figure)


def plot_effects(now: Plotted) -> Figure:
    """The effects of the first series."""
    groups = now[:1].effects().query("effect != 'intercept'").groupby("effect", sort=False)
    figure, axes = style.panels(len(groups))
    for ax, (effect, rows) in zip(axes, groups, strict=True):
        ax.set_title(style.plain(effect), loc="left", fontsize="medium")
        _draw_effect(ax, rows)
    figure.suptitle(f"Effects on the link scale, with 95% intervals: {style.plain(now.names[0])}")
    return figure


def plot_checks(replicates: Replicates) -> Figure:
    shares = replicates.shares()
    delays = replicates.starts[:2]
    figure, (ordered, variance, *axes) = style.panels(2 + len(delays), columns=2, size=(4.8, 3.0))
    totals, observed = replicates.draws.sum(axis=2), np.sort(replicates.observed.sum(axis=1))
    lower, median, upper = np.quantile(np.sort(totals, axis=1), [0.025, 0.5, 0.975], axis=0)
    style.band(ordered, observed, lower, upper, "replicates, 95% range")
    ordered.plot(observed, median, color=style.BLUE, label="replicates, median")
    ordered.plot(observed, observed, "o", color=style.INK, markersize=2.5, label="observed")
    ordered.set(xlabel="observed totals, in order", ylabel="total")
    variance.hist(totals.std(axis=1, ddof=1), bins=30, color=style.BLUE, alpha=0.4)
    variance.axvline(observed.std(ddof=1), color=style.INK)
    variance.set(xlabel="standard deviation of the totals", ylabel="replicates")
    for ax, delay in zip(axes, delays, strict=True):
        rows = shares[shares.delay == delay]
        style.band(ax, rows.time, rows.lower, rows.upper, "")
        ax.plot(rows.time, rows["median"], color=style.BLUE)
        ax.plot(rows.time, rows.observed, "o", color=style.INK, markersize=2.5)
        ax.set_title(f"Share at delay {delay}: {rows.covered.mean():.0%} covered", loc="left", fontsize="medium")
        ax.yaxis.set_major_formatter(PercentFormatter(1))
        style.time_axis(ax, rows.time)
    figure.suptitle("Posterior predictive checks on the complete periods")
    return style.with_legend(figure)


def _draw_effect(ax: Axes, rows: pd.DataFrame) -> None:
    if isinstance(rows["at"].iloc[0], str):
        places = np.arange(len(rows))
        ax.vlines(places, rows.lower, rows.upper, color=style.BLUE)
        ax.plot(places, rows["median"], "o", color=style.BLUE, markersize=4)
        step = -(-len(rows) // 14)
        labels = [style.plain(label) for label in rows["at"]]
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if sum(map(len, labels)) > 25 else {}
        ax.set_xticks(places[::step], labels[::step], fontsize="small", **slant)
    else:
        times = pd.Index(list(rows["at"]))
        style.band(ax, times, rows.lower, rows.upper, "")
        ax.plot(times, rows["median"], color=style.BLUE)
        style.time_axis(ax, times)
