"""What every fit offers beyond its estimates: paths over time, forecasts, checks and plots."""

from collections.abc import Callable, Hashable, Mapping
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.engine.archive import Kind
from jaxur.engine.keys import Stream, key_data
from jaxur.engine.kinds import announce
from jaxur.errors import InputError, tail_probability, whole_number
from jaxur.inference.problem import Case, Problem, Target
from jaxur.inference.search import Method, Outcome
from jaxur.results.bands import derived_band
from jaxur.results.draws import position_draws
from jaxur.results.estimates import Estimates
from jaxur.results.forecast import Forecast, draw_forecast
from jaxur.results.tables import tidy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARAMETER_DRAWS = 100


class Fit(Estimates):
    """The result of `jaxur.fit`. Tables over time are tidy, and have NaN before a series' first observation."""

    def derived(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """A quantity such as "r_eff", with a pointwise confidence band: series, time, estimate, lower, upper."""
        estimate, lower, upper = self._band(name, level)
        return self._over_time(estimate=estimate, lower=lower, upper=upper)

    def fitted(self) -> pd.DataFrame:
        """Each report's mean and standard deviation given the earlier ones: series, time, reported, fitted, sd."""
        mean, variance = self._paths(_moments, 2)
        return self._over_time(reported=self.panel.values, fitted=mean, sd=np.sqrt(variance))

    def reconstruct(self, level: float = 0.95) -> pd.DataFrame:
        """The hidden true series: series, time, reported, mean, median, lower, upper."""
        raise InputError(f"{type(self.model).__name__} does not offer a reconstruction.")

    def forecast_draws(
        self,
        horizon: int,
        *,
        draws: int = 1000,
        seed: int = 0,
        covariates: Mapping[str, Any] | None = None,
        parameter_uncertainty: bool = True,
    ) -> Forecast:
        """Draw the `horizon` periods after the panel's last. `covariates` gives the future of those that vary."""
        horizon, draws = whole_number("horizon", horizon), whole_number("draws", draws)
        positions = self._positions(min(draws, PARAMETER_DRAWS) if parameter_uncertainty else 0, seed)
        chosen = self._problem, self._fitted_rows, self._outcome.grid, self._streams, positions
        return draw_forecast(*chosen, horizon=horizon, draws=draws, seed=seed, covariates=covariates)

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """series, time, pearson, quantile. The last are randomised, and standard normal if the model is right."""
        return self._over_time(**{kind: self._residuals(kind, seed) for kind in ("pearson", "quantile")})

    def residual_autocorrelation(
        self, lags: int = 20, kind: Literal["pearson", "quantile"] = "pearson", seed: int = 0
    ) -> pd.DataFrame:
        """series, lag, autocorrelation, and the `limit` within which 95% of them fall if the model is right."""
        residuals = self._residuals(kind, seed)
        seen = np.isfinite(residuals)
        count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        centred = np.where(seen, residuals - residuals.sum(axis=1, keepdims=True, where=seen) / count, 0.0)
        shifts = range(1, min(whole_number("lags", lags), seen.shape[1] - 1) + 1)
        products = np.stack([(centred[:, lag:] * centred[:, :-lag]).sum(axis=1) for lag in shifts], axis=1)
        with np.errstate(invalid="ignore"):
            values = products / (centred**2).sum(axis=1, keepdims=True)
        return tidy(
            {"series": self.panel.names, "lag": list(shifts)}, autocorrelation=values, limit=1.96 / np.sqrt(count)
        )

    def pit(self, bins: int = 10) -> pd.DataFrame:
        """The histogram of the probability integral transform, without randomising: series, lower, upper, density.

        The density is near 1 in every bin if the model is right.
        """
        below, upto = self._probabilities()
        edges, seen = np.linspace(0, 1, whole_number("bins", bins) + 1), np.isfinite(upto)
        width, total = np.maximum(upto - below, 1e-300), seen.sum(axis=1)
        passed = [np.clip((edge - below) / width, 0, 1).sum(axis=1, where=seen) for edge in edges[1:-1]]
        with np.errstate(invalid="ignore"):
            density = bins * np.diff(np.stack([0 * total, *passed, total], axis=1)) / total[:, None]
        return tidy({"series": self.panel.names, "lower": list(edges[:-1])}, upper=edges[1:], density=density)

    def plot(self, kind: str = "fit", level: float = 0.95, **options: Any) -> "Figure":
        """`kind` is "fit", "estimates", "reconstruction", "forecast", "residuals", or a name that `derived` takes.

        `level` is that of the intervals, in the kinds that have them.
        """
        from jaxur.results.plots import plot_fit

        return plot_fit(self, kind, level, **options)

    @property
    def _position(self) -> np.ndarray:
        """Where the kernels are run for paths over time."""
        return self._solution.position

    def _band(self, name: str, level: float) -> np.ndarray:
        solution, z = self._solution, np.array([-NormalDist().inv_cdf(tail_probability(level))])
        try:
            return self._paths(derived_band, 3, solution.covariance, solution.pinned, z, static=(name,))
        except KeyError:
            self._require_derived(name)
            raise

    def _paths(
        self, function: Callable[..., Any], count: int, *arguments: Any, static: tuple[Hashable, ...] = ()
    ) -> np.ndarray:
        """Arrays (series, time) from `function(target, case, position, ...)`, which returns (time or 1, count)."""
        paths = np.full((len(self), len(self.panel.calendar), count), np.nan)
        for rows in self._problem.blocks(self._fitted_rows, count):
            found = self._problem.evaluate(
                function, rows, self._outcome.grid, self._position, *arguments, static=static
            )
            paths[rows] = self._problem.on_calendar(found, rows)
        return np.moveaxis(paths, -1, 0)

    def _positions(self, count: int, seed: int) -> np.ndarray:
        """Draws (series, draw, parameter) that carry the uncertainty of the estimates; for 0, the estimates alone."""
        if not count:
            return self._position[:, None]
        return position_draws(self._problem, self._outcome, self._streams, count, seed)

    def _probabilities(self) -> np.ndarray:
        return np.where(self._problem.seen, self._paths(_probabilities, 2), np.nan)

    def _residuals(self, kind: str, seed: int) -> np.ndarray:
        from scipy.special import ndtri

        if kind == "pearson":
            mean, variance = self._paths(_moments, 2)
            return (self.panel.values - mean) / np.sqrt(variance)
        if kind != "quantile":
            raise InputError(f"kind is {kind!r}; it must be 'pearson' or 'quantile'.")
        below, upto = self._probabilities()
        entropy = key_data(seed, Stream.RESIDUALS)[0]
        uniform = np.stack(
            [np.random.default_rng([*entropy, stream]).random(below.shape[1]) for stream in self._streams]
        )
        return ndtri(np.clip(below + uniform * (upto - below), 1e-16, 1 - 1e-16))


def fit_of(problem: Problem, outcome: Outcome, streams: np.ndarray | None = None, method: Method | None = None) -> Fit:
    """A `Fit`, or the subclass that the model names."""
    fit = (problem.model.fit_type or Fit)(problem, outcome, streams)
    fit._method = method or Method()
    return fit


def _stored_parts(fit: Fit) -> dict[str, Any]:
    """An optimiser is code, which files never hold. Without it, its limit on the steps has no meaning either."""
    method = fit._method._asdict() if fit._method.optimizer is None and fit._method != Method() else {}
    return {"problem": fit._problem, "outcome": fit._outcome, "streams": fit._streams} | method


def _loaded(problem: Problem, outcome: Outcome, streams: np.ndarray, **method: Any) -> Fit:
    return fit_of(problem, outcome, streams, Method(**method))


announce(Kind("fit", Fit, _stored_parts, _loaded))


def _moments(target: Target, case: Case, position: Array) -> Array:
    return jax.numpy.stack(target.model.moments(target.params(position, case), case.series), axis=-1)


def _probabilities(target: Target, case: Case, position: Array) -> Array:
    return jax.numpy.stack(target.model.probabilities(target.params(position, case), case.series), axis=-1)
