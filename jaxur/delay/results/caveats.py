"""The warnings of a nowcast or a backtest."""

import warnings
from collections import Counter
from collections.abc import Sequence

import numpy as np

from jaxur.data import Triangle
from jaxur.data.wording import listing, plural
from jaxur.delay.chain_ladder import ChainLadder, FittedLadder
from jaxur.delay.ensemble.tuning import pace_of
from jaxur.delay.fitting.stoppages import report_periods, without_stoppages
from jaxur.delay.fitting.strata import AnyModel, Stratum
from jaxur.delay.model import Ensemble
from jaxur.errors import JaxurWarning, Message, option
from jaxur.status import Status

_WITHDRAWN = 0.05
_REMEDIES: dict[str, str] = {
    Status.NO_REPORTS: "No cell of theirs is in, so their draws are NaN.",
    Status.NOT_CONVERGED: "Their incomplete periods are NaN. Try the default model, or a simpler one.",
    Status.NOT_MIXED: Message(
        "Do not rely on their draws: see `diagnostics`, and raise ", option("draws"), " and ", option("warmup"), "."
    ),
}


def warn_of_failures(statuses: list[str], what: str) -> None:
    for status, count in Counter(statuses).items():
        if status != Status.CONVERGED:
            _warn(Message(f"{count:,} of {len(statuses):,} {what} have the status {status!r}. ", _REMEDIES[status]))


def warn_of_limits(triangle: Triangle, model: AnyModel, strata: Sequence[Stratum]) -> None:
    reached = int((~np.isnan(triangle.counts)).sum(axis=2).max()) - 1
    if reached < triangle.max_delay:
        assumption = "to be empty" if isinstance(model, ChainLadder) else "to follow on from those seen"
        _warn(
            f"No period is old enough to show delays {reached + 1} to {triangle.max_delay}. They are taken "
            f"{assumption}, which the data cannot check."
        )
    _warn_of_stoppages(triangle, model)
    _warn_of_revisions(triangle, model)
    fits = zip(triangle.names, strata, strict=True)
    ladders = {name: x.fitted for name, x in fits if isinstance(x.fitted, FittedLadder)}
    if not isinstance(model, ChainLadder):
        if ladders:
            _warn(f"The GDM did not converge for {listing(ladders)}, so the ensemble has only its chain ladders there.")
        return
    if model.weekday is None and (closed := [name for name, fit in ladders.items() if fit.by_weekday]):
        _warn(
            f"Some weekdays bring next to no reports in {plural(len(closed), 'series')}, so the chain ladder gives "
            "each weekday its own delays there. The default model makes better use of such data."
        )
    if blind := [fit.blind for fit in ladders.values() if fit.blind]:
        _warn(
            f"Nothing is ever reported as soon as delay 0, or on the last days, in {plural(len(blind), 'series')}. The "
            f"chain ladder has nothing to scale up in the last {plural(max(blind), 'period')}, and carries the level "
            "before them forward. The default model follows the trend."
        )


def _warn_of_stoppages(triangle: Triangle, model: AnyModel) -> None:
    """Only a silence that still lasts has two readings: that reports are held up, or that there are none."""
    if not isinstance(model, Ensemble) or triangle.censored.any():
        return
    cycle = pace_of(triangle.unit).cycle
    held_up = np.stack([np.isnan(without_stoppages(x, cycle)) & ~np.isnan(x) for x in triangle.signed])
    if held_up.any():
        first = int(report_periods(held_up.shape[1:])[held_up.any(axis=0)].min())
        where = f" in {listing(triangle.names[held_up.any(axis=(1, 2))])}" * (len(triangle) > 1)
        _warn(
            Message(
                f"Nothing has been reported{where} since the start of {triangle.calendar.extend(first).name(first)}. "
                "The ensemble takes those reports as still to come. If there were none to make, set ",
                option("model"),
                " to the GDM, which takes the zeros as they are.",
            ),
            depth=1,
        )


def _warn_of_revisions(triangle: Triangle, model: AnyModel) -> None:
    withdrawn, reported = np.nansum(np.maximum(-triangle.signed, 0), axis=(1, 2)), triangle.reported.sum(axis=1)
    if not isinstance(model, Ensemble) and (often := withdrawn > np.maximum(_WITHDRAWN * reported, 20)).any():
        _warn(
            f"Counts are often revised down in {plural(often.sum(), 'series')}. {type(model).__name__} never expects "
            "a total to fall, so it will be too high there. The default model allows for it.",
            depth=1,
        )


def _warn(message: str, depth: int = 0) -> None:
    warnings.warn(message, JaxurWarning, stacklevel=4 + depth)
