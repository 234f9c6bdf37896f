"""The result of fitting a misreported ARMA model."""

import abc
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.arma import autocorrelation
from jaxur.arma.kernels.process import Process
from jaxur.arma.kernels.smoothing import Hidden
from jaxur.errors import tail_probability, whole_number
from jaxur.inference.target import Case, Target
from jaxur.model import Capability, Params, Series, ask
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import MOST_SERIES, Sheet
from jaxur.results.draws import FEW_DRAWS
from jaxur.results.fit import Fit
from jaxur.results.tables import scattered, tidy


class Labels(Capability):
    """What these results need of the model."""

    @abc.abstractmethod
    def process(self, params: Params, series: Series) -> Process: ...

    @abc.abstractmethod
    def hidden(self, params: Params, series: Series) -> Hidden: ...


class ArmaFit(Fit):
    def misreporting(self, *, seed: int = 0, parameter_uncertainty: bool = False) -> pd.DataFrame:
        """The probability that each report was misreported, given all of them: series, time, reported, probability."""
        probability = self._hidden(seed, parameter_uncertainty)[0]
        return self._over_time(
            reported=self.panel.values, probability=np.where(self._problem.seen, probability, np.nan)
        )

    def reconstruct(self, level: float = 0.95, *, seed: int = 0, parameter_uncertainty: bool = True) -> pd.DataFrame:
        """The true series: series, time, reported, mean, median, lower, upper, and the probability of misreporting.

        A true value is either the report or the report divided by q, so that its mean may lie between the two values
        that are possible. Missing values are filled in.
        """
        tail = tail_probability(level)
        probability, mean, variance = self._hidden(seed, parameter_uncertainty)
        reports, levels = np.nan_to_num(self.panel.values), {"median": 0.5, "lower": tail, "upper": 1 - tail}
        return self._over_time(
            reported=self.panel.values,
            mean=reports + probability * (mean - reports),
            **{name: _quantile(p, reports, probability, mean, np.sqrt(variance)) for name, p in levels.items()},
            probability=np.where(self._problem.seen, probability, np.nan),
        )

    def autocorrelation(self, lags: int = 20) -> pd.DataFrame:
        """series, lag, the `observed` one about the fitted mean, and the model's for `reported` and `true`."""
        lags, rows = whole_number("lags", lags), self._fitted_rows
        theory = np.empty((0, 2, lags + 1))
        if rows.size:
            theory = self._problem.evaluate(_theory, rows, self._outcome.grid, self._solution.position, static=(lags,))
        reported, true = scattered(theory, rows, len(self)).swapaxes(0, 1)
        deviations = self.panel.values - self._paths(_reported_mean, 1)[0]
        seen, centred = np.isfinite(deviations), np.nan_to_num(deviations)

        def lagged(array: np.ndarray) -> np.ndarray:
            return np.stack(
                [(array[:, k:] * array[:, : max(array.shape[1] - k, 0)]).sum(axis=1) for k in range(lags + 1)], 1
            )

        with np.errstate(invalid="ignore"):
            covariances = lagged(centred) / lagged(seen)
        axes = {"series": self.panel.names, "lag": list(range(lags + 1))}
        return tidy(axes, observed=covariances / covariances[:, :1], reported=reported, true=true)

    @plotted
    def plot(self, kind: str = "fit", level: float = 0.95, **options: Any) -> Sheet:
        """Besides the kinds that every fit has, "misreporting" and "autocorrelation"."""
        if kind not in ("misreporting", "autocorrelation") or not self.succeeded.any():
            return sheet_of(super().plot)(kind, level=level, **options)
        from jaxur.arma.plots import plot_autocorrelation, plot_misreporting

        names, shown = self.panel.names[self._fitted_rows], self.take(self._fitted_rows[:MOST_SERIES])
        if kind == "misreporting":
            return plot_misreporting(names, shown.misreporting(**options))
        return plot_autocorrelation(names, shown.autocorrelation(**options))

    @property
    def _parameter_counts(self) -> np.ndarray:
        """A fit without a sign of misreporting is the plain ARMA, which lacks ω and q."""
        plain = (self.estimates["omega"] == 0).to_numpy() & ({"omega", "q"} <= set(self._problem.names))
        return super()._parameter_counts - 2 * plain

    def _hidden(self, seed: int, parameter_uncertainty: bool) -> np.ndarray:
        return self._paths(_hidden, 3, self._positions(FEW_DRAWS * parameter_uncertainty, seed))


def _hidden(target: Target, case: Case, position: Array, positions: Array) -> Array:
    model = ask(target.model, Labels)
    probability, mean, variance = jax.lax.map(lambda x: model.hidden(target.params(x, case), case.series), positions)
    weights = (probability + 1e-300) / (probability + 1e-300).sum(axis=0)
    centre = (weights * mean).sum(axis=0)
    return jnp.stack(
        [probability.mean(axis=0), centre, (weights * (variance + (mean - centre) ** 2)).sum(axis=0)], axis=-1
    )


def _quantile(level: float, report: np.ndarray, share: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Of a mixture of the report itself and, with the weight `share`, a normal law."""
    from scipy.special import ndtri

    with np.errstate(all="ignore"):
        # The normal part's quantile if the level is reached before the report's own mass, and if after it.
        before, after = (
            np.where(p <= 0, -np.inf, np.where(p >= 1, np.inf, mean + sd * ndtri(p)))
            for p in (level / share, (level - 1 + share) / share)
        )
    return np.clip(report, after, before)


def _theory(target: Target, lags: int, case: Case, position: Array) -> Array:
    model = ask(target.model, Labels)
    process = model.process(target.params(position, case), case.series)
    seen = ~jnp.isnan(case.series.values)
    given = process._replace(mean=jnp.sqrt((seen * process.mean**2).sum() / seen.sum()))._asdict()
    return jnp.stack([autocorrelation(lags, **given), autocorrelation(lags, **given | {"omega": 0.0})])


def _reported_mean(target: Target, case: Case, position: Array) -> Array:
    derived = target.derived(position, case)
    return (derived["mean"] * derived["reported_share"]).reshape(-1, 1)
