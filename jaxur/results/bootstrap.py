"""The result of a parametric bootstrap."""

import dataclasses
import warnings

import numpy as np
import pandas as pd

from jaxur.engine.storage.kinds import stored
from jaxur.errors import tail_probability
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.saving import Saveable
from jaxur.results.tables import tidy


@stored("bootstrap", "draws estimates")
@dataclasses.dataclass(frozen=True, eq=False)
class Bootstrap(Saveable):
    """`draws` is (series, replicate, parameter), NaN where a refit failed. `estimates` are the original ones."""

    draws: np.ndarray
    estimates: pd.DataFrame

    @property
    def failures(self) -> pd.Series:
        return pd.Series(np.isnan(self.draws).any(axis=2).sum(axis=1), self.estimates.index, name="failures")

    @property
    def std_errors(self) -> pd.DataFrame:
        errors = self.summary()["std_error"].to_numpy().reshape(self.estimates.shape)
        return pd.DataFrame(errors, self.estimates.index, self.estimates.columns)

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """series, parameter, estimate, bias, std_error, lower, upper, failures. The intervals are percentiles."""
        tail, estimates = tail_probability(level), self.estimates.to_numpy()
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a series without any refit is NaN
            lower, upper = np.nanquantile(self.draws, [tail, 1 - tail], axis=1)
            mean, sd = np.nanmean(self.draws, axis=1), np.nanstd(self.draws, axis=1, ddof=1)
        axes = {"series": self.estimates.index, "parameter": self.estimates.columns}
        failures = self.failures.to_numpy()[:, None]
        return tidy(
            axes, estimate=estimates, bias=mean - estimates, std_error=sd, lower=lower, upper=upper, failures=failures
        )

    @plotted
    def plot(self, level: float = 0.95) -> Sheet:
        from jaxur.plotting.fit import plot_intervals

        return plot_intervals(self.summary(level), level)

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        plot = None if np.isnan(self.draws).all() else sheet_of(self.plot)
        return displayed(f"Bootstrap of {self.draws.shape[1]:,} replicates", plot=plot, table=self.summary())

    def __repr__(self) -> str:
        return f"Bootstrap of {self.draws.shape[1]:,} replicates\n{self.summary().to_string(max_rows=20)}"
