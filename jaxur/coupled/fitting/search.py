"""Find the joint maximum, and learn the scales of the random effects."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxur.coupled.fitting import tuning
from jaxur.coupled.fitting.chart import Chart
from jaxur.coupled.fitting.outcome import failure, outcome_of
from jaxur.coupled.fitting.structure import Data, Structure
from jaxur.coupled.fitting.system import System
from jaxur.engine.laplace.arrow_scales import Prior, best_scales
from jaxur.engine.laplace.arrow_search import Covariance, Limits, Maximum, Visit, climb, covariance_at
from jaxur.engine.search.optax_search import run_optax
from jaxur.engine.search.settings import Box, Settings
from jaxur.engine.storage.kinds import stored
from jaxur.inference.search import Method, Outcome


@stored("coupled_mode", "position scales scale_errors covariance parameters outcome")
class Mode(NamedTuple):
    """`scale_errors` are on the log scale, and `parameters` is their effective number. `outcome` has a row a region."""

    position: np.ndarray
    scales: np.ndarray
    scale_errors: np.ndarray
    covariance: Covariance | None
    parameters: float
    outcome: Outcome


def find_mode(system: System, start: Mapping[str, np.ndarray], method: Method, prior: Prior | None = None) -> Mode:
    """`start` holds values by column, NaN where there are none, and may hold scales by name under "<name> sd"."""
    search, usable = functools.partial(_Search, system, method, prior or system.layout.prior()), system.status == ""
    if not usable.any():
        return _failed(system)
    if start and (warm := search().run(start)).outcome.solution.succeeded[usable].all():
        return warm
    return search().run({})


class _Posterior(NamedTuple):
    """The density at given scales, for an optimiser that differentiates it."""

    structure: Structure

    def log_likelihood(self, position: Array, arrays: tuple[Data, Chart, Array, Array]) -> Array:
        data, chart, mean, precisions = arrays
        process = self.structure.process_at(chart.values(position), data)
        return self.structure.log_likelihood(data, process) - precisions @ (position - mean) ** 2 / 2


class _Search:
    def __init__(self, system: System, method: Method, prior: Prior) -> None:
        self.system, self.layout, self.prior, self.method, self.steps = system, system.layout, prior, method, 0
        self.roughly = self.layout.size > tuning.FEW_COORDINATES and system.structure.carries_covariance(system.data)
        self.likelihood = _remembering(functools.partial(system.visit, roughly=self.roughly))
        names, fixed = self.layout.scale_names(), system.problem.fixed
        self.learned = np.array([not (name.endswith(".walk_sd") and name in fixed) for name in names], bool)
        first = [
            np.mean(fixed.get(name, tuning.FIRST_WALK_SD)) if ".walk_sd" in name else tuning.FIRST_SCALE
            for name in names
        ]
        self.scales, self.errors = np.array(first), np.zeros(len(names))
        held, typical = self.layout.joined(False, system.status[:, None] != ""), self.layout.position(system.starts[0])
        lower, upper, unit = self.layout.limits()
        self.limits = Limits(np.where(held, typical, lower), np.where(held, typical, upper), unit)

    def run(self, start: Mapping[str, np.ndarray]) -> Mode:
        position = self._warm(start) if start else self._best_start()
        if self.learned.any():
            position = self._learn_scales(position)
        if self.roughly:
            maximum = self._climb(self._climb(position, tuning.ROUGH).visit.position, tuning.EXACT, self.system.visit)
        else:
            maximum = self._climb(position, tuning.EXACT)
        if not np.isfinite(maximum.gains).all():
            return _failed(self.system)
        position, size, columns = (
            maximum.visit.position,
            self.layout.size,
            len(self.layout.shared) + len(self.layout.own),
        )
        affordable = size * self.system.data.series.values.size <= tuning.COUNTS_FOR_EXACT
        budget = size if affordable else tuning.LANCZOS_ROUNDS * columns
        posterior = functools.partial(self._posterior, self.likelihood)
        covariance = covariance_at(posterior, position, self.limits.pinned(maximum.visit), self.limits, budget)
        shrunk = self.prior.precisions(self.scales) @ covariance.entries().diagonal()
        parameters = float((self.limits.lower < self.limits.upper).sum() - shrunk)
        maximum = maximum._replace(steps=self.steps)
        outcome = outcome_of(self.system, maximum, covariance, self.limits, self.scales, self.errors)
        return Mode(position, self.scales, self.errors, covariance, parameters, outcome)

    def _posterior(self, likelihood: Callable[[np.ndarray], Visit], position: np.ndarray) -> Visit:
        found, precisions = likelihood(position), self.prior.precisions(self.scales)
        pull = precisions * (position - self.prior.mean)
        return found._replace(
            value=found.value - pull @ (position - self.prior.mean) / 2,
            gradient=found.gradient - pull,
            curvature=lambda: found.curvature().plus_diagonal(precisions),
        )

    def _climb(
        self, position: np.ndarray, gap: float, likelihood: Callable[[np.ndarray], Visit] | None = None
    ) -> Maximum:
        posterior = functools.partial(self._posterior, likelihood or self.likelihood)
        limit = self.method.max_steps
        if self.method.optimizer is not None:
            position = self._by_optax(position, roughly=self.roughly and likelihood is None)
            limit = tuning.CONFIRMING_STEPS * (
                climb(posterior, position, self.limits, gap, 0).gains.sum() < tuning.ROUGH
            )
        maximum = climb(posterior, position, self.limits, gap, limit)
        self.steps += maximum.steps
        return maximum

    def _by_optax(self, position: np.ndarray, roughly: bool) -> np.ndarray:
        system, settings = self.system, Settings(1, self.method.max_steps, self.method.optimizer)
        arrays = system.data, self.layout.chart, self.prior.mean, self.prior.precisions(self.scales)
        data = jax.tree.map(lambda array: np.asarray(array)[None], arrays)
        objective = _Posterior(system.structure._replace(covariance=False) if roughly else system.structure)
        best, steps = run_optax(objective, Box(*map(tuple, self.limits)), position[None], data, settings)
        self.steps += int(steps[0])
        return best[0]

    def _warm(self, start: Mapping[str, np.ndarray]) -> np.ndarray:
        values = self.system.starts[0].copy()
        for i, column in enumerate(self.system.structure.columns()):
            values[:, i] = np.where(np.isnan(given := start.get(column.name, np.nan)), values[:, i], given)
        for i, name in enumerate(self.layout.scale_names()):
            if self.learned[i] and f"{name} sd" in start:
                self.scales[i] = start[f"{name} sd"]
        return self._climb(self.layout.position(values), tuning.ROUGH).visit.position

    def _best_start(self) -> np.ndarray:
        """Where the regions share next to nothing, each takes its own best start."""
        separate = (self.layout.poolings == "none").sum() > len(self.layout.shared)
        starts = self.system.starts if separate else self.system.starts[:2]
        visits = [
            self._climb(self.layout.position(x), tuning.CLOSE if separate else tuning.ROUGH).visit for x in starts
        ]
        if separate and len(visits) > 1:
            merits = np.nan_to_num(
                [self.system.log_likelihoods(visit.position, self.roughly) for visit in visits], nan=-np.inf
            )
            values = np.stack([self.layout.chart.values(visit.position) for visit in visits])
            mixed = self.layout.position(values[merits.argmax(axis=0), np.arange(self.layout.regions)])
            visits.append(self._climb(mixed, tuning.CLOSE).visit)
        return max(visits, key=lambda visit: np.nan_to_num(visit.value, nan=-np.inf)).position

    def _learn_scales(self, position: np.ndarray) -> np.ndarray:
        """Turn about: the best scales for the likelihood's quadratic form, and the mode at those scales."""
        known = self.scales[~self.learned] ** -2.0 @ self.prior.members[~self.learned]
        prior = Prior(self.prior.mean, self.prior.precision + known, self.prior.members[self.learned])
        for _ in range(tuning.SCALE_ROUNDS):
            here, before = self.likelihood(position), self.scales[self.learned]
            if not np.isfinite(here.value):
                break
            curvature = here.curvature().plus_diagonal(1e-6 / self.limits.unit**2)
            pinned = self.limits.pinned(self._posterior(self.likelihood, position))
            scales, errors = best_scales(prior, before, position, here.gradient, curvature, pinned)
            self.scales[self.learned], self.errors[self.learned] = scales, errors
            if (moved := np.abs(np.log(scales / before)).max()) < tuning.SETTLED:
                break
            position = self._climb(position, max(tuning.CLOSE, min(2 * moved, tuning.ROUGH))).visit.position
        return position


def _failed(system: System) -> Mode:
    scales = np.full(len(system.layout.scale_names()), np.nan)
    return Mode(np.full(system.layout.size, np.nan), scales, scales, None, np.nan, failure(system))


def _remembering(visit: Callable[[np.ndarray], Visit]) -> Callable[[np.ndarray], Visit]:
    """Each climb starts where the last one ended."""
    cached = functools.lru_cache(maxsize=2)(lambda content: visit(np.frombuffer(content)))
    return lambda position: cached(position.tobytes())
