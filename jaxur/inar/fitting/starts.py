"""Starting values (series, start). The likelihood has several modes, which differ in how much goes unreported."""

import itertools

import numpy as np

from jaxur.inar.fitting import tuning
from jaxur.inar.kernels.sir import logistic_rate
from jaxur.inar.kernels.stationary import Observed, match_moments, matching_alpha, mean_of
from jaxur.model import Series
from jaxur.model.statistics import statistic

Starts = dict[str, np.ndarray]

# Most periods are reported in full, which ties the hidden counts to the reports.
_NARROW_EPIDEMIC = tuple(itertools.product((0.93, 0.6), (0.2, 0.5), (0.3, 0.7)))


@statistic
def largest_count(batch: Series) -> np.ndarray:
    return batch.values.__array_namespace__().fmax(batch.values, 0.0).max(axis=1, initial=0.0)


@statistic
def observed_moments(batch: Series) -> Observed:
    return Observed.of(batch.values)


def stationary_starts(batch: Series, fixed: Starts) -> Starts:
    observed, largest, seen = observed_moments(batch), largest_count(batch), (~np.isnan(batch.values)).sum(axis=1)
    mean, matched = observed.factorial[:, 0], match_moments(observed)
    reporting = [
        (np.nan_to_num(matched["omega"], nan=0.75), np.nan_to_num(matched["q"], nan=0.3)),
        *tuning.REPORTING_STARTS,
        # The largest count is the one full report.
        (1 - 1 / seen, mean / largest),
    ]
    omega, q = (np.column_stack(np.broadcast_arrays(*column)) for column in zip(*reporting, strict=True))
    omega, q = _held(fixed, "omega", np.clip(omega, 0.02, 0.999)), _held(fixed, "q", np.clip(q, 1e-3, 0.9))
    share = np.maximum(1 - omega * (1 - q), 1e-3)
    alpha = np.column_stack([matching_alpha(observed, column * mean) for column in share.T])
    alpha = _held(fixed, "alpha", np.clip(alpha, 0.1, 0.9))
    return {"alpha": alpha, "rate": mean[:, None] / share * (1 - alpha), "omega": omega, "q": q}


def epidemic_starts(values: np.ndarray, days: np.ndarray, initial_size: float, fixed: Starts, narrow: bool) -> Starts:
    """The size follows from the total. The growth is the one whose curve fits best, by Poisson deviance."""
    offered = _NARROW_EPIDEMIC if narrow else tuning.EPIDEMIC_STARTS
    alpha, omega, q = (
        _held(fixed, name, np.tile(column, (len(values), 1)))
        for name, column in zip(("alpha", "omega", "q"), zip(*offered, strict=True), strict=True)
    )
    share = np.maximum(1 - omega * (1 - q), 1e-3)
    seen, counts = ~np.isnan(values), np.nan_to_num(values)
    initial_mean = (mean_of(values[:, :2])[:, None] + 0.5) / share
    total = counts.sum(axis=1, keepdims=True) * (seen.shape[1] - seen[:, ::-1].argmax(axis=1, keepdims=True))
    size = np.maximum(total / seen.sum(axis=1, keepdims=True) / share * (1 - alpha) - initial_mean, 3 * initial_size)

    growths = np.geomspace(0.01, 2, 60)
    hidden, merit = initial_mean[..., None], np.zeros((*size.shape, len(growths)))
    for t in range(1, values.shape[1]):
        arrivals = logistic_rate(days[:, t, None, None], size[..., None], growths, initial_size, np)
        hidden = alpha[..., None] * hidden + arrivals
        expected = share[..., None] * hidden + 0.1
        merit += seen[:, t, None, None] * (counts[:, t, None, None] * np.log(expected) - expected)
    curve = {"size": size, "growth": growths[merit.argmax(axis=-1)], "initial_size": np.full_like(size, initial_size)}
    return {"alpha": alpha, "omega": omega, "q": q, "initial_mean": initial_mean} | curve


def _held(fixed: Starts, name: str, values: np.ndarray) -> np.ndarray:
    return np.broadcast_to(fixed[name][:, None], values.shape) if name in fixed else values
