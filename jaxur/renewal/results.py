"""The result of fitting a `Renewal` model."""

import dataclasses
import functools
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data import Panel
from jaxur.data.origins import with_origins
from jaxur.data.wording import suggestion
from jaxur.engine.running.chunks import take
from jaxur.errors import InputError, tail_probability, whole_number
from jaxur.inference.newer_data import continued
from jaxur.inference.problem import Problem
from jaxur.inference.search import search
from jaxur.model import Capability, ask
from jaxur.numerics.quantiles import count_cdf
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.renewal import evidence, forecasting, gathering
from jaxur.renewal.description import Description, Level
from jaxur.renewal.fitting import tuning
from jaxur.renewal.kernels.blocks import path_names
from jaxur.results.estimates import Errors
from jaxur.results.fit import Fit, _wanted, fit_of
from jaxur.results.forecast import Forecast
from jaxur.results.forecasting import checked
from jaxur.results.one_step import CountLaw, Law

_ONE_STEP_DRAWS = 1000


class Described(Capability):
    """What these results need of the model."""

    description: Description


class RenewalFit(Fit):
    """R and infections are dated by infection. A stream's share stands at the date of the reports that it multiplies.

    Where a method takes a `stream`, the default is the first of the finest streams, whose counts `panel` holds.
    """

    _no_replicates = (
        "A Renewal fit has no bootstrap: its estimates do not hold the path of R, so new series would be other "
        "epidemics. Its intervals already include the paths' uncertainty, and jaxur.sample checks them."
    )

    @property
    def is_relative(self) -> bool:
        """Whether nothing fixes the number of infections."""
        return self._level == "relative"

    def infections(self, level: float = 0.95) -> pd.DataFrame:
        """series, time, median, lower, upper.

        If nothing fixes their level, they are in units of the first stream, and a column `scale` says "relative".
        """
        return self._labelled(self._table_of("infections", level))

    def reporting(self, stream: str | None = None, level: float = 0.95) -> pd.DataFrame:
        """The share of infections that a stream counts, without its weekdays: series, time, median, lower, upper.

        If nothing fixes the level, only its changes have a meaning, and a column `scale` says "relative".
        """
        return self._labelled(self._table_of(f"{self._stream(stream)}.reporting", level))

    def ever_infected(self, level: float = 0.95) -> pd.DataFrame:
        """The share of the population that has been infected: series, time, median, lower, upper."""
        if self.description.population is None:
            raise InputError("The share ever infected needs a model with population=.")
        return self._table_of("ever_infected", level)

    def severity(self, outcome: str, among: str, level: float = 0.95, *, overall: bool = False) -> pd.DataFrame:
        """The ratio of two streams, such as deaths to cases, among those infected in the same period.

        The columns are series, time, median, lower, upper. The `overall` ratio has no time, and where a share drifts
        its interval errs on the wide side.
        """
        names = self._stream(outcome), self._stream(among)
        if outcome == among:
            raise InputError(f"Severity is the ratio of two streams, but both are {outcome!r}.")
        pair = "/".join(sorted(names, key=list(self.description.streams).index))
        shares = [self._path(f"{name}.reporting")[0] for name in names]
        centre, sd = evidence.ratio(self.description, self.panel, names, shares, self._path(pair)[1])
        if not overall:
            return self._over_time(**_interval(centre, sd, level))
        weights = np.exp(self._path("infections")[0] + shares[1])
        weights = np.where(np.isnan(centre), 0.0, weights)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean, sd = (np.nansum(weights * x, axis=1) / weights.sum(axis=1) for x in (np.exp(centre), sd))
            return pd.DataFrame({"series": self.panel.names, **_interval(np.log(mean), sd, level)})

    def growth(self, level: float = 0.95) -> pd.DataFrame:
        """`reproduction_number`, with p_above_1, growth_rate, and the doubling_time or halving_time in periods.

        `mostly_prior` marks the periods of whose infections under half can have been reported yet.
        """
        return evidence.growth_table(self.description, self.panel, self.reproduction_number(level), level)

    def determined(self) -> pd.DataFrame:
        """What each quantity rests on: quantity, source ("data", "given", "prior" or "nothing"), reason."""
        return evidence.sources(self.description, self._problem.fixed)

    def disagreements(self) -> pd.DataFrame:
        """Where the fit cannot follow one stream beside the others: series, stream, first, last, ratio, z.

        `ratio` is that of the stream's counts to their fitted means between those dates.
        """
        streams = self.description.streams
        return evidence.disagreements(self.panel, {name: self._counts_and_law(name) for name in streams})

    def fitted(self, stream: str | None = None) -> pd.DataFrame:
        """Each report's mean and standard deviation, given all reports: series, time, reported, fitted, sd."""
        counts, mean, psi = self._counts_and_law(stream)
        return self._over_time(reported=counts, fitted=mean, sd=np.sqrt(mean + psi * mean**2))

    def reconstruct(self, level: float = 0.95) -> pd.DataFrame:
        """The infections beside the reports: series, time, reported, mean, median, lower, upper."""
        centre, sd = self._path("infections")
        band = dict(zip(("median", "lower", "upper"), self._band("infections", level), strict=True))
        mean = np.minimum(np.exp(centre + sd**2 / 2), self._ceiling("infections"))
        return self._labelled(self._over_time(reported=self.panel.values, mean=mean, **band))

    def forecast_draws(self, horizon: int, *, stream: str | None = None, **options: Any) -> Forecast:
        """Draw the `horizon` periods after the panel's last. `true` holds infections, and the options are `Fit`'s.

        A weekly stream beside a daily one is forecast for the weeks that end in those days.
        """
        wanted = _wanted(horizon, **options)
        return checked(self._forecast(**wanted, stream=stream), self._solution.succeeded)

    def forecast(self, horizon: int, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """The `summary` of `forecast_draws`, which takes the other options."""
        horizon = whole_number("horizon", horizon)
        whole = forecasting.extended(self.description, self.panel, horizon, options.get("covariates")).covariates
        future = {name: path[:, -horizon:] for name, path in whole.items() if path.shape[1] > 1}
        return super().forecast(horizon, level, **options | {"covariates": future})

    @plotted
    def plot(self, kind: str = "epidemic", level: float = 0.95, **options: Any) -> Sheet:
        """ "epidemic" shows infections, R and the shares that drift. The other kinds are those of any fit."""
        if kind != "epidemic" or not self.succeeded.any():
            return sheet_of(super().plot)(kind, level, **options)
        from jaxur.renewal.plots import MOST_SERIES, plot_epidemic

        shown = self.take(self._fitted_rows[:MOST_SERIES])
        shares = {name: shown.reporting(name, level) for name in self.description.drifting}
        return plot_epidemic(shown.infections(level), shown.growth(level), shares, level, len(self._fitted_rows))

    def _doubts(self) -> list[str]:
        streams, found = self.description.streams, [evidence.GUESSED_LEVEL] * (self._level == "population")
        if len(streams) > 1 and len(table := self.disagreements()):
            found.append(evidence.contradiction(self.panel, table))
        for name in streams if not self.is_relative else ():
            if (above_one := self._band(f"{name}.reporting", 0.95)[1] > 1.001).any():
                found.append(evidence.too_large(self.panel, name, above_one))
        return found

    def _newer(self, data: Any, covariates: Any) -> Problem:
        model, fixed = self.description, self._problem.fixed
        newer = continued(self.panel, gathering.gathered(model, data).with_covariates(covariates))
        by_name = {
            name: pd.Series(x, self.panel.names.rename("series")) if len(x) > 1 else x[0] for name, x in fixed.items()
        }
        return Problem.bind(self.model, gathering.carried_over(model, self.panel, newer), by_name)

    @property
    def description(self) -> Description:
        return ask(self.model, Described).description

    @property
    def _level(self) -> Level:
        return self.description.level(self._problem.fixed)

    @functools.cached_property
    def _natural(self) -> np.ndarray:
        natural = self._problem.natural(self._solution.position, self._outcome.basis)
        return np.where(self._solution.succeeded[:, None] & ~self._undetermined, natural, np.nan)

    @functools.cached_property
    def _undetermined(self) -> np.ndarray:
        of_level = [name == "initial" or name.endswith(".reporting") for name in self._problem.names]
        return np.tile(np.array(of_level) & (self.is_relative), (len(self), 1))

    def _headline(self) -> str:
        return super()._headline() + ". Infections and shares are relative" * (self.is_relative)

    def _stream(self, name: str | None) -> str:
        if name is not None and name not in self.description.streams:
            raise InputError(f"The model has no stream {name!r}. {suggestion(name, self.description.streams)}")
        return gathering.main_stream(self.description, self.panel) if name is None else name

    def _derived_shapes(self) -> dict[str, Any]:
        names = path_names(self.description.names.streams, self.description.population is not None)
        return dict.fromkeys(names, np.empty(len(self.panel.calendar)))

    def _path(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation (series, period) of its logarithm."""
        self._require_derived(name)
        column, fitted = self.derived_names().index(name), self._solution.succeeded[:, None]
        centre, variance = (
            np.where(fitted, self._outcome.latent[x][..., column], np.nan) for x in ("centre", "variance")
        )
        if name == "infections":  # The fit has the Poisson noise of whole blocks, and not that among their periods.
            shapes = self._problem.series.known
            within = 1 - shapes["period"].shape[1] / shapes["fractions"].shape[1]
            variance = variance + np.log1p(self._noise * within * np.exp(-np.maximum(centre, -30)))
        return centre, np.sqrt(np.maximum(variance, 0))

    @property
    def _noise(self) -> float:
        return tuning.ASSUMED_SHARE if self.is_relative else 1.0

    def _ceiling(self, name: str) -> np.ndarray | float:
        if name == "infections" and self.description.population is not None:
            return self.panel.covariates["population"][:, :1]
        if name.endswith(".reporting") and not self.is_relative:  # an estimate above 1 stands, and gets a warning
            return np.where((np.exp(self._path(name)[0]) > 1.001).any(axis=1, keepdims=True), np.inf, 1.0)
        return 1.0 if name == "ever_infected" else np.inf

    def _band(self, name: str, level: float) -> np.ndarray:
        return np.minimum(list(_interval(*self._path(name), level).values()), self._ceiling(name))

    def _table_of(self, name: str, level: float) -> pd.DataFrame:
        return self.derived(name, level).rename(columns={"estimate": "median"})

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(scale="relative") if self.is_relative else table

    def _counts_and_law(self, stream: str | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The complete counts, their means and ψ."""
        name = self._stream(stream)
        psi = self._outcome.latent["psi"][:, self.description.names.streams.index(name), None]
        mean = np.exp(self._path(f"{name}.mean")[0]) / np.nan_to_num(
            self.panel.covariates.get(f"{name}.share_in", 1), nan=1
        )
        return gathering.counts_of(self.description, self.panel, name), mean, psi

    def _moments(self) -> np.ndarray:
        _, mean, psi = self._counts_and_law(None)
        return np.array([mean, mean + psi * mean**2])

    def _probabilities(self) -> np.ndarray:
        counts = self.panel.values
        return np.where(np.isnan(counts), np.nan, [count_cdf(counts - less, *self._moments()) for less in (1, 0)])

    def _covariance(self, errors: Errors) -> np.ndarray:
        if errors == "sandwich":
            raise InputError("A Renewal model has no sandwich standard errors, since its infections tie all periods.")
        return super()._covariance(errors)

    def _extended(self, horizon: int, covariates: Any) -> Panel:
        return forecasting.extended(self.description, self.panel, horizon, covariates)

    def _forecast(self, count: int, **wanted: Any) -> Forecast:
        model, name, horizon = self.description, self._stream(wanted.pop("stream", None)), wanted["horizon"]
        future = self._extended(horizon, wanted.pop("covariates"))
        known = self._outcome.latent, self._fitted_rows, self._streams
        paths = forecasting.draw_forecasts(
            model, future, *known, stream=name, noise=self._noise, spread=float(count > 0), **wanted
        )
        past = self.panel.with_values(gathering.counts_of(model, self.panel, name))
        forecast = Forecast(paths[0], paths[1], future.times[-horizon:], past)
        if (summed := gathering.days_summed(past, name) // gathering.days_in(past.calendar)) == 1:
            return forecast
        ends = forecasting.whole_periods(past.values, past, summed, horizon)
        return dataclasses.replace(
            forecast, reported=paths[0][..., ends], true=paths[1][..., ends], times=forecast.times[ends]
        )

    def _one_step(self, values: np.ndarray, rows: np.ndarray, seed: int, *, periods: int, draws: int) -> Law:
        """There is no filter, so each period gets a fit to those before it, at these scales.

        For a whole series, which would cost too much, the law is that given all reports.
        """
        copies, length = np.repeat(rows, periods), len(self.panel.calendar)
        if periods == length:
            return CountLaw(*self._moments()[:, None, rows])
        known = np.tile(np.arange(length - periods, length), len(rows))
        pasts = with_origins(self.panel.with_values(values).take(copies), known)
        scales = self.estimates.filter(like=".walk_sd").fillna(tuning.SMOOTH.sd)
        held = self._problem.fixed | {str(name): column.to_numpy() for name, column in scales.items()}
        problem = Problem(self.model, pasts, take(held, copies))
        fit = fit_of(problem, search(problem, lambda _: None))
        future = {name: x[:, -1:] for name, x in pasts.covariates.items() if x.shape[1] > 1}
        reported = fit._forecast(1, horizon=1, draws=_ONE_STEP_DRAWS, seed=seed, covariates=future).reported
        return CountLaw(*(x.reshape(1, len(rows), periods) for x in (reported.mean(axis=0), reported.var(axis=0))))


def _interval(centre: np.ndarray, sd: np.ndarray, level: float) -> dict[str, np.ndarray]:
    z = -NormalDist().inv_cdf(tail_probability(level))
    with np.errstate(over="ignore"):
        return {"median": np.exp(centre), "lower": np.exp(centre - z * sd), "upper": np.exp(centre + z * sd)}
