"""How cases would go on if R stayed at its estimate."""

import numpy as np
import pandas as pd

from jaxur.endemic.filters import Filters
from jaxur.model import ask
from jaxur.results.fit import Fit
from jaxur.results.growth import with_growth


def growth_table(fit: Fit, level: float) -> pd.DataFrame:
    table = fit.reproduction_number(level)
    r = table["r_eff"].to_numpy().reshape(len(fit), -1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = ask(fit.model, Filters)._spread.growth_rate(fit.estimates, r)
        return with_growth(table, level, rate.ravel(), 2 * _kept_up(fit, r) < 1)


def _kept_up(fit: Fit, r: np.ndarray) -> np.ndarray:
    """The share of the recent level at which cases from outside would hold the series, with an R below 1."""
    estimates, panel = fit.estimates, fit.panel
    nu = estimates[["nu"]].to_numpy() if "nu" in estimates else fit.derived("nu")["estimate"].to_numpy()
    kappa = estimates[["kappa"]].to_numpy() if "kappa" in estimates else 0.0
    steps = ask(fit.model, Filters).steps_per_report
    floor = steps * nu.reshape(len(fit), -1) / (1 - kappa) / (1 - r)
    true = pd.DataFrame((panel.values / panel.covariates["reporting"]).T)
    return (floor / true.rolling(7 if panel.calendar.unit == "day" else 2, 1).mean().ffill().to_numpy().T).ravel()
