"""The misreported ARMA model."""

import copy
import math
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.arma.fitting import tuning
from jaxur.arma.fitting.screening import NO_SIGN, extremes, refusals, resolution_of
from jaxur.arma.fitting.starts import moments_of, starting_values
from jaxur.arma.kernels.labels import Filtered
from jaxur.arma.kernels.likelihood import checked_memory, gap_memory, has_gaps, run_filter
from jaxur.arma.kernels.merging import filter_merging
from jaxur.arma.kernels.process import Process, is_stationary, simulate
from jaxur.arma.kernels.smoothing import Hidden, smooth
from jaxur.arma.results import ArmaFit, Labels
from jaxur.data import Panel
from jaxur.data.predictor import Predictor, prepare_series
from jaxur.errors import InputError, whole_number
from jaxur.model import (
    Derives,
    Forecasts,
    HasInputs,
    HasLikelihood,
    HasMoments,
    HasPriors,
    HasProbabilities,
    Model,
    OnGrid,
    Parameter,
    Params,
    Paths,
    Refusal,
    SearchHints,
    Series,
    Simulates,
    SpecialCase,
)
from jaxur.status import Status

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

HIGHEST_ORDER = 8
_USE_SMALLER = "Use smaller coefficients, and put a trend in the mean."


class MisreportedARMA(
    Model,
    Labels,
    HasLikelihood,
    HasPriors,
    Simulates,
    HasInputs,
    SearchHints,
    OnGrid,
    Derives,
    HasMoments,
    HasProbabilities,
    Forecasts,
):
    """An ARMA(p, r) series X_t, each point of which is reported as it is or, with probability ω, as q·X_t.

    `direction` is "under" for q < 1 or "over" for q > 1, and `mean` is the formula of X's mean. `resolution` says
    that reports are rounded to its multiples, as counts are to 1; "auto" takes each series' smallest step. Unless
    misreporting raises the log-likelihood by `least_gain`, the fit is the plain ARMA, with ω = 0 and q = 1.
    `memory` fixes how many labels the filter keeps apart, which is otherwise chosen for each series.
    """

    name: ClassVar[str] = "arma"
    fit_type: ClassVar[type] = ArmaFit
    counts: ClassVar[bool] = False
    screened_starts: ClassVar[int] = 4

    p: int = eqx.field(static=True)
    r: int = eqx.field(static=True)
    direction: str = eqx.field(static=True)
    mean: str = eqx.field(static=True)
    memory: int | None = eqx.field(static=True)
    resolution: Any
    least_gain: Any
    _rounded: bool = eqx.field(static=True, repr=False)
    _chosen_memory: int | None = eqx.field(static=True, repr=False)

    def __init__(
        self,
        p: int = 1,
        r: int = 0,
        direction: Literal["under", "over"] = "under",
        mean: str = "~ 1",
        *,
        resolution: float | Literal["auto"] | None = None,
        least_gain: float = 6.0,
        memory: int | None = None,
    ) -> None:
        self.p, self.r = whole_number("p", p, least=0), whole_number("r", r, least=0)
        if max(self.p, self.r) > HIGHEST_ORDER:
            raise InputError(
                f"p and r may be {HIGHEST_ORDER} at most, since each lag doubles the work; they are {p} and {r}. "
                "A season belongs in the mean, as in mean='~ season(52)'."
            )
        if direction not in ("under", "over"):
            raise InputError(f"direction is {direction!r}; it must be 'under' or 'over'.")
        if not (0 < resolution < math.inf if isinstance(resolution, Real) else str(resolution) in ("None", "auto")):
            raise InputError(
                f"resolution is {resolution!r}; it must be a positive number, such as 1 for counts, or 'auto'."
            )
        if not (isinstance(least_gain, Real) and least_gain >= 0):
            raise InputError(f"least_gain is {least_gain!r}; it must be a gain in log-likelihood of 0 or more.")
        self.direction, self.mean, self.resolution, self.least_gain = direction, mean, resolution, float(least_gain)
        self.memory = None if memory is None else checked_memory(memory)
        self._rounded, self._chosen_memory = resolution is not None, None
        self.parameters()

    @property
    def _mean(self) -> Predictor:
        return Predictor("mean", self.mean, Parameter("mean"), "identity")

    def parameters(self) -> tuple[Parameter, ...]:
        coefficients = (
            Parameter(f"{kind}{lag}", -reach * math.comb(order, lag), reach * math.comb(order, lag), unit=0.5)
            for kind, order, reach in (("ar", self.p, 1.0), ("ma", self.r, tuning.MA_REACH))
            for lag in range(1, order + 1)
        )
        q = (
            Parameter("q", tuning.LEAST_Q, 1, unit=0.25)
            if self.direction == "under"
            else Parameter("q", 1, 1 / tuning.LEAST_Q, unit=2)
        )
        variance, omega = Parameter("variance", 0, log_scale=True), Parameter("omega", 0, 1, unit=0.25)
        return *coefficients, *self._mean.parameters(), variance, omega, q

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        # `misreporting` multiplies ω. At 0 the programs that fit this model fit the plain ARMA.
        known = {"misreporting": np.ones((1, 1))}
        if self.resolution is not None:
            auto = self.resolution == "auto"
            known["resolution"] = resolution_of(panel.values) if auto else np.full((1, 1), float(self.resolution))
        return prepare_series(panel, horizon, (self._mean,), **known)

    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        if not batch.known["misreporting"].any():
            fixed = {"omega": np.zeros(1), "q": np.ones(1)}
        moments = moments_of(batch, self.p + self.r)
        starts = starting_values(moments, self.p, self.r, self.direction == "under", fixed)
        kept = starts.pop("kept")
        for j, parameter in enumerate(self._mean.parameters()):
            starts[parameter.name] = moments.of_values[:, j, None] / kept - moments.of_offset[:, j, None]
        return starts

    def refusals(self, batch: Series) -> list[Refusal]:
        return refusals(batch)

    @property
    def _statistics(self) -> list[tuple[Any, ...]]:
        plain = type(self) is MisreportedARMA and self.resolution != "auto"
        return [(extremes,), (moments_of, self.p + self.r)] if plain else []

    def special_case(self, batch: Series) -> SpecialCase:
        plain = batch._replace(known=batch.known | {"misreporting": np.zeros((1, 1))})
        return SpecialCase(plain, ("omega", "q"), self.least_gain, NO_SIGN.format(gain=self.least_gain))

    def check(self, params: dict[str, np.ndarray]) -> None:
        names = [f"{kind}{lag + 1}" for kind, order in (("ar", self.p), ("ma", self.r)) for lag in range(order)]
        if changing := [name for name in names if params[name].shape[1] > 1]:
            raise InputError(f"{changing[0]} cannot change over time. The mean, variance, omega and q can.")
        if self.p:
            ar = np.hstack(np.broadcast_arrays(*(params[name] for name in names[: self.p])))
            if (explosive := _explosive(ar)).any():
                raise InputError(
                    f"The autoregression {ar[explosive][0].tolist()} is not stationary, so it cannot be started. "
                    f"{_USE_SMALLER}"
                )

    def chunk_size(self, series: int) -> int:
        if (bits := max(self._memory, self.p)) <= 1:
            return 64 if series > 128 else 8
        return max(32 >> bits, 1)

    def grid_sizes(self) -> tuple[int, ...]:
        """The memories that a fit may try. With 0 the filter is an exact one."""
        if self.memory is not None:
            return (self.memory,)
        if self.r or self._rounded:
            shortest = max(self.p, self.r, 2) + 2
            return tuple(sorted({shortest, min(shortest + 3, HIGHEST_ORDER + 2)}))
        return (0,) if self.p <= 1 else (0, gap_memory(self.p))

    def needed_grid(self, batch: Series) -> np.ndarray:
        return has_gaps(batch.values) * float(self.grid_sizes()[-1] > 0)

    def on_grid(self, size: int) -> Self:
        model = copy.copy(self)
        object.__setattr__(model, "_chosen_memory", min(memory for memory in self.grid_sizes() if memory >= size))
        return model

    def edge_mass(self, params: Params, series: Series) -> Array:
        if self._memory == self.grid_sizes()[-1]:
            return jnp.zeros(())
        change = self.on_grid(self._memory + 1).log_likelihood(params, series) - self.log_likelihood(params, series)
        return jnp.where(jnp.abs(change) > tuning.MERGING_TOLERANCE, 1.0, 0.0)

    def impossible(self, fixed: dict[str, np.ndarray]) -> list[Refusal]:
        names = [f"ar{lag + 1}" for lag in range(self.p)]
        if not names or not set(names) <= set(fixed):
            return []
        explosive = _explosive(np.column_stack(np.broadcast_arrays(*(fixed[name] for name in names))))
        return [Refusal(explosive, Status.NOT_FINITE, f"The fixed autoregression is not stationary. {_USE_SMALLER}")]

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        from numpyro import distributions as dist

        level, sd = jnp.nanmean(series.values), jnp.nanstd(series.values)
        coefficients = {
            name: dist.TruncatedNormal(0.0, 1.0, low=lower, high=upper)
            for name, lower, upper, *_ in self.parameters()[: self.p + self.r]
        }
        wide = sd + 0.2 * jnp.abs(level)
        return {
            **coefficients,
            **self._mean.priors(dist.Normal(level, 2.5 * wide), level, series, wide),
            "variance": dist.LogNormal(2 * jnp.log(sd) - 1, 2.0),
            "omega": dist.Beta(1.0, 1.0),
            "q": dist.Uniform(tuning.LEAST_Q, 1.0)
            if self.direction == "under"
            else dist.LogUniform(1.0, 1 / tuning.LEAST_Q),
        }

    def process(self, params: Params, series: Series) -> Process:
        ar, ma = (
            [params[f"{kind}{lag + 1}"] for lag in range(order)] for kind, order in (("ar", self.p), ("ma", self.r))
        )
        omega = params["omega"] * series.known["misreporting"][0]
        return Process.of(ar, ma, self._mean.value(params, series), params["variance"], omega, params["q"])

    def predict(self, params: Params, series: Series) -> Array:
        process = self.process(params, series)
        allowed = is_stationary(process.ar) & is_stationary(-process.ma)
        memory = self._memory_anywhere if process.variance.ndim else self._memory
        filtered = run_filter(series.values, process, memory, resolution=series.known.get("resolution"))
        return jnp.where(allowed, filtered.log_density, -jnp.inf)

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        return _round_reports(simulate(key, self.process(params, series), len(series.values)), series)

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        return {"mean": self._mean.value(params, series), "reported_share": 1 - params["omega"] * (1 - params["q"])}

    def derived_range(self, name: str) -> tuple[float, float]:
        return -math.inf if name == "mean" else 0.0, math.inf

    def moments(self, params: Params, series: Series) -> tuple[Array, Array]:
        (_, log_weight, means, variances), omega, q = self._filtered(params, series), params["omega"], params["q"]
        mean = (jnp.exp(log_weight) * means).sum(axis=1)
        variance = (jnp.exp(log_weight) * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
        spread = (1 - omega + omega * q * q) * variance + omega * (1 - omega) * ((1 - q) * mean) ** 2
        return (1 - omega * (1 - q)) * mean, spread + series.known.get("resolution", 0.0) ** 2 / 12

    def probabilities(self, params: Params, series: Series) -> tuple[Array, Array]:
        (_, log_weight, means, variances), omega = self._filtered(params, series), params["omega"]

        def below(values: Array) -> Array:
            scores = (jnp.stack([values, values / params["q"]])[..., None] - means) / jnp.sqrt(variances)
            true, false = (jnp.exp(log_weight) * jax.scipy.special.ndtr(scores)).sum(axis=-1)
            return (1 - omega) * true + omega * false

        half = 0.5 * series.known.get("resolution", 0.0)
        return below(series.values - half), below(series.values + half)

    def hidden(self, params: Params, series: Series) -> Hidden:
        return smooth(series.values, self.process(params, series), self._memory, series.known.get("resolution"))

    def forecast(self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int) -> Paths:
        process, resolution = self.process(params, series), series.known.get("resolution")
        _, last = filter_merging(series.values, process, self._memory_anywhere, resolution=resolution, until=origin)
        state_key, path_key = jax.random.split(key)
        state = jax.random.categorical(state_key, last.log_weight)
        mean = jax.lax.dynamic_slice_in_dim(process.paths(len(series.values))[0], origin, horizon)
        start = last.mean[:, state], last.covariance[:, :, state]
        return _round_reports(simulate(path_key, process._replace(mean=mean), horizon, start), series)

    @property
    def _memory(self) -> int:
        return self.grid_sizes()[-1] if self._chosen_memory is None else self._chosen_memory

    @property
    def _memory_anywhere(self) -> int:
        """A memory with which the merging filter does as well as this model's own, and also predicts past the end."""
        return self._memory or max(self.p, 1)

    def _filtered(self, params: Params, series: Series) -> Filtered:
        resolution = series.known.get("resolution")
        return run_filter(series.values, self.process(params, series), self._memory_anywhere, resolution=resolution)


def _explosive(ar: np.ndarray) -> np.ndarray:
    """For each row of coefficients."""
    companion = np.tile(np.eye(ar.shape[1], k=-1), (len(ar), 1, 1))
    companion[:, 0] = ar
    return np.abs(np.linalg.eigvals(companion)).max(axis=1) >= 1 - 1e-12


def _round_reports(paths: Paths, series: Series) -> Paths:
    if "resolution" not in series.known:
        return paths
    step = series.known["resolution"]
    return paths._replace(reported=jnp.where(step > 0, jnp.round(paths.reported / step) * step, paths.reported))
