"""The INAR(1) hidden Markov model of under-reporting."""

import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.data import Panel
from jaxur.data.predictor import Predictor, prepare_series
from jaxur.engine.running.progress import Advance
from jaxur.errors import InputError, whole_number
from jaxur.inar.chain import HiddenChain
from jaxur.inar.fitting import tuning
from jaxur.inar.fitting.epidemic_search import search_epidemics
from jaxur.inar.fitting.starts import epidemic_starts, largest_count, observed_moments, stationary_starts
from jaxur.inar.kernels import filtering, hessian, windowed
from jaxur.inar.kernels.blocks import are_worthwhile
from jaxur.inar.kernels.inference import exact_log_likelihood
from jaxur.inar.kernels.laws import MOST_STATES, Rates
from jaxur.inar.kernels.moves import SMALL_GRID
from jaxur.inar.kernels.simulation import carry_on, simulate
from jaxur.inar.kernels.sir import logistic_rate
from jaxur.inar.results.fit import InarFit
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method, Outcome, Search
from jaxur.model import (
    Derives,
    Forecasts,
    HasInputs,
    HasLikelihood,
    HasMoments,
    HasPriors,
    HasProbabilities,
    Model,
    Parameter,
    Params,
    Paths,
    Refusal,
    SearchHints,
    Series,
    Simulates,
)
from jaxur.status import Status

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

# Each size takes seconds to compile, so they lie closer only where a step costs more than that.
GRID_SIZES = 24, 32, 64, 128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, MOST_STATES
LARGEST_COUNT = 1000
# Periods times states. A fit holds some twenty such tables on each core.
_MOST_CELLS = 2**22
_NO_START = "With alpha = 1 no case ever leaves, so the series has no stationary start. Lower alpha."
_REMEDY = (
    "Split the area into smaller ones, or use the endemic-epidemic model (EndemicEpidemic), which suits large counts."
)


class HiddenINAR(
    Model,
    HiddenChain,
    HasLikelihood,
    HasPriors,
    Simulates,
    HasInputs,
    SearchHints,
    Derives,
    HasMoments,
    HasProbabilities,
    Forecasts,
):
    """True counts X_t = Binomial(X_{t-1}, α) + Poisson(λ_t). With probability ω_t only Binomial(X_t, q_t) is reported.

    `innovations` is the formula of log λ, or "sir" for the increments of a logistic curve that grows from
    `initial_size` (None to estimate it). `intensity` and `frequency` are the formulas of logit q and logit ω.
    With `family="negbin"` the innovations have variance λ + ψλ². With `runs`, under-reporting follows a two-state
    Markov chain whose autocorrelation is `persistence`.

    The hidden counts are summed over a grid that is widened until its edge does not matter. `max_count` stops it at
    a given count instead, or with "paper" at 1.5 times the largest report, which biases the estimates.
    """

    name: ClassVar[str] = "inar"
    fit_type: ClassVar[type] = InarFit

    innovations: str = eqx.field(static=True)
    intensity: str = eqx.field(static=True)
    frequency: str = eqx.field(static=True)
    family: str = eqx.field(static=True)
    runs: bool = eqx.field(static=True)
    initial_size: float | None = eqx.field(static=True)
    max_count: int | str = eqx.field(static=True)
    states: int = eqx.field(static=True, repr=False)
    moving: bool = eqx.field(static=True, repr=False)

    def __init__(
        self,
        innovations: str = "~ 1",
        intensity: str = "~ 1",
        frequency: str = "~ 1",
        *,
        family: Literal["poisson", "negbin"] = "poisson",
        runs: bool = False,
        initial_size: float | None = 1.0,
        max_count: int | Literal["auto", "paper"] = "auto",
    ) -> None:
        if family not in ("poisson", "negbin"):
            raise InputError(f"family is {family!r}; it must be 'poisson' or 'negbin'.")
        if initial_size is not None and not (isinstance(initial_size, int | float) and 0 < initial_size < np.inf):
            raise InputError(f"initial_size is {initial_size!r}; it must be a positive number, or None to estimate it.")
        if isinstance(max_count, str) and max_count not in ("auto", "paper"):
            raise InputError(f"max_count is {max_count!r}; it must be 'auto', 'paper' or a whole number.")
        if not isinstance(max_count, str) and (max_count := whole_number("max_count", max_count)) >= GRID_SIZES[-1]:
            raise InputError(f"max_count is {max_count:,}, but the limit is {GRID_SIZES[-1] - 1:,}. {_REMEDY}")
        self.innovations = (
            "sir" if isinstance(innovations, str) and innovations.strip().lower() == "sir" else innovations
        )
        self.intensity, self.frequency, self.family, self.runs = intensity, frequency, family, bool(runs)
        self.initial_size, self.max_count, self.states, self.moving = initial_size, max_count, 0, False
        self.parameters()

    @property
    def epidemic(self) -> bool:
        return self.innovations == "sir"

    @property
    def sure_starts(self) -> int:
        return 3 if self.epidemic else 2

    @property
    def screened_starts(self) -> int | None:
        """An epidemic's start says little about the height of the mode that it leads to."""
        return None if self.epidemic else 5

    @property
    def window(self) -> int:
        if not self._suits_windows or self.states < tuning.LEAST_FOR_WINDOWS:
            return 0
        return 64 * math.ceil(tuning.ROOTS_A_WINDOW * math.sqrt(self.states) / 64)

    @property
    def _suits_windows(self) -> bool:
        return self.epidemic and self.has_quadratic and self.max_count == "auto"

    @property
    def _rate(self) -> Predictor:
        return Predictor("innovations", self.innovations, Parameter("rate", 0, unit=1, log_scale=True), "log")

    @property
    def _omega(self) -> Predictor:
        return Predictor("frequency", self.frequency, Parameter("omega", 0, 1, unit=0.25), "logit")

    @property
    def _q(self) -> Predictor:
        return Predictor("intensity", self.intensity, Parameter("q", 0, 1, unit=0.25), "logit")

    @property
    def _predictors(self) -> tuple[Predictor, ...]:
        return (self._omega, self._q) if self.epidemic else (self._rate, self._omega, self._q)

    def parameters(self) -> tuple[Parameter, ...]:
        found = [Parameter("alpha", 0, 1, unit=0.25)]
        if self.epidemic:
            found += [Parameter("size", self.initial_size or 0, log_scale=True), Parameter("growth", 0, log_scale=True)]
            found += [Parameter("initial_size", 0, log_scale=True)] * (self.initial_size is None)
            found += [Parameter("initial_mean", 0)]
        found += [parameter for predictor in self._predictors for parameter in predictor.parameters()]
        found += [Parameter("psi", 0, unit=5)] * (self.family == "negbin")
        return *found, *[Parameter("persistence", 0, 1, unit=0.25)] * self.runs

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        known = {}
        if self.epidemic:
            known["day"] = np.arange(1.0, len(panel.calendar) + 1)[None]
        if self.max_count != "auto":
            known["top"] = self._tops(Series(panel.values, {}, {}))[:, None]
        return prepare_series(panel, horizon, self._predictors, **known)

    def check(self, params: dict[str, np.ndarray]) -> None:
        if not self.epidemic and (params["alpha"][:, 0] >= 1).any():
            raise InputError(_NO_START)

    def impossible(self, fixed: dict[str, np.ndarray]) -> list[Refusal]:
        if self.epidemic or "alpha" not in fixed:
            return []
        return [Refusal(fixed["alpha"] >= 1, Status.NOT_FINITE, _NO_START)]

    def refusals(self, batch: Series) -> list[Refusal]:
        largest, length = largest_count(batch), batch.values.shape[1]
        too_long = f"The periods times the states of the grid pass the limit of {_MOST_CELLS:,}. Fit a shorter stretch."
        return [
            *super().refusals(batch),
            Refusal(
                largest > LARGEST_COUNT,
                Status.TOO_LARGE,
                f"A count is above this model's limit of {LARGEST_COUNT:,}. {_REMEDY}",
            ),
            Refusal(
                largest > self._tops(batch),
                Status.TOO_LARGE,
                f"A count is above max_count={self.max_count}. Raise it, or leave it at 'auto'.",
            ),
            Refusal(self.needed_grid(batch) * length > _MOST_CELLS, Status.TOO_LARGE, f"{too_long} {_REMEDY}"),
        ]

    @property
    def _statistics(self) -> list[tuple[Any, ...]]:
        plain = type(self) is HiddenINAR and not self.epidemic and self.max_count != "paper"
        return [(largest_count,), (observed_moments,)] if plain else []

    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return self._starts(batch, fixed, narrow=False)

    def narrow_start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return self._starts(batch, fixed, narrow=True)

    def doubts(self, on_edge: dict[str, np.ndarray]) -> np.ndarray:
        # These at 0 say nothing about other maxima.
        harmless = "initial_mean", "psi", "persistence"
        return super().doubts({name: edge & (name not in harmless) for name, edge in on_edge.items()})

    def search_block(
        self, search: Search, problem: Problem, start: dict[str, np.ndarray], method: Method, advance: Advance
    ) -> Outcome:
        if self._suits_windows and problem.free and method.optimizer is None:
            return search_epidemics(problem, start, method, advance)
        return search(problem, start, method, advance)

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        from numpyro import distributions as dist

        level, total = jnp.nanmean(series.values) + 0.1, jnp.nansum(series.values) + 1
        uniform = dist.Beta(1.0, 1.0)
        found = {"alpha": uniform, "psi": dist.HalfNormal(1.0), "persistence": uniform}
        found |= self._omega.priors(uniform, 0.5, series) | self._q.priors(dist.Beta(2.0, 2.0), 0.5, series)
        if not self.epidemic:
            return found | self._rate.priors(dist.LogNormal(jnp.log(level), 1.0), level, series)
        return found | {
            "size": dist.LogNormal(jnp.log(total / 3), 1.5),
            "growth": dist.LogNormal(jnp.log(0.2), 1.0),
            "initial_size": dist.LogNormal(0.0, 1.5),
            "initial_mean": dist.Exponential(0.5 / (level + jnp.nan_to_num(series.values[0]))),
        }

    def grid_sizes(self) -> tuple[int, ...]:
        return GRID_SIZES[2:] if self.epidemic else GRID_SIZES

    def needed_grid(self, batch: Series) -> np.ndarray:
        if self.max_count != "auto":
            return self._tops(batch) + 1
        largest = largest_count(batch) * (2.0 if self.epidemic else 1.0)
        return largest + 5 * np.sqrt(largest) + 1

    def plausible_grid(self, batch: Series) -> np.ndarray:
        """If q follows a formula, the likelihood can rise without end as q falls and the hidden counts grow."""
        if self.epidemic or not self._q.formula.constant:
            return 3 * largest_count(batch) + 100
        return super().plausible_grid(batch)

    def on_grid(self, size: int) -> Self:
        model = copy.copy(self)
        object.__setattr__(model, "states", size)
        return model

    def in_windows(self, width: int) -> Self:
        model = self.on_grid(width)
        object.__setattr__(model, "moving", True)
        return model

    def edge_mass(self, params: Params, series: Series) -> Array:
        if self.max_count != "auto":
            return jnp.zeros(())
        return filtering.edge_mass(series.values, self.rates(params, series), self.states)

    def too_large(self) -> str:
        return f"{super().too_large()} {_REMEDY}"

    def chunk_size(self, series: int) -> int:
        return 1 if self.states > SMALL_GRID else 8 if series > 16 else 2

    def task_size(self) -> int:
        return 2 if self.epidemic else 32

    def rates(self, params: Params, series: Series) -> Rates:
        alpha, psi = params["alpha"], params["psi"] if self.family == "negbin" else None
        if self.epidemic:
            initial_size = self.initial_size or params["initial_size"]
            rate = logistic_rate(series.known["day"], params["size"], params["growth"], initial_size)
            initial_mean, initial_psi = params["initial_mean"], None
        else:
            rate = self._rate.value(params, series)
            first_alpha, first_rate = jnp.ravel(alpha)[0], jnp.ravel(rate)[0]
            initial_mean = first_rate / (1 - first_alpha)
            # The negative binomial with the stationary mean and variance.
            initial_psi = None if psi is None else jnp.ravel(psi)[0] * (1 - first_alpha) / (1 + first_alpha)
        omega, q = self._omega.value(params, series), self._q.value(params, series)
        persistence = params["persistence"] if self.runs else None
        top = series.known["top"][0] if "top" in series.known else None
        return Rates(alpha, rate, omega, q, initial_mean, psi, persistence, initial_psi, top)

    def predict(self, params: Params, series: Series) -> Array:
        return filtering.forward(series.values, self.rates(params, series), self.states).log_densities

    def log_likelihood(self, params: Params, series: Series) -> Array:
        rates = self.rates(params, series)
        above_grid = (series.values > (self.states - 1 if rates.top is None else rates.top)).any()
        if self.states > SMALL_GRID or series.values.dtype != jnp.float64:
            value = exact_log_likelihood(series.values, rates, self.states)
        elif self.has_quadratic and are_worthwhile(len(series.values), self.states):
            value = hessian.log_likelihood_by_passes(series.values, rates, self.states)
        else:
            value = self.predict(params, series).sum()
        return jnp.where(above_grid, -jnp.inf, value)

    @property
    def has_quadratic(self) -> bool:
        return self.family == "poisson" and not self.runs

    def quadratic(
        self, params_at: Callable[[Array], Params], position: Array, series: Series
    ) -> tuple[Array, Array, Array]:
        return hessian.quadratic(
            series.values, lambda x: self.rates(params_at(x), series), position, self.states, self.moving
        )

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        return simulate(key, self.rates(params, series), len(series.values))

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        rates = self.rates(params, series)
        level = {} if self.epidemic else {"hidden_mean": rates.rate / (1 - rates.alpha)}
        return {"rate": rates.rate, "omega": rates.omega, "q": rates.q, "reported_share": rates.share} | level

    def derived_range(self, name: str) -> tuple[float, float]:
        return (0.0, 1.0) if name in ("omega", "q", "reported_share") else super().derived_range(name)

    def moments(self, params: Params, series: Series) -> tuple[Array, Array]:
        rates = self.rates(params, series)
        return filtering.report_moments(filtering.predict(series.values, rates, self.states), rates)

    def probabilities(self, params: Params, series: Series) -> tuple[Array, Array]:
        rates = self.rates(params, series)
        return filtering.report_probabilities(
            filtering.predict(series.values, rates, self.states), series.values, rates
        )

    def forecast(self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int) -> Paths:
        rates, (state_key, path_key) = self.rates(params, series), jax.random.split(key)
        if self.window:  # There are no runs, so the last regime does not matter.
            regime, count = jnp.array(0), windowed.draw_count(state_key, series.values, rates, self.window, origin - 1)
        else:
            law = filtering.forward(series.values, rates, self.states, lambda _, after: after).watched[origin - 1]
            regime, count = jnp.divmod(filtering.pick(state_key, law.ravel()), self.states)
        return carry_on(path_key, rates.at(origin + jnp.arange(horizon)), horizon, count, regime == 1)

    def _starts(self, batch: Series, fixed: dict[str, np.ndarray], narrow: bool) -> dict[str, np.ndarray]:
        if self.epidemic:
            starts = epidemic_starts(batch.values, batch.known["day"], self.initial_size or 1.0, fixed, narrow)
        else:
            starts = stationary_starts(batch, fixed)
        for predictor in self._predictors:
            starts |= predictor.start(starts[predictor.constant.name], batch)
        return starts | {"psi": np.array([[0.2]]), "persistence": np.array([[0.3]])}

    def _tops(self, batch: Series) -> np.ndarray:
        if self.max_count == "paper":
            return np.ceil(1.5 * largest_count(batch))
        return np.full(len(batch.values), np.inf if self.max_count == "auto" else self.max_count, float)
