"""From R to the growth of cases: the chance that they rise, and how soon they double or halve."""

from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxur.errors import tail_probability
from jaxur.numerics.growth import growth_rate

_TERMS_AT_ONCE = 2**16


def growth_rates(r: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The rate a step for R (series, time), under weights (series or 1, lag) from lag 1."""
    weights = np.broadcast_to(weights, (len(r), weights.shape[1]))
    size = max(_TERMS_AT_ONCE // (r.shape[1] * weights.shape[1]), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        blocks = (np.s_[first : first + size] for first in range(0, len(r), size))
        return np.concatenate([growth_rate(np.log(r[rows]), weights[rows, None]) for rows in blocks])


def with_growth(table: pd.DataFrame, level: float, rate: np.ndarray, may_halve: Any) -> pd.DataFrame:
    """A table of R, with what follows from its interval and from the growth `rate` a period."""
    from scipy.special import ndtr

    with np.errstate(divide="ignore", invalid="ignore"):
        log_r, lower, upper = np.log(table[["r_eff", "lower", "upper"]].to_numpy().T)
        sd = np.where(log_r > 0, log_r - lower, upper - log_r) / -NormalDist().inv_cdf(tail_probability(level))
        return table.assign(
            p_above_1=ndtr(log_r / sd),
            growth_rate=rate,
            doubling_time=np.where(lower > 0, np.log(2) / rate, np.nan),
            halving_time=np.where((upper < 0) & may_halve, -np.log(2) / rate, np.nan),
        )
