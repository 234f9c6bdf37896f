"""Judge where a search ended, and turn its Hessian into a covariance."""

from typing import Any, NamedTuple

import numpy as np

from jaxur.engine.kinds import stored
from jaxur.engine.minimise import CONVERGED_GAP, Minimum
from jaxur.engine.settings import Box
from jaxur.status import SUCCESSES, Status

# A search that ran out of steps, as along an endless ridge, still counts if no more than this is left to gain.
_ACCEPTED_GAP = 1e-3
_UNDETERMINED_UNITS = 30.0
_SINGULAR = 1e-9


@stored("solution", "position log_likelihood covariance pinned undetermined slope bend status steps")
class Solution(NamedTuple):
    """Arrays with a row a series. `covariance` is conditional on the coordinates that are `pinned` to a bound.

    Along an `undetermined` coordinate the likelihood is flat, as when it runs off to infinity. For a pinned one,
    `slope` and `bend` are the derivatives of the profile negative log-likelihood, going inwards.
    """

    position: np.ndarray
    log_likelihood: np.ndarray
    covariance: np.ndarray
    pinned: np.ndarray
    undetermined: np.ndarray
    slope: np.ndarray
    bend: np.ndarray
    status: np.ndarray
    steps: np.ndarray

    @classmethod
    def empty(cls, series: int, size: int) -> "Solution":
        position, value, covariance, slope, bend = (
            np.full((series, *shape), np.nan) for shape in ((size,), (), (size, size), (size,), (size,))
        )
        pinned, undetermined = np.zeros((2, series, size), bool)
        status = np.full(series, "", object)
        return cls(position, value, covariance, pinned, undetermined, slope, bend, status, np.zeros(series, int))

    def at(self, rows: Any) -> "Solution":
        return Solution(*(array[rows] for array in self))

    @property
    def succeeded(self) -> np.ndarray:
        return np.isin(self.status, SUCCESSES)


def judge(minimum: Minimum, box: Box) -> Solution:
    x, value, g, H = minimum.state[:4]
    lower, upper, unit = box.arrays()
    bound = np.where(g > 0, lower, upper)
    diagonal = np.abs(np.einsum("nii->ni", H))
    with np.errstate(invalid="ignore"):
        distance = np.abs(x - bound)
        # An optimiser that works on the log scale only ever approaches a bound.
        pinned = (distance * np.abs(g) < CONVERGED_GAP) & (distance * diagonal <= np.abs(g)) & (g != 0)

    # A faint ridge penalty makes the matrix invertible. Where it supplies the variance, the data do not.
    ridge = (1 / (_UNDETERMINED_UNITS * unit)) ** 2 + _SINGULAR * diagonal + 1e-100
    ridged, least = _invert(H, ridge, pinned)
    undetermined = ~pinned & (np.einsum("nii->ni", ridged) * ridge > 0.1)
    regular = ~undetermined.any(axis=1) & (least > 0)
    covariance = ridged.copy()
    covariance[regular] = _invert(H[regular], 0 * ridge[regular], pinned[regular])[0]

    step = -np.einsum("nij,nj->ni", covariance, g)
    gap = -0.5 * (step * g).sum(axis=1)
    on_edge = (pinned | undetermined).any(axis=1)
    singular = ~pinned.any(axis=1) & (undetermined & np.isinf(unit)).any(axis=1)
    status = np.select(
        [~np.isfinite(value), ~(gap < _ACCEPTED_GAP) | (least < 0), singular, on_edge],
        [Status.NOT_FINITE, Status.NOT_CONVERGED, Status.NOT_IDENTIFIED, Status.BOUNDARY],
        Status.CONVERGED,
    ).astype(object)

    # So close to the minimum, one more Newton step is safe without being checked.
    polished = regular & (gap < CONVERGED_GAP) & ((x + step >= lower) & (x + step <= upper)).all(axis=1)
    position = np.where(pinned, bound, np.where(polished[:, None], x + step, x))
    bend = np.einsum("nii->ni", H - H @ covariance @ H)
    log_likelihood = np.where(polished, gap, 0.0) - value
    return Solution(position, log_likelihood, covariance, pinned, undetermined, np.abs(g), bend, status, minimum.steps)


def _invert(hessian: np.ndarray, ridge: np.ndarray, pinned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse over the coordinates that are not pinned, and the least eigenvalue of the rescaled matrix."""
    identity = np.eye(hessian.shape[-1])
    left_out = pinned[:, :, None] | pinned[:, None, :]
    matrix = np.where(left_out, identity, hessian + ridge[..., None] * identity)
    scale = 1 / np.sqrt(np.abs(np.einsum("nii->ni", matrix)) + 1e-200)
    scales = scale[:, :, None] * scale[:, None, :]
    values, vectors = np.linalg.eigh(matrix * scales)
    inverse = (vectors / np.maximum(np.abs(values), 1e-15)[:, None, :]) @ vectors.swapaxes(1, 2) * scales
    return np.where(left_out, 0.0, inverse), values[:, 0]
