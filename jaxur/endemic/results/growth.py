"""From R to the growth of cases: the chance that they rise, and how soon they double or halve."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxur.endemic.filters import Filters
from jaxur.errors import tail_probability
from jaxur.model import ask
from jaxur.results.fit import Fit


def growth_table(fit: Fit, level: float) -> pd.DataFrame:
    from scipy.special import ndtr

    table = fit.reproduction_number(level)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_r, lower, upper = np.log(table[["r_eff", "lower", "upper"]].to_numpy().T)
        sd = np.where(log_r > 0, log_r - lower, upper - log_r) / -NormalDist().inv_cdf(tail_probability(level))
        rate = ask(fit.model, Filters)._spread.growth_rate(fit.estimates, log_r.reshape(len(fit), -1)).ravel()
        time = np.log(2) / rate
        halves = (upper < 0) & (2 * _kept_up(fit, log_r) < 1)
        return table.assign(
            p_above_1=ndtr(log_r / sd),
            growth_rate=rate,
            doubling_time=np.where(lower > 0, time, np.nan),
            halving_time=np.where(halves, -time, np.nan),
        )


def _kept_up(fit: Fit, log_r: np.ndarray) -> np.ndarray:
    """The share of the recent level at which cases from outside would hold the series, with an R below 1."""
    estimates, panel = fit.estimates, fit.panel
    nu = estimates[["nu"]].to_numpy() if "nu" in estimates else fit.derived("nu")["estimate"].to_numpy()
    kappa = estimates[["kappa"]].to_numpy() if "kappa" in estimates else 0.0
    steps = ask(fit.model, Filters).steps_per_report
    floor = steps * nu.reshape(len(fit), -1) / (1 - kappa) / -np.expm1(log_r.reshape(len(fit), -1))
    true = pd.DataFrame((panel.values / panel.covariates["reporting"]).T)
    return (floor / true.rolling(7 if panel.calendar.unit == "day" else 2, 1).mean().ffill().to_numpy().T).ravel()
