"""The endemic-epidemic model with under-reporting."""

import copy
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.data import Calendar, Panel
from jaxur.data.predictor import Predictor, prepare_series
from jaxur.endemic.drift import Steady, drift_of
from jaxur.endemic.filters import Filters
from jaxur.endemic.fitting.walk_likelihood import log_marginal
from jaxur.endemic.kernels import filtering, renewal, renewal_simulation, skewness
from jaxur.endemic.kernels.filtering import Prediction, Rates
from jaxur.endemic.kernels.forecasting import draw_paths
from jaxur.endemic.kernels.recursion import MomentRecursion
from jaxur.endemic.kernels.renewal import Laws, Process
from jaxur.endemic.kernels.simulation import simulate
from jaxur.endemic.kernels.skewness import Skewed
from jaxur.endemic.kernels.smoothing import Moments, filter_hidden
from jaxur.endemic.kernels.walks import Walks
from jaxur.endemic.spread import Geometric, Renewing, Spread, unreported_periods
from jaxur.engine.running.progress import Advance
from jaxur.errors import InputError, option
from jaxur.inference.patterns import refuse_above_one, require_at_most_one, require_given_at_most_one
from jaxur.inference.problem import Problem
from jaxur.inference.reporting import Reporting
from jaxur.inference.search import Method, Outcome, Search
from jaxur.inference.serial_interval import SerialInterval
from jaxur.model import (
    Binds,
    Derives,
    Forecasts,
    ForecastsAtOnce,
    HasInputs,
    HasLatents,
    HasMoments,
    Input,
    Model,
    Parameter,
    Params,
    Paths,
    SearchHints,
    Series,
)
from jaxur.numerics import sample_gamma
from jaxur.numerics.inversion import seeds_of

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_FOR_ANY_MODEL = None, "conditional"


class EndemicEpidemic(
    Model, Filters, HasInputs, Binds, HasLatents, SearchHints, Derives, HasMoments, Forecasts, ForecastsAtOnce
):
    """True counts X_t ~ NB(λ_t, ψ) with λ_t = ν_t + φ_t X_{t-1} + κ λ_{t-1}, each reported with probability π.

    `reporting` is π: one value, one a series (by position or name), a path, or a table of both. `endemic` and
    `epidemic` are the formulas of log ν and log φ. Without `feedback` κ is 0, and with `family="poisson"` ψ is 0.
    Each report sums `steps_per_report` steps of the model, for a serial interval shorter than the reporting period.

    With a `serial_interval` w, λ_t = ν_t + φ_t Σ w_d X_{t-d}, so φ is R and κ is 0. Give weights for the lags 1, 2 and
    so on, `{"mean": 5, "sd": 2}` in steps, the same with a unit as in "5d", or "poisson" or "geometric" to estimate
    it. Either formula may hold `walk(t)`.

    `reporting_pattern` is a formula whose estimated effects multiply π and keep its mean. `approximation`
    is "moments", "conditional" or "skewed"; left out, it is the first wherever the model allows. `jaxur.sample` sets
    `knots`, the number of each walk's knots, for which it samples as many parameters.
    """

    name: ClassVar[str] = "endemic"
    added_arguments: ClassVar[tuple[str, ...]] = ("approximation", "serial_interval", "reporting_pattern", "knots")

    reporting: Any
    endemic: str = eqx.field(static=True)
    epidemic: str = eqx.field(static=True)
    feedback: bool = eqx.field(static=True)
    family: str = eqx.field(static=True)
    steps_per_report: int = eqx.field(static=True)
    approximation: str | None = eqx.field(static=True)
    interval: SerialInterval | None = eqx.field(static=True)
    reporting_pattern: str | None = eqx.field(static=True)
    knots: int = eqx.field(static=True)

    def __init__(
        self,
        reporting: Any = None,
        endemic: str = "~ 1",
        epidemic: str = "~ 1",
        feedback: bool = True,
        family: Literal["negbin", "poisson"] = "negbin",
        *,
        steps_per_report: int = 1,
        approximation: Literal["moments", "conditional", "skewed"] | None = None,
        serial_interval: Any = None,
        reporting_pattern: str | None = None,
        knots: int = 0,
    ) -> None:
        if family not in ("negbin", "poisson"):
            raise InputError(f"family is {family!r}; it must be 'negbin' or 'poisson'.")
        if steps_per_report not in range(1, 32):
            raise InputError(f"steps_per_report is {steps_per_report!r}; it must be a whole number from 1 to 31.")
        if approximation not in (None, "moments", "conditional", "skewed"):
            raise InputError(f"approximation is {approximation!r}; it must be 'moments', 'conditional' or 'skewed'.")
        self.reporting, self.reporting_pattern = Reporting.of(reporting, reporting_pattern).value, reporting_pattern
        self.interval = None if serial_interval is None else SerialInterval.of(serial_interval)
        self.endemic, self.epidemic, self.family = endemic, epidemic, family
        self.feedback, self.steps_per_report = bool(feedback) and not self.interval, int(steps_per_report)
        self.approximation, self.knots = approximation, int(knots)
        self.parameters()
        if approximation not in _FOR_ANY_MODEL and (self.interval or self.walks):
            raise InputError(
                "A serial interval and walk(t) need the conditional filter. Leave out ", option("approximation"), "."
            )
        if approximation == "skewed" and steps_per_report > 1:
            raise InputError("The skewed filter needs one step a report. Leave out ", option("approximation"), ".")
        if reporting_pattern is not None and reporting is not None and (np.asarray(self.reporting) == 1).all():
            require_at_most_one(np.inf)

    @property
    def serial_interval(self) -> Any:
        """The weights of the lags, which sum to 1, or the law that is estimated."""
        return self.interval.argument if self.interval else None

    @property
    def _spread(self) -> Spread:
        return Renewing(self.steps_per_report, self.interval) if self.interval else Geometric(self.steps_per_report)

    @property
    def _drift(self) -> Steady:
        return drift_of(self, self._nu, self._phi, self.knots)

    @property
    def walks(self) -> Walks | None:
        return Walks.of((self._nu, self._phi), self._spread.reach)

    @property
    def drifts(self) -> bool:
        return bool(self.walks)

    @property
    def conditional(self) -> bool:
        """Whether every series gets the conditional filter."""
        return bool(self.approximation in ("conditional", "skewed") or self.interval or self.walks)

    @property
    def fit_type(self) -> type:
        return self._drift.fit_type

    @property
    def _pi(self) -> Reporting:
        return Reporting(self.reporting, self.reporting_pattern)

    @property
    def _nu(self) -> Predictor:
        return Predictor("endemic", self.endemic, Parameter("nu", 0), "log", walks=True)

    @property
    def _phi(self) -> Predictor:
        return Predictor("epidemic", self.epidemic, Parameter("phi", 0, unit=1), "log", walks=True, compounds=True)

    def parameters(self) -> tuple[Parameter, ...]:
        kappa = (Parameter("kappa", 0, 1, unit=1),) if self.feedback else ()
        psi = (Parameter("psi", 0),) if self.family == "negbin" else ()
        rates = *self._nu.parameters(), *self._phi.parameters(), *kappa, *psi
        parts = *self._spread.parameters(), *self._pi.parameters(), *self._drift.parameters()
        return *rates, Parameter("lambda1", 0), *parts

    def inputs(self) -> tuple[Input, ...]:
        return (self._pi.input(),)

    def check(self, params: dict[str, np.ndarray]) -> None:
        require_given_at_most_one(self, params)

    def admits(self, params: Params, series: Series) -> Array | bool:
        return self.reporting_pattern is None or (self._pi.probability(params, series) <= 1).all()

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        self._spread.require_room(len(panel.calendar) - horizon)
        summed = self.approximation in _FOR_ANY_MODEL and panel.unreported is not None and panel.unreported.any()
        known = {"unreported": np.asarray(panel.unreported, np.float32)} if summed else {}
        return self._pi.prepare(prepare_series(panel, horizon, (self._nu, self._phi), **known), panel, horizon)

    def on_calendar(self, calendar: Calendar) -> Self:
        if not self.interval:
            return self
        placed = copy.copy(self)
        for name, value in zip(
            ("interval", "steps_per_report"), self.interval.on_calendar(calendar, self.steps_per_report), strict=True
        ):
            object.__setattr__(placed, name, value)
        return placed

    def for_sampling(self, length: int) -> Self:
        if not self.walks:
            return self
        sized = copy.copy(self)
        object.__setattr__(sized, "knots", self.walks.walk.size(length))
        return sized

    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return self._drift.starts(batch) | self._spread.starts()

    @property
    def rare_input(self) -> str | None:
        return None if self.conditional else "unreported"

    @property
    def starts_in_jax(self) -> bool:
        return type(self) is EndemicEpidemic

    def search_block(
        self, search: Search, problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance
    ) -> Outcome:
        outcome = self._drift.search(search)(problem, start, method, advance)
        if self.reporting_pattern is not None:
            solution = outcome.solution
            estimates = np.where(solution.succeeded[:, None], problem.natural(solution.position, outcome.basis), np.nan)
            refuse_above_one(problem, estimates, solution.status, outcome.message)
        return outcome

    @property
    def sure_starts(self) -> int:
        return 3 if len(self._nu.parameters()) > 1 and len(self._phi.parameters()) > 1 else 1

    @property
    def scores_in_float32(self) -> bool:
        # A formula's curve can span more orders of magnitude than float32 holds.
        return self._nu.formula.constant and self._phi.formula.constant and not self.conditional

    def doubts(self, on_edge: dict[str, np.ndarray]) -> np.ndarray:
        # λ₁ and ψ at 0 say nothing about other maxima.
        return super().doubts({name: edge & (name not in ("lambda1", "psi")) for name, edge in on_edge.items()})

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        from numpyro import distributions as dist

        level = (jnp.nanmean(series.values) + 0.1) / jnp.mean(series.known["reporting"]) / self.steps_per_report
        return {
            **self._pi.priors(),
            **self._spread.priors(),
            **self._nu.priors(dist.LogNormal(jnp.log(level / 3), 2.0), level / 3, series),
            **self._phi.priors(dist.HalfNormal(1.0), 0.4, series),
            "kappa": dist.Beta(1.0, 2.0),
            "psi": dist.HalfCauchy(0.5),
            "lambda1": dist.Exponential(0.5 / level),
            **self._drift.priors(series),
        }

    def latent_log_prior(self, params: Params) -> Array | float:
        return self._drift.log_prior(params)

    def scale_floor(self, params: Params) -> Array | float:
        return self._spread.scale_floor(params["epidemic.walk_sd"]) if self._phi.formula.walk else 0.0

    def rates(self, params: Params, series: Series, capped: bool = True) -> Rates:
        """The likelihood lets a pattern take π past 1, so that a search can show that the data ask for it."""
        params, zero = self._drift.with_paths(params, series), jnp.zeros((), series.values.dtype)
        reporting = self._pi.probability(params, series)
        return Rates.per_step(
            len(series.values),
            self.steps_per_report,
            nu=self._nu.value(params, series),
            phi=self._phi.value(params, series),
            kappa=params["kappa"] if self.feedback else zero,
            psi=params["psi"] if self.family == "negbin" else zero,
            reporting=jnp.minimum(reporting, 1.0) if capped and self.reporting_pattern else reporting,
        )

    def process(self, params: Params, series: Series, capped: bool = True) -> Process:
        return self._spread.process(self.rates(params, series, capped), params, series)

    def laws(self, params: Params, series: Series, fixed_gains: bool = False) -> Laws:
        """Moment matching cannot sum periods, so a series with unreported ones always gets the conditional filter."""
        if self.conditional:
            return renewal.predict(self.process(params, series, capped=False), fixed_gains)
        rates = self.rates(params, series, capped=False)
        matched = filtering.predict(series.values, rates, params["lambda1"], self.steps_per_report)
        if (unreported := unreported_periods(series)) is None:
            return Laws(matched, matched)
        summed = renewal.predict(self.process(params, series, capped=False))
        return jax.tree.map(lambda x, y: jnp.where(unreported.any(), x, y), summed, Laws(matched, matched))

    def predict(self, params: Params, series: Series) -> Prediction | Skewed:
        if self.approximation == "skewed":
            return skewness.predict(self.process(params, series, capped=False))
        return self.laws(params, series).report

    def recursion(self, series: Series) -> MomentRecursion | None:
        """A subclass may have changed the likelihood, and a pattern's mean is not known period by period."""
        plain = type(self) is EndemicEpidemic and not self.conditional and self.reporting_pattern is None
        return (
            MomentRecursion(self.rates, self.steps_per_report) if plain and "unreported" not in series.known else None
        )

    def log_densities(self, prediction: Prediction | Skewed, series: Series) -> Array:
        if isinstance(prediction, Skewed):
            return skewness.log_densities(series.values, prediction)
        return filtering.log_densities(renewal.gathered(series.values, unreported_periods(series)), prediction)

    def log_likelihood(self, params: Params, series: Series) -> Array:
        """Walks that are not among the `params` are integrated out."""
        if self._drift.lacks_walks(params):
            return log_marginal(self.structure(), params, series)
        return super().log_likelihood(params, series)

    def information(self, prediction: Prediction | Skewed, series: Series) -> Prediction | Skewed:
        """The information on ψ is an infinite sum. This form is right for small ψ and for small means."""
        mean, psi = prediction.mean, prediction.psi
        seen, spread = ~jnp.isnan(renewal.gathered(series.values, unreported_periods(series))), 1 + psi * mean
        on_psi = 0.5 * (mean / spread) ** 2 * (1 + mean) / (1 + mean + psi)
        found = jnp.where(seen, 1 / (mean * spread), 0.0), jnp.where(seen, on_psi, 0.0)
        return Skewed(*found, jnp.zeros_like(mean)) if isinstance(prediction, Skewed) else Prediction(*found)

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        key, params = self._drift.drawn(key, params, series)
        return self._spread.simulate(key, self.rates(params, series), params, series)

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        params = self._drift.with_paths(params, series)
        phi = self._phi.value(params, series)
        fading = 1 - params.get("kappa", 0.0)  # At 0 a case stays infectious for ever, and R has no value.
        return {
            "nu": self._nu.value(params, series),
            "phi": phi,
            "r_eff": jnp.where(fading > 1e-6, phi / fading, jnp.nan),
            **({"reporting": self._pi.probability(params, series)} if self.reporting_pattern else {}),
        }

    def moments(self, params: Params, series: Series) -> tuple[Array, Array]:
        mean, psi = self.laws(params, series).period
        return mean, mean * (1 + psi * mean)

    def unreported(self, params: Params, series: Series) -> Moments:
        return self._spread.unreported(self.rates(params, series), params, series)

    def forecast(self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int) -> Paths:
        if self.conditional or unreported_periods(series) is not None:
            params = self._drift.with_paths(params, series)
            memory = renewal.memory_before(self.process(params, series), origin)
            *seeds, walk_seed = seeds_of(key, 3)
            ahead = self._drift.continued(walk_seed, params, origin, horizon)
            return renewal_simulation.forecast(seeds, self.process(ahead, series), memory, origin, horizon)
        (start_key, path_key), rates = jax.random.split(key), self.rates(params, series)
        filtered = filter_hidden(series.values, rates, params["lambda1"], self.steps_per_report)
        mean, variance = (moment[origin - 1] for moment in filtered.following)
        ahead = {name: jax.lax.dynamic_slice_in_dim(path, origin, horizon) for name, path in rates.paths().items()}
        first = mean * sample_gamma(start_key, variance / mean**2)
        return simulate(path_key, rates._replace(**ahead), first, horizon, self.steps_per_report)

    def growth(self, params: Params, series: Series) -> Array:
        return self._phi.value(params, series) + params.get("kappa", 0.0)

    def has_forecasts(self, series: Series) -> bool:
        plain = not (self.interval or self.walks or self.reporting_pattern or "unreported" in series.known)
        return plain and type(self).forecast is EndemicEpidemic.forecast

    def forecasts(
        self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int, each: int
    ) -> Paths:
        return draw_paths(key, self.rates, params, series, origin, horizon, each, self.steps_per_report)
