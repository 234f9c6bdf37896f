"""Fit the strata of one or many triangles, in chunks of one shape and on all cores."""

import functools
import itertools
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxur.data import Panel, Triangle
from jaxur.data.calendar import Span
from jaxur.data.formula import parse_formula
from jaxur.data.wording import plural
from jaxur.delay import ChainLadder, DelayModel, Ensemble
from jaxur.delay.ensemble.tuning import pace_of
from jaxur.delay.fitting.approximation import Batch, Draws
from jaxur.delay.fitting.design import Design
from jaxur.delay.fitting.fitted import Fitted, FittedRegression
from jaxur.delay.fitting.layout import Inputs, Layout, Shape, lay_out
from jaxur.delay.fitting.marginal import combine
from jaxur.delay.fitting.stoppages import without_stoppages
from jaxur.delay.fitting.totals import Parameters, draw_totals
from jaxur.delay.under_reporting import ReportingDraws, UnderReporting
from jaxur.engine.running.devices import devices, steered_on_device
from jaxur.engine.running.keys import name_numbers
from jaxur.engine.running.threads import in_parallel
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, option
from jaxur.numerics.backend import on_cpu
from jaxur.status import Status

AnyModel = DelayModel | ChainLadder
Covariates: TypeAlias = Mapping[str, Any] | pd.DataFrame | None
Found = TypeVar("Found")

_FITS_ON_AN_ACCELERATOR, _FEW_FITS = 64, 12
_ALWAYS_ALLOWED_DELAY, _LONGEST_MODELLED_DELAY = 366, 1000


@dataclass(frozen=True)
class Job:
    """One stratum, or pooled ones, of which the first `kept` are wanted. `stream` sets its random numbers apart.

    `places` are those of the wanted strata in the whole triangle. With `censors`, some stratum has unknown versions.
    """

    model: AnyModel
    triangle: Triangle
    horizon: int
    inputs: Inputs
    stream: tuple[int, ...]
    kept: int = 1
    places: tuple[int, ...] = ()
    censors: bool = False

    @property
    def mended(self) -> Triangle:
        """What the model is fitted to."""
        if self.censors or not isinstance(self.model, Ensemble):
            return self.triangle
        cycle = pace_of(self.triangle.unit).cycle
        return self.triangle.with_counts(np.stack([without_stoppages(x, cycle) for x in self.triangle.signed]))

    def lay_out(self) -> Layout:
        assert isinstance(self.model, DelayModel)
        return lay_out(self.model, self.mended, self.horizon, self.inputs, self.censors)

    def design(self, stratum: int) -> Design:
        return Design.of(self.lay_out(), stratum)

    @property
    def empty(self) -> bool:
        return bool(np.isnan(self.triangle.counts[: self.kept]).all())


@stored("members", "names first means weights bias widening", added="record scored")
class Members(NamedTuple):
    """An ensemble's periods from `first` on: the total that each member expects, and what the past made of them."""

    names: Sequence[str]
    first: int
    means: np.ndarray
    weights: np.ndarray
    bias: np.ndarray
    widening: np.ndarray
    record: np.ndarray | None = None
    scored: np.ndarray | None = None


@stored("stratum", "status fitted totals source diagnostics", added="members reporting")
class Stratum(NamedTuple):
    """`totals` (draw, time) start at `fitted.first`, and draw i has the parameters of `fitted`'s draw `source[i]`."""

    status: str
    fitted: Fitted | None = None
    totals: np.ndarray | None = None
    source: np.ndarray | None = None
    diagnostics: pd.DataFrame | None = None
    members: Members | None = None
    reporting: ReportingDraws | None = None


def blank_panel(triangle: Triangle, horizon: int, covariates: Covariates = None) -> Panel:
    """The triangle's series and periods, forecast included, against which a user's values are aligned."""
    calendar = triangle.calendar.extend(horizon)
    return Panel(np.zeros((len(triangle), len(calendar))), triangle.names, calendar, covariates)


def reporting_is_known(model: AnyModel) -> bool:
    is_uncertain = hasattr(model.reporting, "log_prob") or isinstance(model.reporting, UnderReporting)
    return model.reporting is not None and not is_uncertain


def reporting_path(model: AnyModel, triangle: Triangle, horizon: int) -> np.ndarray | None:
    """π as (series or 1, time or 1), or None if it has a prior or no value. Its last value holds for the forecast."""
    if not reporting_is_known(model):
        return None
    try:
        path = blank_panel(triangle, horizon).align(model.reporting, "reporting")
    except InputError:
        path = blank_panel(triangle, 0).align(model.reporting, "reporting")
        path = np.pad(path, ((0, 0), (0, horizon)), mode="edge")
    if (wrong := ~((path > 0) & (path <= 1))).any():
        raise InputError(f"reporting is a probability above 0 and up to 1, but holds {path[wrong][0]:g}.")
    return path


def make_jobs(
    model: AnyModel, triangle: Triangle, horizon: int, covariates: Covariates, path: np.ndarray | None, seed: int
) -> list[Job]:
    if not isinstance(model, AnyModel):
        raise InputError(f"model must be an Ensemble(), GDM(), GLM(), GLMPlus() or ChainLadder(); it is {model!r}.")
    _require_modest_delay(model, triangle)
    triangle, numbers = triangle._without_late(), series_numbers(triangle.names)
    censors = bool(triangle.censored.any())

    def job(rows: np.ndarray, inputs: Inputs, kept: int = 1) -> Job:
        stream, places = (seed, numbers[rows[0]]), tuple(rows[:kept].tolist())
        return Job(model, triangle.take(rows), horizon, inputs, stream, kept, places, censors)

    if isinstance(model, ChainLadder):
        nothing = Inputs({}, {}, np.zeros((1, 1)), np.array([]))
        return [job(rows, nothing) for rows in np.arange(len(triangle))[:, None]]

    panel = blank_panel(triangle, horizon, covariates)
    incidence, delay = parse_formula(model.incidence), parse_formula(model.delay)
    if delay.offsets:
        raise InputError(f"The delay formula {model.delay!r} cannot have an offset; make it a term.")
    offset = np.broadcast_to(incidence.offset(panel) + np.log(1.0 if path is None else path), panel.values.shape)
    designs = [
        dict(zip(formula.names, np.moveaxis(formula.design(panel, horizon), 2, 0), strict=True))
        for formula in (incidence, delay)
    ]
    holidays = _holidays(model.holidays, triangle)
    jobs = []
    for rows in _groups(model, triangle.names):
        columns = [
            {name: _one_row(name, values, rows) for name, values in design.items() if name != "intercept"}
            for design in designs
        ]
        inputs = Inputs(columns[0], columns[1], offset[rows], holidays)
        jobs.append(job(rows, inputs, len(rows) if model.pooled else 1))
    return jobs


def series_numbers(names: pd.Index) -> list[int]:
    """What sets each series' random numbers apart. A file's only series has those of an array's."""
    return [0] if list(names) == ["all"] else name_numbers(names).tolist()


def by_name(names: pd.Index) -> np.ndarray:
    """An order of the series that does not depend on the one in which they came."""
    return np.argsort(series_numbers(names))


def by_series(jobs: Sequence[Job], found: Sequence[Found]) -> list[Found]:
    """What was `found` for each of the jobs' strata in turn, in the triangle's order."""
    return [found[index] for index in np.argsort([place for job in jobs for place in job.places])]


def _require_modest_delay(model: AnyModel, triangle: Triangle) -> None:
    """The work grows with the square of max_delay, and a regression's with its cube."""
    limit = max(_ALWAYS_ALLOWED_DELAY, 2 * triangle.seen)
    limit = limit if isinstance(model, ChainLadder) else min(limit, _LONGEST_MODELLED_DELAY)
    if triangle.max_delay > limit:
        unit = triangle.unit or "period"
        raise InputError(
            option("max_delay"),
            f" is {triangle.max_delay:,}, but the limit for {type(model).__name__} is {plural(limit, unit)} with "
            f"{plural(triangle.seen, unit)} of reports. Shorten it, or choose a longer ",
            option("unit"),
            ".",
        )


def _groups(model: DelayModel, names: pd.Index) -> list[np.ndarray]:
    """The strata that are fitted together."""
    everyone, order = np.arange(len(names)), by_name(names)
    if model.neighbours is None:
        return [order] if model.pooled else list(everyone[:, None])
    links = model.neighbours.among(names)
    return [np.r_[row, order[np.isin(order, links.source[links.target == row]) & (order != row)]] for row in everyone]


class FitSettings(NamedTuple):
    """How one model's jobs are fitted: `size` at a time, in one `shape`. A `sampler` replaces the Laplace method."""

    draws: int
    shape: Shape | None
    size: int | None
    sampler: Callable[..., tuple[Draws, pd.DataFrame, bool]] | None

    @property
    def each(self) -> Callable[..., Iterator[Any]]:
        """How to map over fits. NUTS spreads its own chains over the cores."""
        return map if self.sampler else in_parallel

    @property
    def at_once(self) -> int:
        """Under vmap every fit waits for the slowest, and on a CPU a single fit already fills the vector units."""
        return self.size or (1 if on_cpu() and not steered_on_device() else _FITS_ON_AN_ACCELERATOR * len(devices()))

    @classmethod
    def of(cls, jobs: Sequence[Job], draws: int, chunk_size: int | None, sampler: Any, dates: int = 1) -> "FitSettings":
        if isinstance(jobs[0].model, ChainLadder):
            return cls(draws, None, 1, None)
        extents = {
            (job.triangle.seen, np.isnan(job.mended.counts).tobytes(), job.triangle.pending.any()): job for job in jobs
        }
        brief = dates * sum(job.kept for job in jobs) <= _FEW_FITS
        with threadpool_limits(1, "blas"):
            shape = Shape(*map(max, zip(*(job.lay_out().room(brief) for job in extents.values()), strict=True)))
        return cls(draws, shape, 1 if sampler else chunk_size, sampler)


def run_jobs(
    jobs: Sequence[Job], settings: FitSettings, advance: Callable[[int], None]
) -> Generator[list[Stratum], None, None]:
    """The strata of each job, in order."""
    if settings.shape is None:
        for job in jobs:
            yield [fit_ladder(job, settings.draws)]
            advance(1)
        return

    with threadpool_limits(1, "blas"):  # Idle BLAS threads would spin beside the engine's.
        for results in settings.each(functools.partial(fit_together, settings), batches(jobs, settings)):
            advance(len(results))
            yield from results


def batches(jobs: Sequence[Job], settings: FitSettings) -> list[list[Job]]:
    """Runs of jobs that go to the device together."""
    size = settings.at_once
    runs = [list(run) for _, run in itertools.groupby(jobs, lambda job: len(job.triangle))]
    return [run[start : start + size] for run in runs for start in range(0, len(run), size)]


def fit_together(settings: FitSettings, jobs: Sequence[Job]) -> list[list[Stratum]]:
    draws, shape, size, sampler = settings
    assert shape is not None
    layouts = [job.lay_out() for job in jobs]
    generators = [np.random.default_rng(job.stream) for job in jobs]
    batch = Batch(layouts[0].rows(shape), [layout.padded(shape) for layout in layouts], size or 1)
    mode, posterior = batch.fit(() if sampler else generators)
    diagnostics, status = None, Status.CONVERGED
    if sampler and not jobs[0].empty and mode.converged[0]:
        posterior, diagnostics, mixed = sampler(layouts[0], shape, batch, mode, generators[0])
        status = Status.CONVERGED if mixed else Status.NOT_MIXED

    repeats = -(-draws // posterior.scales.shape[1])
    results: list[list[Stratum]] = [[] for _ in jobs]
    wanted, places = [], []
    for index, (job, layout, rng, scales, parts) in enumerate(zip(jobs, layouts, generators, *posterior, strict=True)):
        if job.empty or not (mode.converged[index] and np.isfinite(parts).all()):
            results[index] = [Stratum(Status.NO_REPORTS if job.empty else Status.NOT_CONVERGED)] * job.kept
            continue
        order = rng.permutation(len(scales) * repeats)[:draws]
        for row, coefficients in enumerate(combine(parts)[:, : job.kept, layout.active(shape)].swapaxes(0, 1)):
            wanted.append(Parameters(layout, row, scales, coefficients.astype(np.float32), rng))
            places.append((index, order))
    for (index, order), one, totals in zip(places, wanted, draw_totals(wanted, shape, repeats), strict=True):
        design = functools.partial(jobs[index].design, one.stratum)
        fitted = FittedRegression(one.layout.first, design, one.scales, one.coefficients)
        totals = totals.reshape(-1, totals.shape[2])[order]
        results[index].append(Stratum(status, fitted, totals, order // repeats, None if one.stratum else diagnostics))
    return results


def fit_ladder(job: Job, draws: int) -> Stratum:
    assert isinstance(job.model, ChainLadder)
    if job.empty:
        return Stratum(Status.NO_REPORTS)
    rng = np.random.default_rng(job.stream)
    counts = np.pad(job.triangle.counts[0], ((0, job.horizon), (0, 0)), constant_values=np.nan)
    censored = np.pad(job.triangle.censored[0], ((0, job.horizon), (0, 0)))
    fitted = job.model.fit(counts, rng, job.model.needs_weekdays(job.triangle), censored)
    repeats = -(-draws // len(fitted.means))
    order = rng.permutation(len(fitted.means) * repeats)[:draws]
    floor = np.pad(job.triangle.reported[0] + job.triangle.pending[0], (0, job.horizon))[fitted.first :]
    totals = fitted.draw_totals(rng, repeats).reshape(-1, len(floor))[order]
    return Stratum(Status.CONVERGED, fitted, np.maximum(totals, floor), order // repeats)


def _one_row(name: str, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    chosen = values[rows] if len(values) > 1 else values
    if (chosen != chosen[0]).any():
        raise InputError(f"Pooled strata share their covariates, but {name} differs among them. Use pooled=False.")
    return chosen[0]


def _holidays(holidays: Any, triangle: Triangle) -> np.ndarray:
    days = [Span.of(day).first for day in ([holidays] if isinstance(holidays, str) else holidays)]
    if days and triangle.unit is None:
        raise InputError("Holidays need a triangle with dates: give it start= and unit=.")
    return np.unique(np.array(days, "M8[D]"))
