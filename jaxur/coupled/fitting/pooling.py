"""Which parameters the regions share, and the coordinates in which they are estimated.

A position holds the shared coordinates and then each region's own. A parameter under partial pooling has both: a
region's value is the shared one plus its own deviation, which is normal with a learned scale.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxur.coupled.fitting import tuning
from jaxur.coupled.fitting.chart import Chart
from jaxur.engine.laplace.arrow import Arrow
from jaxur.engine.laplace.arrow_scales import Prior
from jaxur.engine.laplace.arrow_search import Limits
from jaxur.errors import InputError
from jaxur.inference.target import MARGIN, STEEPEST_SLOPE
from jaxur.model import Parameter

POOLINGS = "partial", "none", "complete"
_LEVELS = "nu", "phi", "eta", "psi", "lambda1"
_ALWAYS_SHARED = "decay", "reporting"


def pooling_of(column: Parameter, pooling: str | Mapping[str, str]) -> str:
    """Partial pooling is for levels, such as intercepts. Other parameters are then shared."""
    if column.name in _ALWAYS_SHARED:
        return "complete"
    if not isinstance(pooling, str):
        return pooling.get(column.name) or pooling_of(column, "partial")
    is_level = column.name in _LEVELS or column.name.endswith(".intercept")
    return "complete" if pooling == "partial" and not is_level else pooling


def checked_pooling(pooling: Any, parameters: Sequence[Parameter]) -> str | dict[str, str]:
    chosen: dict[Any, str] = dict(pooling) if isinstance(pooling, Mapping) else {None: pooling}
    names = [p.name for p in parameters if p.name not in _ALWAYS_SHARED and not p.name.endswith(".walk_sd")]
    for name, kind in chosen.items():
        if name is not None and name not in names:
            raise InputError(f"pooling names {name!r}, but the parameters to pool are {', '.join(names)}.")
        if not isinstance(kind, str) or kind not in POOLINGS:
            raise InputError(f"pooling is {kind!r}; it must be 'partial', 'none' or 'complete'.")
    return chosen if isinstance(pooling, Mapping) else pooling


class Layout:
    """The free `columns` with their `poolings`, the `chart` of their values, and the limits and prior of a position.

    With `weak_priors` a bounded parameter is on the log or logit scale, so that no estimate ends on a bound. Without,
    it is searched on its own scale. `typical` (region, column) holds the fixed values and the starts of the others.
    """

    def __init__(
        self,
        columns: Sequence[Parameter],
        poolings: Mapping[str, str],
        typical: np.ndarray,
        basis: np.ndarray,
        weak_priors: bool,
    ) -> None:
        self.free = np.array([i for i, column in enumerate(columns) if column.name in poolings], int)
        self.columns, self.typical, self.weak_priors = [columns[i] for i in self.free], typical, weak_priors
        self.basis, self.poolings = basis[np.ix_(self.free, self.free)], np.array(list(poolings.values()), str)
        self.shared, self.own = np.flatnonzero(self.poolings != "none"), np.flatnonzero(self.poolings != "complete")
        self.lower, self.upper = np.reshape([(column.lower, column.upper) for column in self.columns], (-1, 2)).T
        self.regions, self.size = len(typical), len(self.shared) + len(typical) * len(self.own)
        linked = weak_priors & np.isfinite(self.lower)
        logistic, identity = linked & np.isfinite(self.upper), np.eye(len(self.free))
        free = np.eye(len(columns))[self.free]
        links = (
            linked & ~logistic,
            logistic,
            np.where(linked, self.lower, 0),
            np.where(logistic, self.upper - self.lower, 1),
        )
        self.chart = Chart(
            identity[self.shared], identity[self.own], free, typical * ~free.any(axis=0), self.basis, *links
        )
        self.linked = linked

    def position(self, values: np.ndarray) -> np.ndarray:
        """The inverse of the chart, with the regions' mean for what they share."""
        coordinates = np.linalg.solve(self.basis, self.chart.linked(values[:, self.free]).T).T
        centre = coordinates.mean(axis=0) * (self.poolings != "none")
        return self.joined(centre, coordinates - centre)

    def joined(self, shared: Any, own: Any) -> np.ndarray:
        """A vector like a position, from entries for each free column."""
        shared, own = np.broadcast_to(shared, len(self.free)), np.broadcast_to(own, (self.regions, len(self.free)))
        return np.concatenate([shared[self.shared], own[:, self.own].ravel()])

    def stretch(self, values: np.ndarray) -> np.ndarray:
        return self.chart.stretch(values[:, self.free])

    def gradient(self, values: np.ndarray, by_values: np.ndarray) -> np.ndarray:
        """By the position, from one by the values (..., region, column)."""
        by_region = (by_values[..., self.free] * self.stretch(values)) @ self.basis
        own = by_region[..., self.own].reshape(*by_region.shape[:-2], -1)
        return np.concatenate([by_region[..., self.shared].sum(axis=-2), own], axis=-1)

    def arrow(self, values: np.ndarray, information: np.ndarray) -> Arrow:
        """The curvature in the position, from each region's in its values."""
        jacobian = self.stretch(values)[..., None] * self.basis
        matrices = jacobian.mT @ information[:, self.free][..., self.free] @ jacobian
        own_rows = matrices[:, self.own]
        tip = matrices[:, self.shared][..., self.shared].sum(axis=0)
        return Arrow(tip, own_rows[..., self.shared], own_rows[..., self.own])

    def covariances(self, entries: Arrow) -> np.ndarray:
        """Of each region's linear values, from the position's."""
        shared, own = self.basis[:, self.shared], self.basis[:, self.own]
        across = own @ entries.wings @ shared.T
        return shared @ entries.tip @ shared.T + across + across.mT + own @ entries.blocks @ own.T

    def limits(self) -> Limits:
        linked = self.linked
        slopes = np.array([bool(c.design) and not c.name.endswith(".intercept") for c in self.columns], bool)
        lower = np.where(slopes, -STEEPEST_SLOPE, np.where(linked, -np.inf, self.lower + MARGIN))
        upper = np.where(slopes, STEEPEST_SLOPE, np.where(linked, np.inf, self.upper - MARGIN))
        unit = np.array([column.unit for column in self.columns])
        unit = np.where(linked | np.isfinite(unit), 1.0, np.maximum(3 * self.typical[:, self.free], 1.0))
        return Limits(self.joined(lower, lower), self.joined(upper, upper), self.joined(unit.max(axis=0), unit))

    def scale_names(self) -> list[str]:
        """Those of the parameters whose deviations have a scale to learn, and those of the walks' scales."""
        return list(dict.fromkeys(name for name in self._scaled_by() if name))

    def prior(self) -> Prior:
        scaled_by = self._scaled_by()
        stepping = np.char.endswith(scaled_by, ".walk_sd")
        groups = scaled_by == np.array(self.scale_names(), str)[:, None]
        members = np.reshape([self.joined(group & stepping, group) for group in groups], (-1, self.size))
        weak = self.weak_priors / tuning.WEAK_SD**2
        mean = self.position(self.typical) * self.joined(~stepping, scaled_by == "")
        return Prior(mean, self.joined(weak * ~stepping, weak * (scaled_by == "")), members.astype(float))

    def _scaled_by(self) -> np.ndarray:
        names = [
            column.design if (column.design or "").endswith(".walk_sd") else column.name * (pooling == "partial")
            for column, pooling in zip(self.columns, self.poolings.tolist(), strict=True)
        ]
        return np.array(names, str)
