"""Fit the ensemble's members to a date, and move the GDM's draws to their mixture."""

import copy
import dataclasses
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from jaxur.data import Triangle
from jaxur.delay.chain_ladder import ChainLadder
from jaxur.delay.ensemble import tuning
from jaxur.delay.ensemble.calibration import Calibration, Present, bulk, calibrate, moved_draws, shared_by_strata
from jaxur.delay.ensemble.hindsight import Asked, Hindsight, ask_gdm
from jaxur.delay.ensemble.members import Roster
from jaxur.delay.ensemble.outlooks import GDM_MEMBERS, Question, gdm_outlooks, last_rows, open_rows
from jaxur.delay.ensemble.tuning import pace_of
from jaxur.delay.fitting.censoring import expected_cells
from jaxur.delay.fitting.fitted import FittedRegression
from jaxur.delay.fitting.strata import (
    FitSettings,
    Job,
    Members,
    Stratum,
    batches,
    by_name,
    by_series,
    fit_ladder,
    fit_together,
    series_numbers,
)
from jaxur.delay.model import Ensemble
from jaxur.status import Status

# The past nowcasts of each job, by its random stream, which is the same on every date.
Memory = dict[tuple[int, ...], Hindsight]


class _Judged(NamedTuple):
    """A stratum with its final draws, and the `calibration` that gave them."""

    stratum: Stratum
    calibration: Calibration | None = None


def run_ensemble(
    dates: Sequence[tuple[Triangle, Sequence[Job]]],
    settings: FitSettings,
    advance: Callable[[int], None],
    memory: Memory | None = None,
) -> list[list[Stratum]]:
    """The strata of a triangle on each of some dates. With a `memory`, past nowcasts are kept for those that follow.

    The jobs of several dates share their past nowcasts, so together they must be few enough for one batch.
    """
    draws, settings = settings.draws, settings._replace(draws=max(settings.draws, tuning.ENOUGH_DRAWS))
    jobs = [job for alike in zip(*(jobs for _, jobs in dates), strict=True) for job in alike]
    model = jobs[0].model
    assert isinstance(model, Ensemble)
    judge = partial(_judge, settings, Roster.of(model), memory)
    judged: list[list[_Judged]] = []
    with threadpool_limits(1, "blas"):
        for some in settings.each(judge, batches(jobs, settings)):
            judged += some
            advance(len(some))
    return [
        _correlated(triangle, own, [x for strata in judged[index :: len(dates)] for x in strata], settings.draws, draws)
        for index, (triangle, own) in enumerate(dates)
    ]


def _correlated(triangle: Triangle, jobs: Sequence[Job], judged: list[_Judged], made: int, draws: int) -> list[Stratum]:
    """`draws` of the `made` ones, in an order that gives the strata the errors that they have shared before."""
    judged, numbers, is_total = by_series(jobs, judged), series_numbers(triangle.names), triangle.is_total
    parts = [judged[row].calibration for row in by_name(triangle.names) if not is_total[row]]
    shared, seed = shared_by_strata([x for x in parts if x is not None]), jobs[0].stream[0]
    common = np.random.default_rng((seed, 0, 0, 1)).standard_normal(made)
    strata = []
    for (stratum, _), number in zip(judged, numbers, strict=True):
        own = np.random.default_rng((seed, number, 0, 2)).standard_normal(made)
        strata.append(_ordered(stratum, triangle, np.sqrt(shared) * common + np.sqrt(1 - shared) * own, draws))
    return strata


def _judge(settings: FitSettings, roster: Roster, memory: Memory | None, jobs: list[Job]) -> list[list[_Judged]]:
    assert settings.shape is not None
    shape, memory = settings.shape, {} if memory is None else memory
    pasts, by_stream, wanted = [], defaultdict(list), dict[int, Asked]()
    for job in jobs:
        pasts.append(past := copy.copy(memory.get(job.stream, Hindsight(roster))))
        memory[job.stream] = past
        if not job.empty:
            by_stream[job.stream].append((past, job))
            for date in past.move_to(job):
                wanted.setdefault(id(past.said[date]), Asked(past, job, date))
    asked = sorted(wanted.values(), key=lambda one: -one.date)
    earlier = [partial(ask_gdm, shape, len(jobs), asked[i : i + len(jobs)]) for i in range(0, len(asked), len(jobs))]

    def ask_others(in_turn: list[tuple[Hindsight, Job]]) -> None:
        for past, job in in_turn:
            past.ask_others(job)

    def today() -> list[tuple[list[Stratum], np.ndarray | None]]:
        fits = fit_together(settings, jobs)
        questions = {
            index: Question(job, np.random.default_rng((*job.stream, job.triangle.seen)), fitted.scales.mean(axis=0))
            for index, job in enumerate(jobs)
            if isinstance(fitted := fits[index][0].fitted, FittedRegression)
        }
        outlooks = dict(zip(questions, gdm_outlooks(list(questions.values()), shape, len(jobs), 0), strict=True))
        return [(strata, outlooks.get(index)) for index, strata in enumerate(fits)]

    fits, *_ = settings.each(operator.call, [today, *(partial(ask_others, x) for x in by_stream.values()), *earlier])
    return [
        [_calibrated(job, row, stratum, outlooks, past, settings.draws) for row, stratum in enumerate(strata)]
        for job, past, (strata, outlooks) in zip(jobs, pasts, fits, strict=True)
    ]


def _calibrated(job: Job, row: int, stratum: Stratum, gdm: np.ndarray | None, past: Hindsight, draws: int) -> _Judged:
    triangle, names, has_gdm = job.mended.take(row), past.roster.names, stratum.status != Status.NOT_CONVERGED
    if not has_gdm:
        stratum = fit_ladder(dataclasses.replace(job, model=ChainLadder(), triangle=triangle, kept=1), draws)
    if stratum.fitted is None or stratum.totals is None or np.isnan(triangle.counts).all():
        return _Judged(stratum)

    seen, rows, pace = triangle.seen, open_rows(triangle.max_delay), pace_of(triangle.unit)
    reported = last_rows(triangle.reported[0], seen, rows)
    drawn = np.maximum(last_rows(stratum.totals.T, seen - stratum.fitted.first, rows).T - reported, 0)
    fitted, deviation = (usual := bulk(drawn)).mean(axis=0), usual.std(axis=0)
    change = 0.0 if gdm is None else np.diff(gdm[row].sum(axis=2), axis=0)[0]
    own = np.array([fitted, np.maximum(fitted + change, 0)]) * (1.0 if has_gdm else np.nan)
    said = {name: x[row].sum(axis=1) for name, x in past.said[seen].items() if name not in GDM_MEMBERS}
    means = np.array([(said | dict(zip(GDM_MEMBERS, own, strict=True)))[name] for name in names])
    level = (reported + fitted)[-max(2 * pace.cycle, 4) :].mean()
    churn = 2 * _withdrawn(triangle) * np.maximum(reported + fitted, 0)
    # The ladders have no priors to speak of, so they come into their own only as the triangle fills their window.
    maturity = min(seen / pace.history, 1)
    now = Present(fitted, deviation, means, np.array(names) == GDM_MEMBERS[0], level, maturity, churn, pace.cycle)
    found = calibrate(now, past.past(job, row))
    rng = np.random.default_rng((job.stream[0], series_numbers(triangle.names)[0], 0, 4))
    moved = moved_draws(rng, drawn, now, found)

    inside = slice(max(rows - seen, 0), max(rows - seen + min(len(triangle.calendar), seen), 0))
    widening = (bulk(moved).std(axis=0) + 0.1) / (deviation + 0.1)
    totals, weights, bias, widening = (x[..., inside] for x in (reported + means, found.weights, found.bias, widening))
    members = Members(names, max(seen - rows, 0), totals, weights, bias, widening, found.record, found.scored)
    totals = _with_remainders(rng, stratum.totals, stratum.fitted.first, job.triangle.take(row), triangle, moved, churn)
    return _Judged(stratum._replace(totals=totals, members=members), found)


def _withdrawn(triangle: Triangle) -> np.ndarray:
    """The share of a total that is still to be withdrawn from each of the last rows, by the recent past."""
    rows = open_rows(triangle.max_delay)
    latest = slice(-(rows + pace_of(triangle.unit).history // 2), None)
    recent = triangle.signed[0, latest]
    if (recent[:, 1:] < 0).any(axis=1).sum() < tuning.ROWS_REVISED:
        return np.zeros(rows)
    recent = expected_cells(recent, triangle.censored[0, latest])
    exposed = np.maximum(np.nansum(recent, axis=1), 0) @ ~np.isnan(recent)
    rates = np.nansum(np.maximum(-recent, 0), axis=0) / np.maximum(exposed, 1)
    return np.isnan(last_rows(triangle.signed[0], triangle.seen, rows)) @ rates


def _with_remainders(
    rng: np.random.Generator,
    totals: np.ndarray,
    first: int,
    triangle: Triangle,
    mended: Triangle,
    remainders: np.ndarray,
    churn: np.ndarray,
) -> np.ndarray:
    """The `totals` from period `first` on, with new open rows, and with forecasts that follow on from their level."""
    periods, cycle = np.arange(triangle.seen - len(churn), triangle.seen), pace_of(triangle.unit).cycle
    chosen = np.isin(periods, np.flatnonzero(~np.isnan(triangle.counts[0, :, 0]) & ~triangle.complete[0]))
    if not chosen.any():
        return totals
    periods, totals = periods[chosen], totals.copy()
    reported, pending = triangle.reported[0, periods], triangle.pending[0, periods]
    floor = np.where((churn[chosen] > 0) & (pending == 0), 0, reported + pending)
    mixed = reported + remainders[:, chosen]
    own, new = (np.median(x[:, -cycle:].sum(axis=1)) for x in (totals[:, periods - first], np.maximum(mixed, floor)))
    ahead = slice(len(triangle.calendar) - first, None)
    totals[:, ahead] = np.rint(totals[:, ahead] * (new + 10) / (own + 10))
    # A few silent days are either a breakdown or holidays, on which few cases are dated. Nothing tells which yet.
    if (silent := np.isnan(mended.counts[0, periods, 0])).sum() < cycle:
        mixed[:, silent] = np.rint(mixed[:, silent] * rng.beta(0.5, 0.5, (len(mixed), 1)))
    totals[:, periods - first] = np.maximum(mixed, floor)
    return totals


def _ordered(stratum: Stratum, triangle: Triangle, scores: np.ndarray, draws: int) -> Stratum:
    """The first `draws`, in an order in which the latest totals rank as the `scores` do."""
    if stratum.fitted is None or stratum.totals is None or stratum.source is None:
        return stratum
    so_far = stratum.totals[:, : len(triangle.calendar) - stratum.fitted.first]
    latest = so_far[:, -max(pace_of(triangle.unit).cycle, 3) :].sum(axis=1)
    order = latest.argsort(kind="stable")[scores.argsort().argsort()][:draws]
    return stratum._replace(totals=stratum.totals[order], source=stratum.source[order])
