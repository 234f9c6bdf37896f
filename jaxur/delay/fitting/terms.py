"""The additive terms of the two predictors, and their priors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxur.data import Calendar
from jaxur.delay.fitting import bases
from jaxur.delay.fitting.columns import Columns
from jaxur.delay.fitting.regression import Prior

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_EARLY_MODES = 16


class Pace(NamedTuple):
    """How fast things are expected to change from one period to the next. The data overrule the two step sizes."""

    level_step: float
    slope_step: float
    damping: float
    memory: float
    recall: float
    history: int


_DAILY = Pace(0.03, 0.01, 0.95, 0.97, 0.85, 56)
_WEEKLY = Pace(0.1, 0.07, 0.8, 0.92, 0.5, 38)
_SLOWER = Pace(0.15, 0.08, 0.6, 0.85, 0.5, 30)


def pace_of(unit: str | None) -> Pace:
    return {"day": _DAILY, "week": _WEEKLY, None: _WEEKLY}.get(unit, _SLOWER)


@dataclass(frozen=True)
class Term:
    """An effect `curve.basis @ coefficients` at `levels`, which enters a predictor through `design`.

    `design` is (time, coefficient) for the log mean and (time, column, coefficient) for the delays. Each of the
    curve's spectra has a scale, which is learned under a prior or else fixed. Each further period adds a
    coefficient, until there are `most`.
    """

    name: str
    levels: Sequence[Any]
    curve: bases.Curve
    design: np.ndarray
    scales: Mapping[str, Prior | float]
    most: float = 0

    def size_after(self, periods: int) -> int:
        size = self.design.shape[-1]
        return int(max(size, min(size + periods, self.most)))


@dataclass(frozen=True)
class Frame:
    """The window's `calendar`, whose first `fitted` rows hold reports, and its columns.

    `speed` is how each column's predictor responds when all reporting gets faster, and `free` which ones have one.
    """

    calendar: Calendar
    fitted: int
    columns: Columns
    speed: np.ndarray
    free: np.ndarray

    @property
    def pace(self) -> Pace:
        return pace_of(self.calendar.unit)

    @cached_property
    def report_period(self) -> np.ndarray:
        return np.add.outer(*(np.arange(size) for size in self.columns.counts.shape))

    def by_report(self, values: np.ndarray) -> np.ndarray:
        """A design from `values` (report period, coefficient), averaged over each column's delays."""
        weights = np.zeros((len(self.calendar), len(self.columns), self.report_period.max() + 1))
        weights[np.arange(len(weights))[:, None], self.columns.of_delay, self.report_period] = self.columns.weights
        return weights[:, :, : len(values)] @ values[: weights.shape[2]] * self.free[:, None]

    def by_row(self, values: np.ndarray, loading: np.ndarray) -> np.ndarray:
        return values[:, None, :] * (loading * self.free)[:, None]


def intercept(frame: Frame, sd: float) -> Term:
    return Term("intercept", ["intercept"], bases.independent(1), np.ones((len(frame.calendar), 1)), {"sd": sd})


def walk_trend(frame: Frame) -> Term:
    pace = frame.pace
    curve = bases.random_walk(len(frame.calendar), pace.damping)
    curve = curve._replace(basis=curve.basis - curve.basis[: frame.fitted].mean(axis=0))
    scales = {"level": Prior.log_normal(pace.level_step), "slope": Prior.log_normal(pace.slope_step)}
    return Term("trend", frame.calendar.labels, curve, curve.basis, scales, np.inf)


def spline_trend(frame: Frame, knots: int) -> Term:
    curve = _spline(frame, knots)
    return Term("trend", frame.calendar.labels, curve, curve.basis, {"curvature": Prior.half_normal(1.0), "line": 10.0})


def season(frame: Frame, period: float, knots: int) -> Term:
    curve = bases.cyclic_spline(frame.calendar.cycles(period), frame.fitted, knots)
    return Term("season", frame.calendar.labels, curve, curve.basis, {"curvature": Prior.half_normal(1.0)})


def event_weekday(frame: Frame) -> Term:
    curve = bases.contrasts(7)
    return Term("weekday", WEEKDAYS, curve, curve.basis[frame.calendar.weekdays()], {"sd": _weekday_prior(frame, 0.2)})


def regression(name: str, frame: Frame, columns: Mapping[str, np.ndarray], *, on_delay: bool) -> Term:
    """Each covariate may well move the predictor by 1 for each of its standard deviations."""
    values = np.column_stack(list(columns.values()))
    spread = values[: frame.fitted].std(axis=0)
    basis = np.diag(1 / np.where(spread > 0, spread, np.maximum(np.abs(values).max(axis=0), 1e-12)))
    design = (values - values[: frame.fitted].mean(axis=0)) @ basis
    design = frame.by_row(design, frame.speed) if on_delay else design
    return Term(name, list(columns), bases.Curve(basis, np.ones((1, len(basis)))), design, {"sd": 1.0})


def holidays(frame: Frame, days: np.ndarray) -> Iterator[Term]:
    """The effect of each holiday in a period on its events, and on the reports made in it."""
    positions, periods = frame.calendar.positions(days), frame.report_period.max() + 1
    number = np.bincount(positions[(positions >= 0) & (positions < periods)], minlength=periods)[:, None] * 1.0
    size = 1.0 if frame.calendar.unit == "day" else 0.3
    yield Term("holiday", ["holiday"], bases.independent(1), number[: len(frame.calendar)], {"sd": size / 2})
    yield Term("delay.holiday", ["holiday"], bases.independent(1), frame.by_report(number), {"sd": 2 * size})


def free_baseline(frame: Frame, sd: float) -> Term:
    curve = bases.independent(len(frame.columns))
    return _baseline(frame, bases.Curve(curve.basis[:, frame.free], curve.spectra[:, frame.free]), {"sd": sd})


def smooth_baseline(frame: Frame) -> Term:
    """Neighbouring columns are alike, which carries a young triangle's delays on to those not yet seen.

    Delay 0 covers only part of a period, and may be quite unlike the rest.
    """
    position = np.arange(len(frame.columns))
    covariance = 0.8**2 + 0.3**2 * np.minimum.outer(position, position) + np.diag(1.5**2 * (position == 0))
    values, vectors = bases.modes(covariance)
    curve = bases.Curve(vectors, np.stack([values, np.ones(len(values))]))
    return _baseline(frame, curve, {"shape": 1.0, "sd": Prior.log_normal(0.2)})


def walk_drift(frame: Frame, shocks: bool) -> Iterator[Term]:
    """Reporting as a whole speeds up and slows down, and so does that at the shortest delays alone."""
    length, labels, memory = len(frame.calendar), frame.calendar.labels, frame.pace.memory
    curve = bases.shocks_and_drift(length, memory)
    scales: dict[str, Prior | float] = {
        "shock": Prior.log_normal(0.1) if shocks else 0.0,
        "drift": Prior.log_normal(0.2),
    }
    yield Term("delay.speed", labels, curve, frame.by_row(curve.basis, frame.speed), scales, np.inf)
    curve = bases.shocks_and_drift(length, memory, _EARLY_MODES)
    early = 0.5 ** np.arange(len(frame.columns))
    scales = {"shock": 0.0, "drift": Prior.log_normal(0.2)}
    yield Term("delay.early", labels, curve, frame.by_row(curve.basis, early), scales, _EARLY_MODES)


def spline_drift(frame: Frame, knots: int) -> Iterator[Term]:
    curve = _spline(frame, knots)
    for column in np.flatnonzero(frame.free):
        design = frame.by_row(curve.basis, np.arange(len(frame.columns)) == column)
        scales: dict[str, Prior | float] = {"curvature": Prior.half_normal(np.sqrt(2)), "line": 10.0}
        yield Term(f"delay.{frame.columns.labels[column]}", frame.calendar.labels, curve, design, scales)


def report_shocks(frame: Frame) -> Iterator[Term]:
    """A good or bad period at the reporting office, for all its cells, and much more so for a backlog of old cases.

    Old cases say little about how new ones are handled, so a large shock to all delays needs strong evidence.
    """
    periods = int(frame.report_period[~np.isnan(frame.columns.counts)].max(initial=0)) + 1
    curve = bases.shocks_and_drift(periods, frame.pace.memory**3)
    labels, design = frame.calendar.extend(periods).labels[:periods], frame.by_report(curve.basis)
    yield Term("delay.report", labels, curve, design, {"shock": Prior.log_normal(0.07, 0.25), "drift": 0.0}, np.inf)
    age = np.minimum(2 * np.arange(len(frame.columns)) / len(frame.columns), 1.0)
    scales = {"shock": Prior.log_normal(0.2), "drift": Prior.log_normal(0.15)}
    yield Term("delay.backlog", labels, curve, design * age[:, None], scales, np.inf)


def report_weekday(frame: Frame) -> Iterator[Term]:
    """The report day's effect on single delays, and what the event's day adds to it at the first three."""
    curve = bases.contrasts(7)
    single = (frame.columns.widths == 1) & frame.free
    design = curve.basis[frame.columns.weekdays[:, frame.columns.starts]] * single[:, None]
    yield Term("delay.weekday", WEEKDAYS, curve, design, {"sd": _weekday_prior(frame, 0.5)})
    first = np.flatnonzero(frame.free)[:3]
    loadings = [np.arange(len(frame.columns)) == column for column in first] + [frame.speed]
    design = np.concatenate([frame.by_row(curve.basis[frame.calendar.weekdays()], x) for x in loadings], axis=2)
    levels = [f"{day}, delay {delay}" for delay in [*first, "any"] for day in WEEKDAYS]
    curve = bases.Curve(np.kron(np.eye(len(loadings)), curve.basis), np.ones((1, design.shape[2])))
    yield Term("delay.event_weekday", levels, curve, design, {"sd": _weekday_prior(frame, 0.15)})


def _baseline(frame: Frame, curve: bases.Curve, scales: Mapping[str, Prior | float]) -> Term:
    design = np.tile(curve.basis * frame.free[:, None], (len(frame.calendar), 1, 1))
    return Term("delay.baseline", frame.columns.labels, curve, design, scales)


def _spline(frame: Frame, knots: int) -> bases.Curve:
    return bases.cubic_spline(np.arange(len(frame.calendar), dtype=float), frame.fitted, knots)


def _weekday_prior(frame: Frame, median: float) -> Prior:
    """Undated periods may or may not be days, so there the effect has to earn its place."""
    return Prior.log_normal(median) if frame.calendar.unit == "day" else Prior.log_normal(median / 10, 1.5)
