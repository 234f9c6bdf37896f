"""Draws and confidence bands from the normal approximation at a coupled fit's mode."""

import functools
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from jaxur.coupled.fitting.outcome import regional_covariances
from jaxur.coupled.fitting.system import System
from jaxur.coupled.results import outputs
from jaxur.engine.laplace.arrow_search import Covariance
from jaxur.engine.running.keys import Stream, key_data
from jaxur.errors import tail_probability
from jaxur.results.bands import WIDEST_BAND

_DIFFERENCE = 1e-7
# A band that starts from a rate at its bound says nothing.
_AT_BOUND = 1e-8


class Uncertainty:
    """Bands are arrays of the estimate, the lower end and the upper end, by the delta method on the log scale."""

    def __init__(self, system: System, position: np.ndarray, covariance: Covariance) -> None:
        self.system, self.layout, self.position, self.covariance = system, system.layout, position, covariance
        self.values = self.layout.chart.values(position)

    def draws(self, count: int, seed: int) -> np.ndarray:
        """Values (draw, region, column), in opposite pairs."""
        layout, chart, limits = self.layout, self.layout.chart, self.layout.limits()
        rng = np.random.default_rng(key_data(seed, Stream.POSITIONS)[0])
        # A region with an undetermined parameter has left the range in which the normal approximation holds.
        loose = (chart.coordinates(1.0 * self.covariance.undetermined(limits)) > 0).any(axis=1, keepdims=True)
        shared, own = np.split(np.arange(layout.size), [len(layout.shared)])
        places = np.concatenate([shared, own.reshape(layout.regions, len(layout.own))[self.system.ranks].ravel()])
        moves = self.covariance.spread(rng.standard_normal((layout.size, count // 2 + 1))[places]).T
        moves = np.stack([moves, -moves], axis=1).reshape(-1, layout.size)[:count] * ~layout.joined(loose.all(), loose)
        values = chart.values(np.clip(self.position + moves, limits.lower, limits.upper))
        # κ and φ trade off along a straight ridge, which the logit would bend. So bounded values move in a line.
        straight = self.values[:, layout.free] + layout.stretch(self.values) * chart.coordinates(moves)
        values[..., layout.free[chart.logistic]] = np.clip(straight, layout.lower, layout.upper)[..., chart.logistic]
        return values

    def sandwich(self) -> np.ndarray:
        """Each region's covariance, with a period as one observation. So it allows for shared shocks."""
        return regional_covariances(self.system, self.position, self.covariance.entries(sandwich=True))

    def typical_errors(self) -> np.ndarray:
        """Of the linear values of a region without deviations."""
        rows = self.layout.basis[:, self.layout.shared]
        return np.sqrt(np.diag(rows @ self.covariance.entries().tip @ rows.T))

    def regional_band(self, name: str, level: float) -> np.ndarray:
        layout = self.layout
        estimate, slopes = self._slopes(lambda values: outputs.regional_path(self.system, values, name))
        linear = (slopes[..., layout.free] * layout.stretch(self.values)).swapaxes(0, 1)
        variance = ((linear @ layout.covariances(self.covariance.entries())) * linear).sum(axis=-1)
        return _log_band(estimate.T, variance, level)

    def system_band(self, level: float) -> np.ndarray:
        return _log_band(*self._system_r, level)

    @functools.cached_property
    def _system_r(self) -> tuple[np.ndarray, np.ndarray]:
        """R and its variance. With the eigenvectors held, the eigenvalue is a sum with a term a region."""
        estimate, left, right = outputs.generations(self.system, self.values).dominant()
        slopes = self._slopes(lambda values: left * outputs.generations(self.system, values).times(right))[1]
        return estimate, self.covariance.variance(self.layout.gradient(self.values, slopes).T)

    def _slopes(self, function: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A function's value (time, region), and its slopes (time, region, column) by each region's own values."""
        value = function(self.values)
        slopes = np.zeros((*value.shape, self.values.shape[1]))
        for column, size in zip(self.layout.free, _DIFFERENCE * np.diag(self.layout.basis), strict=True):
            moved = self.values.copy()
            moved[:, column] += size
            slopes[..., column] = (function(moved) - value) / size
        return value, slopes


def normal_reach(level: float) -> float:
    """How many standard errors a central interval reaches to each side."""
    return -NormalDist().inv_cdf(tail_probability(level))


def _log_band(estimate: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    with np.errstate(invalid="ignore", divide="ignore"):
        half = normal_reach(level) * np.sqrt(np.maximum(variance, 0)) / estimate
        half = np.where((half < WIDEST_BAND) & (estimate > _AT_BOUND), half, np.nan)
    return np.stack([estimate, estimate * np.exp(-half), estimate * np.exp(half)])
