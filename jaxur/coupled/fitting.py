"""Find the joint maximum, learn the scales of the random effects, and judge the result."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxur.coupled.system import System
from jaxur.engine.arrow_scales import Prior, best_scales
from jaxur.engine.arrow_search import Covariance, Limits, Summit, Visit, climb, covariance_at
from jaxur.engine.kinds import stored
from jaxur.inference.search import Outcome
from jaxur.status import Status

_ROUGH, _CLOSE, _EXACT, _ACCEPTED_GAP = 0.5, 1e-3, 1e-7, 1e-3
_FIRST_SCALE, _FIRST_WALK_SD = 0.5, 0.05
_SCALE_ROUNDS, _SETTLED = 30, 0.02
# The covariance is exact if that needs gradients over no more counts than this, in all.
_COUNTS_FOR_EXACT = 3_000_000
_LANCZOS_ROUNDS = 3


@stored("coupled_mode", "position scales scale_errors covariance parameters outcome")
class Mode(NamedTuple):
    """`scale_errors` are on the log scale, and `parameters` is their effective number. `outcome` has a row a region."""

    position: np.ndarray
    scales: np.ndarray
    scale_errors: np.ndarray
    covariance: Covariance | None
    parameters: float
    outcome: Outcome


def find_mode(system: System, start: Mapping[str, np.ndarray], max_steps: int, prior: Prior | None = None) -> Mode:
    """`start` holds values by column, NaN where there are none, and may hold scales by name under "<name> sd"."""
    if (system.status != "").all():
        return _failure(system, system.status)
    search = functools.partial(_Search, system, max_steps, prior or system.layout.prior())
    if start and (warm := search().run(start)).outcome.solution.succeeded[system.status == ""].all():
        return warm
    return search().run({})


class _Search:
    def __init__(self, system: System, max_steps: int, prior: Prior) -> None:
        self.system, self.layout, self.max_steps, self.steps = system, system.layout, max_steps, 0
        self.likelihood = _remembering(system.visit)
        names, fixed = self.layout.scale_names(), system.problem.fixed
        self.learned = np.array([not (name.endswith(".walk_sd") and name in fixed) for name in names], bool)
        first = [np.mean(fixed.get(name, _FIRST_WALK_SD)) if ".walk_sd" in name else _FIRST_SCALE for name in names]
        self.scales, self.errors, self.prior = np.array(first), np.zeros(len(names)), prior
        held, typical = self.layout.joined(False, system.status[:, None] != ""), self.layout.position(system.starts[0])
        lower, upper, unit = self.layout.limits()
        self.limits = Limits(np.where(held, typical, lower), np.where(held, typical, upper), unit)

    def run(self, start: Mapping[str, np.ndarray]) -> Mode:
        position = self._warm(start) if start else self._best_start()
        if self.learned.any():
            position = self._learn_scales(position)
        summit = self._climb(position, _EXACT)
        if not np.isfinite(summit.gains).all():
            return _failure(self.system, np.where(self.system.status == "", Status.NOT_FINITE, self.system.status))
        size, shared, own = self.layout.size, len(self.layout.shared), len(self.layout.own)
        affordable = size * self.system.data.series.values.size <= _COUNTS_FOR_EXACT
        budget = size if affordable else _LANCZOS_ROUNDS * (shared + own)
        covariance = covariance_at(self.posterior, summit.visit, self.limits, budget)
        shrunk = self.prior.precisions(self.scales) @ covariance.entries().diagonal()
        parameters = float((self.limits.lower < self.limits.upper).sum() - shrunk)
        outcome = self._outcome(summit, covariance)
        return Mode(summit.visit.position, self.scales, self.errors, covariance, parameters, outcome)

    def posterior(self, position: np.ndarray) -> Visit:
        found, precisions = self.likelihood(position), self.prior.precisions(self.scales)
        pull = precisions * (position - self.prior.mean)
        return found._replace(
            value=found.value - pull @ (position - self.prior.mean) / 2,
            gradient=found.gradient - pull,
            curvature=lambda: found.curvature().plus_diagonal(precisions),
        )

    def _climb(self, position: np.ndarray, tolerance: float) -> Summit:
        summit = climb(self.posterior, position, self.limits, tolerance, self.max_steps)
        self.steps += summit.steps
        return summit

    def _warm(self, start: Mapping[str, np.ndarray]) -> np.ndarray:
        values = self.system.starts[0].copy()
        for i, column in enumerate(self.system.structure.columns()):
            values[:, i] = np.where(np.isnan(given := start.get(column.name, np.nan)), values[:, i], given)
        for i, name in enumerate(self.layout.scale_names()):
            if self.learned[i] and f"{name} sd" in start:
                self.scales[i] = start[f"{name} sd"]
        return self._climb(self.layout.position(values), _ROUGH).visit.position

    def _best_start(self) -> np.ndarray:
        """Where the regions share next to nothing, each takes its own best start."""
        separate = (self.layout.poolings == "none").sum() > len(self.layout.shared)
        starts = self.system.starts if separate else self.system.starts[:2]
        visits = [self._climb(self.layout.position(x), _CLOSE if separate else _ROUGH).visit for x in starts]
        if separate and len(visits) > 1:
            merits = np.nan_to_num([self.system.log_likelihoods(visit.position) for visit in visits], nan=-np.inf)
            values = np.stack([self.layout.chart.values(visit.position) for visit in visits])
            mixed = self.layout.position(values[merits.argmax(axis=0), np.arange(self.layout.regions)])
            visits.append(self._climb(mixed, _CLOSE).visit)
        return max(visits, key=lambda visit: np.nan_to_num(visit.value, nan=-np.inf)).position

    def _learn_scales(self, position: np.ndarray) -> np.ndarray:
        """Turn about: the best scales for the likelihood's quadratic form, and the mode at those scales."""
        known = self.scales[~self.learned] ** -2.0 @ self.prior.members[~self.learned]
        prior = Prior(self.prior.mean, self.prior.precision + known, self.prior.members[self.learned])
        for _ in range(_SCALE_ROUNDS):
            here, before = self.likelihood(position), self.scales[self.learned]
            if not np.isfinite(here.value):
                break
            curvature = here.curvature().plus_diagonal(1e-6 / self.limits.unit**2)
            pinned = self.limits.pinned(self.posterior(position))
            scales, errors = best_scales(prior, before, position, here.gradient, curvature, pinned)
            self.scales[self.learned], self.errors[self.learned] = scales, errors
            if (moved := np.abs(np.log(scales / before)).max()) < _SETTLED:
                break
            position = self._climb(position, max(_CLOSE, min(moved, _ROUGH))).visit.position
        return position

    def _outcome(self, summit: Summit, covariance: Covariance) -> Outcome:
        layout, system, top = self.layout, self.system, summit.visit
        outcome = Outcome.empty(layout.regions, len(system.problem.free))
        solution, natural = outcome.solution, layout.chart.values(top.position)[:, layout.free]
        pinned, undetermined = (
            layout.chart.coordinates(1.0 * x) > 0 for x in (covariance.pinned, covariance.undetermined(self.limits))
        )
        reported = [i for i, column in enumerate(layout.columns) if column.name in system.problem.names]
        places = [system.problem.names.index(layout.columns[i].name) for i in reported]
        slope, bend = (layout.chart.coordinates(x) for x in (np.abs(top.gradient), self._bends(top, covariance)))
        for field, values in zip(
            (solution.position, solution.pinned, solution.undetermined, solution.slope, solution.bend),
            (natural, pinned, undetermined, slope, bend),
            strict=True,
        ):
            field[:, places] = values[:, reported]
        solution.covariance[:] = regional_covariances(system, top.position, covariance)
        for name, scale, error in zip(layout.scale_names(), self.scales, self.errors, strict=True):
            if name.endswith(".walk_sd") and name in system.problem.names:
                place = system.problem.names.index(name)
                solution.position[:, place], solution.covariance[:, place, place] = np.log(scale), error**2
        solution.log_likelihood[:], solution.steps[:] = system.log_likelihoods(top.position), self.steps

        gap, saddle = (layout.chart.coordinates(x).sum(axis=1) for x in (summit.gains, covariance.on_saddle()))
        unfinished = (np.abs(gap) > _ACCEPTED_GAP) | (saddle > 0.1)
        on_edge = (pinned | undetermined).any(axis=1)
        judged = np.select([unfinished, on_edge], [Status.NOT_CONVERGED, Status.BOUNDARY], Status.CONVERGED)
        solution.status[:] = np.where(system.status == "", judged, system.status)
        notes = np.select([unfinished, ~system.problem.seen.any(axis=1)], [Status.NOT_CONVERGED.advice, _UNSEEN], "")
        outcome.message[:] = np.where(system.status == "", notes, system.message)
        return outcome

    def _bends(self, top: Visit, covariance: Covariance) -> np.ndarray:
        """The curvature of the profile along each coordinate that ended on a bound."""
        curvature, bends = top.curvature(), np.zeros(len(top.position))
        for i in np.flatnonzero(covariance.pinned & (self.limits.lower < self.limits.upper)):
            column = curvature.times(1.0 * (np.arange(len(bends)) == i))
            bends[i] = column[i] - (covariance.root.whiten(column * ~covariance.pinned) ** 2).sum()
        return bends


_UNSEEN = "No value was observed, so the estimates come from the other series alone."


def regional_covariances(
    system: System, position: np.ndarray, covariance: Covariance, sandwich: bool = False
) -> np.ndarray:
    """Of each region's free parameters, on their own scales."""
    layout, names = system.layout, system.problem.names
    picked = np.array([[column.name == name for column in layout.columns] for name in names], float)
    jacobian = picked * layout.stretch(layout.chart.values(position))[:, None]
    return jacobian @ layout.covariances(covariance.entries(sandwich)) @ jacobian.mT


def _failure(system: System, status: np.ndarray) -> Mode:
    outcome = Outcome.empty(system.layout.regions, len(system.problem.free))
    outcome.solution.status[:] = status
    outcome.message[:] = np.where(system.message == "", Status.NOT_FINITE.advice, system.message)
    scales = np.full(len(system.layout.scale_names()), np.nan)
    return Mode(np.full(system.layout.size, np.nan), scales, scales, None, np.nan, outcome)


def _remembering(visit: Callable[[np.ndarray], Visit]) -> Callable[[np.ndarray], Visit]:
    """Each climb starts where the last one ended."""
    cached = functools.lru_cache(maxsize=2)(lambda content: visit(np.frombuffer(content)))
    return lambda position: cached(position.tobytes())
