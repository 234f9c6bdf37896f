"""Checks of the data before a fit."""

from typing import NamedTuple

import numpy as np

from jaxur.errors import Message, option
from jaxur.model import Refusal, Series
from jaxur.model.statistics import statistic
from jaxur.status import Status

NO_SIGN = (
    "No sign of misreporting: it raises the log-likelihood by less than {gain:g}. These are the estimates of the plain "
    "ARMA, with omega at 0 and q at 1. Slight misreporting is not ruled out."
)
_CONSTANT = "The series is constant, or follows the mean's formula exactly, so there is no variation to model."
_ZEROS = Message(
    "The series has exact zeros, at which the density grows without limit as q falls, whatever omega is. Treat the "
    "values as rounded with ",
    option("resolution", "auto"),
    " or the step between them, or mark zeros as missing.",
)


class Regression(NamedTuple):
    """Least-squares coefficients (series, column) of the values and of the offset, and the residuals of the values."""

    of_values: np.ndarray
    of_offset: np.ndarray
    residuals: np.ndarray


def regress(batch: Series) -> Regression:
    xp = batch.values.__array_namespace__()
    seen = xp.isfinite(batch.values)
    values = xp.where(seen, batch.values, 0.0)
    if "mean" not in batch.designs:
        mean = values.sum(axis=1, keepdims=True) / xp.maximum(seen.sum(axis=1, keepdims=True), 1)
        return Regression(mean, xp.zeros_like(mean), xp.where(seen, values - mean, np.nan))
    design = batch.designs["mean"] * (seen[:1] if xp is np and (seen == seen[0]).all() else seen)[..., None]
    scale = xp.maximum(xp.abs(design).max(axis=1, keepdims=True), 1e-300)
    offset = batch.known.get("mean.offset", 0.0) * seen
    coefficients = xp.linalg.pinv(design / scale) @ xp.stack([values, offset], axis=-1) / scale.swapaxes(1, 2)
    residuals = values - offset - (design @ (coefficients[..., :1] - coefficients[..., 1:]))[..., 0]
    return Regression(coefficients[..., 0], coefficients[..., 1], xp.where(seen, residuals, np.nan))


@statistic
def extremes(batch: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The largest size of a value and of a residual, and whether any value is 0."""
    xp = batch.values.__array_namespace__()
    size, spread = (xp.fmax(xp.abs(x), 0.0).max(axis=1) for x in (batch.values, regress(batch).residuals))
    return size, spread, (batch.values == 0).any(axis=1)


def refusals(batch: Series) -> list[Refusal]:
    size, spread, has_zeros = extremes(batch)
    return [
        Refusal(size == 0, Status.ALL_ZERO, "Every observed value is 0."),
        Refusal(spread <= 1e-12 * size, Status.CONSTANT, _CONSTANT),
        Refusal(has_zeros & ("resolution" not in batch.known), Status.EXACT_ZEROS, _ZEROS),
    ]


def resolution_of(values: np.ndarray) -> np.ndarray:
    """The smallest step between two different values of each series, as (series, 1), or 0 if there is none."""
    finite = np.where(np.isfinite(values), values, np.nan)
    steps = np.diff(np.sort(finite, axis=1), axis=1)
    distinct = steps > 1e-9 * np.fmax.reduce(np.abs(finite), axis=1, keepdims=True)
    return np.nan_to_num(steps.min(axis=1, keepdims=True, initial=np.inf, where=distinct), posinf=0.0)
