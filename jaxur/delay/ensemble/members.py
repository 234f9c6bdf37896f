"""The kinds of member that an ensemble can have, and what each expects of the cells that are not in."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxur.data import Triangle
from jaxur.data.wording import listing
from jaxur.delay.ensemble.ladders import LADDERS, Ladder
from jaxur.delay.ensemble.outlooks import GDM_MEMBERS, last_rows, open_rows
from jaxur.delay.ensemble.tuning import ENOUGH_DRAWS, pace_of
from jaxur.delay.fitting.strata import AnyModel, FitSettings, Job, by_series, make_jobs, run_jobs
from jaxur.delay.model import Ensemble
from jaxur.errors import InputError, argument
from jaxur.results.backtest import named_models

DEFAULT_MEMBERS = *GDM_MEMBERS, "trend ladder", "load ladder"

Completion = Ladder | Callable[[np.ndarray], np.ndarray]


class Roster(NamedTuple):
    """The members' `names`. Apart from the GDM's own, each is a `quick` one or one of the `models`."""

    names: list[str]
    quick: dict[str, Completion]
    models: dict[str, AnyModel]

    @classmethod
    def of(cls, model: Ensemble) -> "Roster":
        given = DEFAULT_MEMBERS if model.members is None else model.members
        if isinstance(given, Mapping):
            named = dict(given)
        else:
            listed = given if isinstance(given, list | tuple) else [given]
            kinds = named_models(listed).items()
            named = {x if isinstance(x, str) else getattr(x, "__name__", kind): x for kind, x in kinds}
            if len(named) < len(listed):
                raise InputError(argument("members"), " has one name twice. Drop one, or name them in a dict.")
        if not named or not all(_is_member(name, member) for name, member in named.items()):
            raise InputError(
                argument("members"),
                f" must list some of {listing(GDM_MEMBERS)}, {listing(LADDERS)}, models such as jaxur.GLM(), or "
                "functions that complete a triangle. Those six names cannot stand for other members.",
            )
        quick = {name: LADDERS.get(name, x) for name, x in named.items() if name in LADDERS or callable(x)}
        return cls(list(named), quick, {name: x for name, x in named.items() if isinstance(x, AnyModel)})


def _is_member(name: object, member: object) -> bool:
    if name in (*GDM_MEMBERS, *LADDERS):
        return isinstance(member, str) and member == name
    is_model = isinstance(member, AnyModel) and not isinstance(member, Ensemble)
    return isinstance(name, str) and (is_model or (callable(member) and not isinstance(member, type)))


def quick_outlook(name: str, member: Completion, cells: np.ndarray, unit: str | None) -> np.ndarray:
    """The open rows (row, delay) of one stratum's `cells`."""
    rows = open_rows(cells.shape[1] - 1)
    if isinstance(member, Ladder):
        expected = member.expect(cells, pace_of(unit), rows)
    elif (expected := np.asarray(member(cells.copy()), float)).shape != cells.shape:
        raise InputError(f"The member {name!r} must return cells of the shape {cells.shape}, not {expected.shape}.")
    said = np.where(np.isnan(cells[-rows:]), expected[-rows:], 0.0)
    return last_rows(np.where(np.isfinite(said), said, np.nan), len(said), rows)


def model_outlook(member: AnyModel, job: Job, mended: Triangle) -> np.ndarray:
    """(stratum, row, delay) by a whole fit, and NaN where that fails."""
    rows, wanted = open_rows(mended.max_delay), mended.take(np.arange(job.kept))
    jobs = make_jobs(member, wanted, 0, None, None, job.stream[0])
    said = np.full((job.kept, rows, mended.max_delay + 1), np.nan)
    fits = run_jobs(jobs, FitSettings.of(jobs, ENOUGH_DRAWS, None, None), lambda _: None)
    for row, stratum in enumerate(by_series(jobs, [stratum for strata in fits for stratum in strata])):
        if stratum.fitted is not None and stratum.totals is not None:
            first, length = stratum.fitted.first, len(wanted.calendar) - stratum.fitted.first
            shares = (stratum.fitted.delay_shares().mean(axis=0)[:length] + 1e-12) * np.isnan(
                wanted.counts[row, first:]
            )
            to_come = stratum.totals.mean(axis=0)[:length] - wanted.reported[row, first:]
            cells = shares * (to_come / np.maximum(shares.sum(axis=1), 1e-300))[:, None]
            said[row] = last_rows(cells, wanted.seen - first, rows)
    return said
