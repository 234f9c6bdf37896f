"""What each member of the ensemble said on earlier dates, beside what has come in since."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxur.delay.ensemble import tuning
from jaxur.delay.ensemble.calibration import Past
from jaxur.delay.ensemble.members import Roster, model_outlook, quick_outlook
from jaxur.delay.ensemble.outlooks import GDM_MEMBERS, Question, gdm_outlooks, last_rows, open_rows
from jaxur.delay.ensemble.tuning import Pace, pace_of
from jaxur.delay.fitting.censoring import expected_cells
from jaxur.delay.fitting.layout import Shape
from jaxur.delay.fitting.stoppages import report_periods, without_stoppages
from jaxur.delay.fitting.strata import Job


class Hindsight:
    """The past nowcasts of one job's strata. Each depends on its own date alone, so later dates can reuse it.

    `said` has, by date and member, the expected count of each cell that was not in (stratum, row, delay).
    A copy that moves on to another date shares the entries that both need.
    """

    def __init__(self, roster: Roster) -> None:
        self.roster = roster
        self.said: dict[int, dict[str, np.ndarray]] = {}

    def move_to(self, job: Job) -> list[int]:
        """Forget what this job's date does not need. Returns the dates on which the GDM is still to be asked."""
        seen, pace = job.triangle.seen, pace_of(job.triangle.unit)
        self.said = {date: self.said.get(date, {}) for date in (seen, *_dates(seen, pace))}
        wanted = set(GDM_MEMBERS).intersection(self.roster.names)
        return [date for date in _gdm_dates(seen, pace) if wanted - self.said[date].keys()]

    def ask_others(self, job: Job) -> None:
        """The quick members on every date, and the models today and on the GDM's dates."""
        triangle, pace = job.triangle, pace_of(job.triangle.unit)
        rows = open_rows(triangle.max_delay)
        for date, said in self.said.items():
            if self.roster.quick.keys() - said.keys():
                strata = [_known_then(job, stratum, date, rows + pace.history) for stratum in range(job.kept)]
                for name, member in self.roster.quick.items():
                    said[name] = np.zeros((job.kept, rows, triangle.max_delay + 1), np.float32)
                    for stratum in np.flatnonzero([not np.isnan(cells).all() for cells in strata]):
                        said[name][stratum] = quick_outlook(name, member, strata[stratum], triangle.unit)
        for date in (triangle.seen, *_gdm_dates(triangle.seen, pace)):
            for name in self.roster.models.keys() - self.said[date].keys():
                then = job if date == triangle.seen else dataclasses.replace(job, triangle=triangle.as_of(date))
                self.said[date][name] = model_outlook(self.roster.models[name], job, then.mended)

    def past(self, job: Job, stratum: int) -> Past:
        triangle, pace, names = job.triangle, pace_of(job.triangle.unit), self.roster.names
        dates, rows = _dates(triangle.seen, pace), open_rows(triangle.max_delay)
        signed, current = triangle.signed[stratum], job.mended.signed[stratum]
        arrived, (expected, whole) = np.zeros((len(dates), rows)), np.full((2, len(dates), len(names), rows), np.nan)
        asked, censored = _gdm_dates(triangle.seen, pace), triangle.censored[stratum]
        for index, date in enumerate(dates):
            then, now = (last_rows(cells, date, rows, np.nan) for cells in (signed, current))
            arrived[index] = np.nansum(now, axis=1) - np.nansum(then * (report_periods(then.shape) < rows), axis=1)
            # A nowcast from a stale version errs more than today's will, so it counts for nothing.
            stale = (last_rows(censored, date, rows, False) * (report_periods(then.shape) == rows - 1)).any(axis=1)
            arrived[index, stale] = 0.0
            # What an earlier date of a backtest happened to ask must not change this one's result.
            for member in (i for i, name in enumerate(names) if date in asked or name in self.roster.quick):
                said = self.said[date][names[member]][stratum] * ~stale[:, None]
                expected[index, member], whole[index, member] = (said * ~np.isnan(now)).sum(axis=1), said.sum(axis=1)
        return Past(triangle.seen - np.array(dates, float), arrived, expected, whole)


class Asked(NamedTuple):
    past: Hindsight
    job: Job
    date: int


def ask_gdm(shape: Shape, places: int, wanted: Sequence[Asked]) -> None:
    """Give each hindsight what the GDM would have said of its job on its date."""
    questions = [
        Question(
            dataclasses.replace(job, triangle=job.triangle.as_of(date), horizon=0),
            np.random.default_rng((*job.stream, date)),
        )
        for _, job, date in wanted
    ]
    for (past, job, date), cells in zip(wanted, gdm_outlooks(questions, shape, places, tuning.GDM_STEPS), strict=True):
        for member, name in enumerate(GDM_MEMBERS):
            past.said[date][name] = np.full((job.kept, 1, 1), np.nan) if cells is None else cells[:, member]


def _dates(seen: int, pace: Pace) -> list[int]:
    return list(range(seen - 1, max(seen - pace.hindsight, tuning.FIRST_DATE) - 1, -1))


def _gdm_dates(seen: int, pace: Pace) -> list[int]:
    """On a fixed grid, which nearby dates share."""
    latest = (seen - (2 if pace.cycle > 1 else 1)) // pace.stride * pace.stride
    return [date for date in range(latest, 0, -pace.stride)[: tuning.GDM_DATES] if date >= tuning.FIRST_GDM_DATE]


def _known_then(job: Job, stratum: int, date: int, rows: int) -> np.ndarray:
    """The last `rows` rows before a date, or as many as there are, with what was known then."""
    rows = min(rows, date)
    if job.censors:
        past = job.triangle.as_of(date)
        censored = last_rows(past.censored[stratum], date, rows, False)
        return expected_cells(last_rows(past.signed[stratum], date, rows, np.nan), censored)
    cells = last_rows(job.triangle.signed[stratum], date, rows, np.nan)
    cells = np.where(report_periods(cells.shape) < len(cells), cells, np.nan)
    return without_stoppages(cells, pace_of(job.triangle.unit).cycle)
