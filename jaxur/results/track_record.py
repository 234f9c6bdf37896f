"""How often a model's intervals for the next period held, lately."""

import numpy as np
import pandas as pd

from jaxur.data.screening import screened_until
from jaxur.errors import tail_probability
from jaxur.results.alerts import latest_periods
from jaxur.results.draws import FEW_DRAWS
from jaxur.results.estimates import Estimates


def track_record(fit: Estimates, periods: int, level: float, seed: int) -> pd.DataFrame:
    tail, periods, values = tail_probability(level), latest_periods(fit, periods), fit.panel.values
    then, latest = screened_until(fit.panel, values.shape[1] - periods), values[:, -periods:]
    earlier = fit._marking(then.unreported)._held_out(periods, then.values)._marking(fit.panel.unreported)
    law = earlier._one_step(values, np.arange(len(fit)), seed, periods=periods, draws=FEW_DRAWS)
    judged = ~np.isnan(latest) & ~np.isnan(law.expected)
    held = (judged & (law.upto(latest) >= tail) & (law.below(latest) < 1 - tail)).sum(axis=1)
    count = judged.sum(axis=1)
    coverage = np.where(count > 0, held / np.maximum(count, 1), np.nan)
    return pd.DataFrame({"series": fit.panel.names, "periods": count, "held": held, "coverage": coverage})
