"""The check that a pattern in reporting leaves π a probability."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxur.errors import InputError, Message, option
from jaxur.inference.given import at_level
from jaxur.inference.problem import Problem
from jaxur.inference.reporting import PATTERN, Reporting
from jaxur.model import Model
from jaxur.status import Status


def highest_probability(
    pattern: str, arrays: Mapping[str, np.ndarray], counted: np.ndarray | bool = True
) -> np.ndarray:
    """The highest π of each series in its `counted` periods, from designs, known paths and parameters by name."""
    parameters = Reporting(pattern=pattern).parameters()
    terms = (arrays[parameter.name] * arrays[PATTERN][..., j] for j, parameter in enumerate(parameters))
    multiplier, counted = np.broadcast_arrays(np.exp(sum(terms, arrays.get(f"{PATTERN}.offset", 0.0))), counted)
    mean = multiplier.mean(axis=-1, keepdims=True, where=counted)
    return np.where(counted, arrays["reporting"] * multiplier / mean, 0.0).max(axis=-1)


def require_at_most_one(highest: float) -> None:
    if highest > 1:
        raise InputError(_above_one(highest))


def require_given_at_most_one(model: Model, arrays: Mapping[str, Any]) -> None:
    """For arrays as in `highest_probability`, unless some are traced."""
    pattern = getattr(model, PATTERN, None)
    if pattern is not None and not any(isinstance(x, jax.core.Tracer) for x in arrays.values()):
        require_at_most_one(highest_probability(pattern, jax.device_get(arrays)).max())


def refuse_above_one(problem: Problem, estimates: np.ndarray, status: np.ndarray, message: np.ndarray) -> np.ndarray:
    """Mark as failed, and return as a mask, the series whose `estimates` (series, parameter) take π above 1.

    If that is all which have estimates, the model is at fault.
    """
    if (pattern := getattr(problem.model, PATTERN, None)) is None:
        return np.zeros(len(status), bool)
    series, values = problem.series, problem.fixed | dict(zip(problem.names, estimates.T, strict=True))
    arrays = series.designs | {name: x[:, None] for name, x in values.items()} | series.known
    if "reporting" in problem.names:
        arrays["reporting"] = at_level(series.known["reporting"], values["reporting"][:, None])
    begun, ended = (
        np.logical_or.accumulate(problem.seen, axis=1),
        np.logical_or.accumulate(problem.seen[:, ::-1], axis=1),
    )
    with np.errstate(invalid="ignore"):
        highest = highest_probability(pattern, arrays, begun == ended[:, ::-1])
    refused = highest > 1
    if len(status) == problem.batch_size and refused.any() and not (highest <= 1).any():
        require_at_most_one(np.nanmax(highest))
    for row in np.flatnonzero(refused):
        status[row], message[row] = Status.FAILED, _above_one(highest[row])
    return refused


def _above_one(highest: float) -> Message:
    if np.isinf(highest):
        cause = " would take the reporting probability above 1 in its busiest periods, since its mean is 1 already. "
    else:
        cause = f" would take the reporting probability above 1, to {highest:.2f} in its busiest periods. "
    advice = ", which is the mean over all periods, or leave the pattern out."
    return Message("The ", option(PATTERN), cause, "Give a lower ", option("reporting"), advice)
