"""What every fit offers beyond its estimates: paths over time, forecasts, checks and plots."""

import functools
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from statistics import NormalDist
from typing import Any, Literal

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.data import Panel
from jaxur.data.origins import with_origins
from jaxur.data.wording import listing
from jaxur.engine.running.chunks import take
from jaxur.engine.running.devices import steered_on_device
from jaxur.engine.running.keys import Stream, key_data
from jaxur.engine.running.progress import Advance, progress_bar
from jaxur.engine.running.threads import in_parallel
from jaxur.engine.storage.archive import Kind
from jaxur.engine.storage.kinds import announce
from jaxur.errors import InputError, JaxurWarning, Message, Wording, tail_probability, whole_number
from jaxur.inference.execution import Execution
from jaxur.inference.newer_data import changed_little, periods_added, with_newer_data
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method, Outcome, search
from jaxur.inference.target import Case, Target
from jaxur.inference.warm_start import starting_values
from jaxur.model import Forecasts, HasMoments, HasProbabilities, ask
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import MOST_SERIES, Sheet
from jaxur.results.alerts import find_alerts
from jaxur.results.bands import derived_band
from jaxur.results.draws import normal_draws, position_draws
from jaxur.results.estimates import Estimates
from jaxur.results.forecast import DRAWS, Forecast, joined_summaries, summary_levels
from jaxur.results.forecasting import NO_FIT, Forecaster, checked, summary_on_device, warn_of_early_ends
from jaxur.results.one_step import Law, one_step
from jaxur.results.scoring import draw_quantiles, pit_histogram
from jaxur.results.tables import tidy
from jaxur.results.track_record import track_record

# Whole vectors of a processor.
PARAMETER_DRAWS = 96


class Fit(Estimates):
    """The result of `jaxur.fit`. Tables over time are tidy, and have NaN before a series' first observation."""

    _new_periods = 1
    # Why series that are simulated from the estimates would not stand for the data, if they would not.
    _no_replicates = ""

    def derived(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """A quantity such as "r_eff", with a pointwise confidence band: series, time, estimate, lower, upper."""
        estimate, lower, upper = self._band(name, level)
        return self._over_time(estimate=estimate, lower=lower, upper=upper)

    def fitted(self) -> pd.DataFrame:
        """Each report's mean and standard deviation given the earlier ones: series, time, reported, fitted, sd."""
        mean, variance = self._moments()
        return self._over_time(reported=self.panel.values, fitted=mean, sd=np.sqrt(variance))

    def reconstruct(self, level: float = 0.95) -> pd.DataFrame:
        """The hidden true series: series, time, reported, mean, median, lower, upper."""
        raise InputError(f"{type(self.model).__name__} does not offer a reconstruction.")

    def sample_paths(self, draws: int = DRAWS, *, seed: int = 0, parameter_uncertainty: bool = True) -> np.ndarray:
        """Whole paths of the true counts given all reports, as an array (draw, series, time)."""
        raise InputError(f"{type(self.model).__name__} does not offer joint draws of the true series.")

    def total(self, start: Any = None, end: Any = None, level: float = 0.95, *, seed: int = 0) -> pd.DataFrame:
        """reported, mean, median, lower, upper of the true counts in all series, from `start` to `end`.

        `fit[names].total()` sums some of the series. A series that is the total of others is not added to them.
        """
        levels, periods = summary_levels(level), self.panel.calendar.window(start, end)
        rows = np.flatnonzero(self.panel.counted_once)
        reported, sums = np.nansum(self.panel.values[rows, periods], axis=1), np.zeros(DRAWS)
        if (lacking := ~self._solution.succeeded[rows] & (reported > 0)).any():
            raise InputError(
                f"There is no total, since {listing(self.panel.names[rows[lacking]])} could not be fitted."
            )
        for block in self._problem.blocks(rows[self._solution.succeeded[rows]], DRAWS):
            sums += np.nansum(self.take(block).sample_paths(seed=seed)[:, :, periods], axis=(1, 2))
        band = dict(zip(("median", "lower", "upper"), draw_quantiles(sums, levels), strict=True))
        return pd.DataFrame({"reported": [reported.sum()], "mean": sums.mean()} | band)

    def forecast_draws(
        self,
        horizon: int,
        *,
        draws: int = DRAWS,
        seed: int = 0,
        covariates: Mapping[str, Any] | None = None,
        parameter_uncertainty: bool = True,
    ) -> Forecast:
        """Draw the `horizon` periods after the panel's last. `covariates` gives the future of those that vary."""
        wanted = _wanted(horizon, draws, seed, covariates, parameter_uncertainty)
        return checked(self._forecast(**wanted), self._solution.succeeded, self.model.counts)

    def forecast(self, horizon: int, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """The `summary` of `forecast_draws`, which takes the other options."""
        horizon, draws = whole_number("horizon", horizon), whole_number("draws", options.get("draws", DRAWS))
        blocks = self._drawn_together(len(self), horizon, draws)
        if len(blocks) == 1 and not self._summarises_on_device:
            return super().forecast(horizon, level, **options)
        # A few series at a time, so that memory stays flat and every core sorts.
        future = self._future(horizon, options.get("covariates"))

        def summarise(rows: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
            return self.take(rows)._summary(horizon, level, options | {"covariates": take(future, rows)})

        with warnings.catch_warnings(action="ignore", category=JaxurWarning):
            tables, messages = zip(*in_parallel(summarise, blocks), strict=True)
        warn_of_early_ends(self.panel.names[~pd.concat(messages).isin(["", NO_FIT])], stacklevel=3)
        return joined_summaries(tables)

    def update(self, data: Any, *, covariates: Mapping[str, Any] | pd.DataFrame | None = None) -> "Fit":
        """Fit the same model to newer data, starting from these estimates.

        `data` holds the whole series, or only its new and revised periods: the others keep their counts. Held
        parameters stay held, and a path of the reporting probability keeps its last value unless `covariates` has a
        longer one.
        """
        newer = self._refit(self._newer(data, covariates))
        newer._new_periods = max(periods_added(self.panel, newer.panel), 1)
        warn_of_failures(newer)
        return newer

    def alerts(self, periods: int | None = None, fdr: float = 0.05, *, seed: int = 0) -> pd.DataFrame:
        """The counts above their one-step predictive limit: series, time, reported, expected, limit, p_value, q_value.

        It judges the last `periods`: by default the last one, or all that `update` added. In each period the
        expected share of false alerts among those listed is at most `fdr`.
        """
        return find_alerts(self, self._new_periods if periods is None else periods, fdr, seed)

    def track_record(self, periods: int = 26, level: float = 0.95, *, seed: int = 0) -> pd.DataFrame:
        """How many of the last reports lay in their interval for one period ahead: series, periods, held, coverage.

        The intervals come from one fit to the periods before those.
        """
        return track_record(self, periods, level, seed)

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
        return pit_histogram({"series": self.panel.names}, self._probabilities(), bins)

    @plotted
    def plot(self, kind: str = "fit", level: float = 0.95, **options: Any) -> Sheet:
        """`kind` is "fit", "estimates", "reconstruction", "forecast", "residuals", or a name that `derived` takes.

        `level` is that of the intervals, in the kinds that have them.
        """
        from jaxur.plotting.fit import plot_intervals, plot_residuals
        from jaxur.plotting.series import plot_derived, plot_fitted, plot_reconstruction

        rows = np.flatnonzero(self.succeeded)
        if not rows.size:
            raise InputError(f"There is nothing to plot, since no series was fitted: {self.message.iloc[0]}")
        names, shown = self.panel.names[rows], self.take(rows[: 4 if kind == "residuals" else MOST_SERIES])
        match kind:
            case "fit":
                return plot_fitted(names, shown.fitted(**options))
            case "estimates":
                return plot_intervals(self.take(rows).confidence_intervals(level, **options), level)
            case "reconstruction":
                given = "reporting" in self.panel.covariates
                return plot_reconstruction(names, shown.reconstruct(level, **options), level, given)
            case "forecast":
                target = options.pop("target", "reported")
                return sheet_of(shown.forecast_draws(options.pop("horizon", 8), **options).plot)(target, level)
            case "residuals":
                correlations = shown.residual_autocorrelation(kind="quantile", **options)
                return plot_residuals(shown.panel.names, shown.residuals(**options), correlations, shown.pit())
        return plot_derived(names, shown.derived(kind, level, **options), kind, level)

    @property
    def _position(self) -> np.ndarray:
        """Where the kernels are run for paths over time."""
        return self._solution.position

    def _doubts(self) -> list[str]:
        """What a family has to warn of in fits that succeeded."""
        return []

    def _newer(self, data: Any, covariates: Any) -> Problem:
        return with_newer_data(self._problem, data, covariates)

    def _band(self, name: str, level: float) -> np.ndarray:
        solution, z = self._solution, np.array([-NormalDist().inv_cdf(tail_probability(level))])
        return self._derived_paths(derived_band, name, solution.covariance, solution.pinned, z)

    def _derived_paths(self, function: Callable[..., Any], name: str, *arguments: Any, **options: Any) -> np.ndarray:
        """Listing what the model offers takes a trace, which a kept program spares."""
        try:
            return self._paths(function, 3, *arguments, static=(name,), light=True, **options)
        except KeyError:
            self._require_derived(name)
            raise

    def _paths(self, function: Callable[..., Any], count: int, *arguments: Any, **options: Any) -> np.ndarray:
        """Arrays (series, time) from `function(target, case, position, ...)`, which returns (time or 1, count).

        The `options` are those of `Problem.evaluate`.
        """
        paths = np.full((len(self), len(self.panel.calendar), count), np.nan)
        for rows in self._problem.blocks(self._fitted_rows, count):
            found = self._problem.evaluate(function, rows, self._outcome.grid, self._position, *arguments, **options)
            paths[rows] = self._problem.on_calendar(found, rows)
        return np.moveaxis(paths, -1, 0)

    def _positions(self, count: int, seed: int) -> np.ndarray:
        """Draws (series, draw, parameter) that carry the uncertainty of the estimates; for 0, the estimates alone."""
        if not count:
            return self._position[:, None]
        return position_draws(self._problem, self._outcome, self._streams, count, seed)

    def _refit(self, problem: Problem, warm: bool = True) -> "Fit":
        """Where the data have changed little, other starts are tried only if these estimates lead nowhere."""
        problem = problem.with_room()
        start = starting_values(problem, self.estimates if warm else None)
        method = self._method._replace(warm=warm and changed_little(self.panel, problem.panel))
        with progress_bar(f"Fitting {len(problem.panel):,} series", len(problem.panel), None) as advance:
            return fit_of(problem, search(problem, advance, start, method), method=self._method)

    def _replicate(self, seed: int, number: int) -> "Fit":
        """For a model with a `JointLaw`: the fit to reports drawn at the estimates, with the real ones' gaps."""
        raise NotImplementedError

    def _refitted_copies(self, copies: Problem, advance: Advance, execution: Execution) -> "Fit":
        """The fit of `copies`, which holds each series equally often in turn, from these estimates."""
        rows = np.repeat(np.arange(len(self)), len(copies.panel) // len(self))
        start = take(starting_values(self._problem, self.estimates), rows)
        return fit_of(copies, search(copies, advance, start, self._method, execution), method=self._method)

    def _held_out(self, periods: int, values: np.ndarray) -> "Fit":
        """These estimates have seen the last periods, so they are no start."""
        problem, known = self._problem, len(self.panel.calendar) - periods
        past = Problem(self.model, with_origins(self.panel.with_values(values), known), problem.fixed)
        return self._refit(past, warm=False)

    def _one_step(self, values: np.ndarray, rows: np.ndarray, seed: int, *, periods: int, draws: int) -> Law:
        part = self.take(rows)
        return one_step(part._problem, part._outcome, part._positions(draws, seed), values[rows], periods)

    @property
    def _summarises_on_device(self) -> bool:
        return steered_on_device() and type(self)._forecast is Fit._forecast and isinstance(self.model, Forecasts)

    def _summary(self, horizon: int, level: float, options: dict[str, Any]) -> tuple[pd.DataFrame, pd.Series]:
        """The forecast's table and message."""
        if self._summarises_on_device:
            draw = functools.partial(self._forecast, **_wanted(horizon, **options))
            return summary_on_device(draw, level, self._solution.succeeded, self.model.counts)
        forecast = self.forecast_draws(horizon, **options)
        return forecast.summary(level), forecast.message

    def _future(self, horizon: int, covariates: Any) -> dict[str, np.ndarray]:
        """The covariates that vary, as arrays (series or 1, horizon) from which some series can be taken."""
        ahead = self._extended(horizon, covariates).covariates
        return {name: x[:, -horizon:] for name, x in ahead.items() if x.shape[1] > 1}

    def _extended(self, horizon: int, covariates: Any) -> Panel:
        return self._problem.extend(horizon, covariates).panel

    def _forecast(self, count: int, **wanted: Any) -> Forecast:
        """From `count` draws of the parameters, and not yet `checked`. The keywords are those of `Forecaster`."""
        forecaster = Forecaster(self._problem, self._outcome.grid, self._streams, **wanted)
        if count and forecaster.at_once:  # checking each draw's likelihood would cost more than all the rest
            positions = normal_draws(self._problem, self._solution, self._streams, count, forecaster.seed, keep=True)
        else:
            positions = self._positions(count, forecaster.seed)
        forecaster.draw(self._fitted_rows, positions)
        if count and type(self)._positions is Fit._positions:
            forecaster.redraw_doubtful(self._outcome, count)
        return forecaster.forecast()

    def _moments(self) -> np.ndarray:
        return self._paths(_moments, 2, light=True)

    def _probabilities(self) -> np.ndarray:
        return np.where(self._problem.seen, self._paths(_probabilities, 2), np.nan)

    def _residuals(self, kind: str, seed: int) -> np.ndarray:
        from scipy.special import ndtri

        if kind == "pearson":
            mean, variance = self._moments()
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


def warn_of_failures(fit: Fit, stacklevel: int = 3) -> None:
    if failures := Counter(fit.status[~fit.succeeded]):
        kinds = ", ".join(f"{count:,} {status}" for status, count in failures.most_common())
        message = f"{failures.total():,} of {len(fit):,} series could not be fitted ({kinds})."
        advice = Wording(" Their status and message say why.", "")
        warnings.warn(Message(message, advice), JaxurWarning, stacklevel=stacklevel)
    for doubt in fit._doubts():
        warnings.warn(doubt, JaxurWarning, stacklevel=stacklevel)


def _wanted(
    horizon: int, draws: int = DRAWS, seed: int = 0, covariates: Any = None, parameter_uncertainty: bool = True
) -> dict[str, Any]:
    """The arguments of `Fit._forecast`, from those of `forecast_draws`."""
    horizon, draws = whole_number("horizon", horizon), whole_number("draws", draws)
    count = min(draws, PARAMETER_DRAWS) if parameter_uncertainty else 0
    return {"count": count, "horizon": horizon, "draws": draws, "seed": seed, "covariates": covariates}


def _stored_parts(fit: Fit) -> dict[str, Any]:
    """An optimiser is code, which files never hold. Without it, its limit on the steps has no meaning either."""
    method = fit._method._asdict() if fit._method.optimizer is None and fit._method != Method() else {}
    return {"problem": fit._problem, "outcome": fit._outcome, "streams": fit._streams} | method


def _loaded(problem: Problem, outcome: Outcome, streams: np.ndarray, **method: Any) -> Fit:
    return fit_of(problem, outcome, streams, Method(**method))


announce(Kind("fit", Fit, _stored_parts, _loaded))


def _moments(target: Target, case: Case, position: Array) -> Array:
    return jax.numpy.stack(ask(target.model, HasMoments).moments(target.params(position, case), case.series), axis=-1)


def _probabilities(target: Target, case: Case, position: Array) -> Array:
    return jax.numpy.stack(
        ask(target.model, HasProbabilities).probabilities(target.params(position, case), case.series), axis=-1
    )
