"""Judge where the joint search ended, and give each region its row of the result."""

import numpy as np

from jaxur.coupled.fitting import tuning
from jaxur.coupled.fitting.system import System
from jaxur.engine.laplace.arrow import Arrow
from jaxur.engine.laplace.arrow_search import Covariance, Limits, Maximum, Visit
from jaxur.inference.search import Outcome
from jaxur.status import Status

_UNSEEN = "No value was observed, so the estimates come from the other series alone."


def outcome_of(
    system: System,
    maximum: Maximum,
    covariance: Covariance,
    limits: Limits,
    scales: np.ndarray,
    scale_errors: np.ndarray,
) -> Outcome:
    """A region is judged by its own coordinates and by the shared ones."""
    layout, names, top = system.layout, system.problem.names, maximum.visit
    by_region, outcome = layout.chart.coordinates, Outcome.empty(layout.regions, len(names))
    pinned, undetermined = by_region(1.0 * covariance.pinned) > 0, by_region(1.0 * covariance.undetermined(limits)) > 0
    fields = {
        "position": layout.chart.values(top.position)[:, layout.free],
        "pinned": pinned,
        "undetermined": undetermined,
        "slope": by_region(np.abs(top.gradient)),
        "bend": by_region(_bends(top, covariance, limits)),
    }
    solution, (places, columns) = outcome.solution, np.nonzero(_reported(system))
    for field, values in fields.items():
        getattr(solution, field)[:, places] = values[:, columns]
    solution.covariance[:] = regional_covariances(system, top.position, covariance.entries())
    for name, scale, error in zip(layout.scale_names(), scales, scale_errors, strict=True):
        if name.endswith(".walk_sd") and name in names:
            place = names.index(name)
            solution.position[:, place], solution.covariance[:, place, place] = np.log(scale), error**2
    solution.log_likelihood[:], solution.steps[:] = system.log_likelihoods(top.position), maximum.steps

    gap, saddle = by_region(maximum.gains).sum(axis=1), by_region(covariance.on_saddle()).sum(axis=1)
    unfinished, on_edge = (np.abs(gap) > tuning.ACCEPTED_GAP) | (saddle > 0.1), (pinned | undetermined).any(axis=1)
    judged = np.select([unfinished, on_edge], [Status.NOT_CONVERGED, Status.BOUNDARY], Status.CONVERGED)
    solution.status[:] = np.where(system.status == "", judged, system.status)
    outcome.message[~system.problem.seen.any(axis=1)] = _UNSEEN
    outcome.message[unfinished] = Status.NOT_CONVERGED.advice
    outcome.message[system.status != ""] = system.message[system.status != ""]
    return outcome


def failure(system: System) -> Outcome:
    """Where no region could be fitted, or no start has a finite likelihood."""
    outcome, refused = Outcome.empty(system.layout.regions, len(system.problem.free)), system.status != ""
    outcome.solution.status[:] = np.where(refused, system.status, Status.NOT_FINITE)
    outcome.message[:] = np.where(refused, system.message, Status.NOT_FINITE.advice)
    return outcome


def regional_covariances(system: System, position: np.ndarray, entries: Arrow) -> np.ndarray:
    """Of each region's free parameters, on their own scales."""
    layout = system.layout
    jacobian = _reported(system) * layout.stretch(layout.chart.values(position))[:, None]
    return jacobian @ layout.covariances(entries) @ jacobian.mT


def _reported(system: System) -> np.ndarray:
    """Which free column (parameter, column) each free parameter is. A walk's scale and its steps have no partner."""
    return np.array(system.problem.names, str)[:, None] == np.array([c.name for c in system.layout.columns], str)


def _bends(top: Visit, covariance: Covariance, limits: Limits) -> np.ndarray:
    """The curvature of the profile along each coordinate that ended on a bound."""
    bends = np.zeros(len(top.position))
    on_bound = np.flatnonzero(covariance.pinned & (limits.lower < limits.upper))
    if not on_bound.size:
        return bends
    curvature = top.curvature()
    for i in on_bound:
        column = curvature.times(1.0 * (np.arange(len(bends)) == i))
        bends[i] = column[i] - (covariance.root.whiten(column * ~covariance.pinned) ** 2).sum()
    return bends
