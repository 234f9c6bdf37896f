"""The result of `jaxur.sample`."""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxur.data.wording import listing
from jaxur.engine.running.keys import Stream, key_at, key_data
from jaxur.engine.sampling.diagnostics import bulk_ess, r_hat, tail_ess
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, JaxurWarning, Message, argument, tail_probability, whole_number
from jaxur.inference.problem import Problem
from jaxur.inference.search import edge_mass
from jaxur.inference.target import Case, Target
from jaxur.model import Simulates, ask
from jaxur.plotting.figures import plotted
from jaxur.presentation.sheets.sheet import MOST_SERIES, Sheet
from jaxur.results.arviz import ReportDraws, inference_data
from jaxur.results.batch import Batch
from jaxur.results.forecast import Forecast
from jaxur.results.forecasting import Forecaster, checked
from jaxur.results.tables import tidy
from jaxur.status import Status

HIGHEST_R_HAT, LEAST_ESS = 1.01, 400
_HIGHEST_EDGE_MASS = 1e-3
_MOST_POINTWISE = 2**25
_TOO_MANY_REPORTS = (
    "The log-likelihood and replicates of every report would take gigabytes, and are left out. Export fewer series, "
    "as in posterior[name].to_arviz(), or give pointwise=True."
)
_PROBLEMS = {
    Status.NOT_CONVERGED: Message(
        f"R-hat is above {HIGHEST_R_HAT}, so the chains disagree. Raise ",
        argument("warmup"),
        " and ",
        argument("draws"),
        ".",
    ),
    Status.DIVERGENT: Message(
        f"{Status.DIVERGENT.advice} Raise ", argument("target_accept"), ", or narrow the priors."
    ),
    Status.FEW_EFFECTIVE_DRAWS: Message(
        f"An effective sample size is below {LEAST_ESS}, so quantiles are rough. Raise ", argument("draws"), "."
    ),
    Status.GRID_TOO_NARROW: f"{Status.GRID_TOO_NARROW.advice} Narrow the priors.",
}


@stored("samples", "values diverging leapfrog_steps energy grid status message")
class Samples(NamedTuple):
    """Arrays (series, chain, draw), the values with a last axis of parameters; then three with an entry a series."""

    values: np.ndarray
    diverging: np.ndarray
    leapfrog_steps: np.ndarray
    energy: np.ndarray
    grid: np.ndarray
    status: np.ndarray
    message: np.ndarray

    @classmethod
    def empty(cls, series: int, chains: int, draws: int, size: int) -> "Samples":
        shape = series, chains, draws
        per_draw = np.full((*shape, size), np.nan), np.zeros(shape, bool), np.zeros(shape, int), np.full(shape, np.nan)
        return cls(*per_draw, np.zeros(series, int), *np.full((2, series), "", object))


@stored("posterior", "_problem _samples cut _streams")
class Posterior(Batch):
    """Draws and diagnostics for each series. One that could not be sampled has NaN, and a `status` that says why."""

    def __init__(
        self, problem: Problem, samples: Samples, cut: tuple[str, ...] = (), streams: np.ndarray | None = None
    ) -> None:
        super().__init__(problem, streams)
        self._samples, self.cut = samples, cut

    def take(self, positions: Any) -> "Posterior":
        rows = self._rows(positions)
        return Posterior(
            self._problem.take(rows), Samples(*(x[rows] for x in self._samples)), self.cut, self._streams[rows]
        )

    @property
    def draws(self) -> dict[str, np.ndarray]:
        """For each parameter, an array (series, chain, draw) on the natural scale."""
        return dict(zip(self._problem.names, np.moveaxis(self._samples.values, -1, 0), strict=True))

    @property
    def r_hat(self) -> pd.DataFrame:
        return self._table(self._diagnostics[0])

    @property
    def ess(self) -> pd.DataFrame:
        """Effective sample sizes of the bulk. `summary` also has those of the tails."""
        return self._table(self._diagnostics[1])

    @property
    def divergences(self) -> pd.Series:
        return self._column("divergences", self._samples.diverging.sum(axis=(1, 2)))

    @functools.cached_property
    def status(self) -> pd.Series:
        """ "converged" if every diagnostic passes; else the first that fails, or why the series was not sampled."""
        worst_r_hat, bulk, tail = self._diagnostics[:, :, [name not in self.cut for name in self._problem.names]]
        failing = [
            ~(worst_r_hat <= HIGHEST_R_HAT).all(axis=1),
            self._samples.diverging.any(axis=(1, 2)),
            ~(np.minimum(bulk, tail) >= LEAST_ESS).all(axis=1),
            self._edge_mass() > _HIGHEST_EDGE_MASS,
        ]
        judged = np.select(failing, list(_PROBLEMS), Status.CONVERGED)
        return self._column("status", np.where(self._samples.status == "", judged, self._samples.status).astype(str))

    @property
    def message(self) -> pd.Series:
        messages = [
            _PROBLEMS.get(status, given) for status, given in zip(self.status, self._samples.message, strict=True)
        ]
        return self._column("message", np.array(messages))

    def warnings(self) -> list[str]:
        flagged = pd.DataFrame({"status": self.status, "message": self.message}).query("status != 'converged'")
        return [
            f"{len(rows):,} of {len(self):,} series ({listing(rows.index)}): {message}"
            for message, rows in flagged.groupby("message")
        ]

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """series, parameter, mean, sd, median, lower, upper, r_hat, ess_bulk, ess_tail, divergences, status."""
        values, tail = self._samples.values, tail_probability(level)
        median, lower, upper = np.quantile(values, [0.5, tail, 1 - tail], axis=(1, 2))
        return tidy(
            {"series": self.panel.names, "parameter": self._problem.names},
            mean=values.mean(axis=(1, 2)),
            sd=values.std(axis=(1, 2)),
            median=median,
            lower=lower,
            upper=upper,
            **dict(zip(("r_hat", "ess_bulk", "ess_tail"), self._diagnostics, strict=True)),
            divergences=self.divergences.to_numpy()[:, None],
            status=self.status.to_numpy()[:, None],
        )

    def derived(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """The median and credible band of a quantity such as "r_eff": series, time, estimate, lower, upper."""
        self._require_derived(name)
        tail, positions = tail_probability(level), self._positions(2000)
        bands = np.full((len(self), len(self.panel.calendar), 3), np.nan)
        for rows in self._problem.blocks(self._sampled_rows, positions.shape[1]):
            paths = self._problem.evaluate(_derived, rows, self._samples.grid, positions, static=(name,), width=64)
            quantiles = np.moveaxis(np.quantile(paths, [0.5, tail, 1 - tail], axis=1), 0, -1)
            bands[rows] = self._problem.on_calendar(quantiles, rows)
        return self._over_time(estimate=bands[..., 0], lower=bands[..., 1], upper=bands[..., 2])

    def forecast_draws(
        self, horizon: int, *, draws: int = 1000, seed: int = 0, covariates: Mapping[str, Any] | None = None
    ) -> Forecast:
        """Draw the `horizon` periods after the panel's last from the posterior predictive law."""
        horizon, draws = whole_number("horizon", horizon), whole_number("draws", draws)
        wanted: dict[str, Any] = {"horizon": horizon, "draws": draws, "seed": seed, "covariates": covariates}
        forecaster = Forecaster(self._problem, self._samples.grid, self._streams, **wanted)
        forecaster.draw(self._sampled_rows, self._positions(min(draws, 250)))
        return checked(forecaster.forecast(), forecaster.drawn, self.model.counts)

    def to_arviz(self, *, pointwise: bool | None = None, seed: int = 0) -> Any:
        """The draws for ArviZ, with the dimensions chain, draw and series. Needs `jaxur[arviz]`.

        `pointwise` adds the variable "reported" along the dimension "observation": the data, a replicate for each
        draw, and each report's log-likelihood given the earlier ones. By default they are added unless they are huge.
        """
        if pointwise is None:
            pointwise = self._samples.energy.size * len(self.panel.calendar) <= _MOST_POINTWISE
            if not pointwise:
                warnings.warn(_TOO_MANY_REPORTS, JaxurWarning, stacklevel=2)
        samples, rows = self._samples, self._sampled_rows
        own = {"diverging": samples.diverging, "n_steps": samples.leapfrog_steps, "energy": samples.energy}
        energy = self._joint_energy
        # ArviZ's diagnostics are for one sampler. That of all series at once would add their energies up.
        joint = {
            "diverging": samples.diverging.any(axis=0),
            "n_steps": samples.leapfrog_steps.max(axis=0),
            "energy": energy - energy.mean(axis=1, keepdims=True) if self.cut else energy,
        }
        statistics = joint | {f"{name}_by_series": values for name, values in own.items()}
        reports = self._report_draws(seed) if pointwise and rows.size else None
        return inference_data(self.panel, self.draws, statistics, reports, self.cut)

    @plotted
    def plot(self, kind: str = "trace", level: float = 0.95) -> Sheet:
        """`kind` is "trace" (of the first series), "estimates", or a derived quantity such as "r_eff"."""
        from jaxur.plotting.fit import plot_intervals
        from jaxur.plotting.posterior import plot_traces
        from jaxur.plotting.series import plot_derived

        if not self._sampled_rows.size:
            raise InputError(f"There is nothing to plot, since no series was sampled: {self.message.iloc[0]}")
        sampled = self.take(self._sampled_rows)
        match kind:
            case "estimates":
                return plot_intervals(sampled.summary(level).rename(columns={"median": "estimate"}), level)
            case "trace":
                return plot_traces(sampled.panel.names[0], {name: draws[0] for name, draws in sampled.draws.items()})
        return plot_derived(sampled.panel.names, sampled.take(slice(MOST_SERIES)).derived(kind, level), kind, level)

    def _glance(self) -> pd.DataFrame:
        return self.summary().set_index(["series", "parameter"])

    @property
    def _sampled_rows(self) -> np.ndarray:
        return np.flatnonzero(self._samples.status == "")

    @property
    def _joint_energy(self) -> np.ndarray:
        return self._samples.energy[self._sampled_rows].sum(axis=0)

    def _report_draws(self, seed: int) -> ReportDraws:
        count, problem = self._samples.energy[0].size, self._problem
        found = np.full((len(self), len(self.panel.calendar), 2, count), np.nan)
        arguments = self._positions(count), key_data(seed, Stream.REPLICATES), self._streams
        for rows in problem.blocks(self._sampled_rows, 2 * count):
            found[rows] = problem.on_calendar(
                problem.evaluate(_reports, rows, self._samples.grid, *arguments, width=count), rows
            )
        return ReportDraws(np.arange(count), *found.transpose(2, 0, 3, 1))

    @functools.cached_property
    def _diagnostics(self) -> np.ndarray:
        found = np.full((3, len(self), len(self._problem.free)), np.nan)
        updated = np.flatnonzero([name not in self.cut for name in self._problem.names])
        for row in self._sampled_rows:
            draws = self._samples.values[row][..., updated]
            if self.cut:
                # The chains differ on purpose, so each is measured against its own mean and spread.
                draws = (draws - draws.mean(axis=1, keepdims=True)) / (draws.std(axis=1, keepdims=True) + 1e-300)
            with np.errstate(invalid="ignore", divide="ignore"):
                found[:, row, updated] = r_hat(draws), bulk_ess(draws), tail_ess(draws)
        return found

    def _positions(self, count: int) -> np.ndarray:
        """At most `count` draws, evenly thinned, in the coordinates of the kernels."""
        values = self._samples.values.reshape(len(self), -1, len(self._problem.free))
        thinned = values[:, np.linspace(0, values.shape[1] - 1, min(count, values.shape[1])).astype(int)]
        basis = np.concatenate([self._problem.cases(rows).basis for rows in self._problem.blocks(np.arange(len(self)))])
        return self._problem.position(thinned, basis)

    def _edge_mass(self) -> np.ndarray:
        mass, rows = np.zeros(len(self)), np.intersect1d(self._sampled_rows, np.flatnonzero(self._samples.grid))
        if rows.size:
            mass[rows] = self._problem.evaluate(_mean_edge_mass, rows, self._samples.grid, self._positions(50), width=8)
        return mass

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values, self.panel.names, pd.Index(self._problem.names, name="parameter"))


def _derived(target: Target, name: str, case: Case, positions: Array) -> Array:
    return jax.vmap(lambda x: jnp.atleast_1d(target.derived(x, case)[name]))(positions)


def _reports(target: Target, case: Case, positions: Array, seed: Array, stream: Array) -> Float[Array, "time 2 draw"]:
    def one(draw: tuple[Array, Array]) -> Array:
        position, key = draw
        replicate = ask(target.model, Simulates).simulate(key, target.params(position, case), case.series).reported
        return jnp.stack([target.log_densities(target.predict(position, case), case), replicate])

    keys = jax.random.split(key_at(seed, stream), len(positions))
    return jax.lax.map(one, (positions, keys), batch_size=math.gcd(len(positions), target.hints.chunk_size(128))).T


def _mean_edge_mass(target: Target, case: Case, positions: Array) -> Array:
    return jax.lax.map(lambda position: edge_mass(target, case, position), positions).mean()
