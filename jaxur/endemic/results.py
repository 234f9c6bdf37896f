"""The result of fitting an endemic-epidemic model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.errors import tail_probability
from jaxur.inference.problem import Case, Target
from jaxur.numerics.quantiles import count_cdf, count_quantile
from jaxur.results.fit import Fit, _moments

_PARAMETER_DRAWS = 32


class EndemicFit(Fit):
    def reconstruct(self, level: float = 0.95, *, seed: int = 0, parameter_uncertainty: bool = True) -> pd.DataFrame:
        """The true counts, never below the reported ones: series, time, reported, mean, median, lower, upper.

        The cases that a report missed get the negative binomial law with their mean and variance given all reports.
        """
        tail = tail_probability(level)
        mean, variance = self._paths(_unreported, 2, self._positions(_PARAMETER_DRAWS * parameter_uncertainty, seed))
        known = np.nan_to_num(self.panel.values)
        levels = {"median": 0.5, "lower": tail, "upper": 1 - tail}
        quantiles = {name: known + count_quantile(p, mean, variance) for name, p in levels.items()}
        return self._over_time(reported=self.panel.values, mean=known + mean, **quantiles)

    def _probabilities(self) -> np.ndarray:
        mean, variance = self._paths(_moments, 2)
        return np.stack([count_cdf(self.panel.values - step, mean, variance) for step in (1, 0)])


def _unreported(target: Target, case: Case, _: Array, positions: Array) -> Array:
    model: Any = target.model

    def add(position: Array) -> Any:
        return model.unreported(target.params(position, case), case.series)

    means, variances = jax.lax.map(add, positions)
    return jnp.stack([means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)], axis=-1)
