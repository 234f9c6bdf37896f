"""The birth-death-immigration model of reports, for simulation and for fits to the first two moments."""

import math
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.bdi.kernels import likelihood
from jaxur.bdi.kernels.likelihood import Prediction
from jaxur.bdi.kernels.simulation import MOST_EVENTS, simulate
from jaxur.bdi.kernels.theory import moments, require_below_threshold
from jaxur.data import Panel
from jaxur.errors import InputError, Message, Wording, option
from jaxur.inference.reporting import Reporting
from jaxur.model import (
    Derives,
    HasInputs,
    HasLikelihood,
    HasMoments,
    HasPriors,
    Input,
    Model,
    Parameter,
    Params,
    Paths,
    Refusal,
    SearchHints,
    Series,
    Simulates,
)
from jaxur.model.statistics import statistic
from jaxur.status import Status

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

NOT_IDENTIFIABLE = Message(
    "BDI needs the reporting probability, which the moments of the counts cannot tell from the removal rate. Give it "
    "with ",
    option("reporting"),
    ". For the distance to the threshold alone, ",
    Wording("jaxur.indicators(data).distance()", "`jaxur indicators`"),
    " does without it.",
)
_RATES = "transmission", "removal", "importation"


class BDI(Model, HasLikelihood, HasPriors, Simulates, HasInputs, SearchHints, Derives, HasMoments):
    """Cases infect at the rate `transmission`, are removed at the rate `removal`, and arrive at the rate `importation`.

    Of the removals in each `period`, a share `reporting` is reported: binomially, or with `family="negbin"` as a
    negative binomial count of the size `dispersion`. Simulation is exact. A fit matches the stationary mean and
    autocovariances through a Gaussian quasi-likelihood, so its honest errors are `sandwich_std_errors`.
    """

    name: ClassVar[str] = "bdi"
    quasi_likelihood: ClassVar[bool] = True
    _limits: ClassVar[str] = (
        "Its fit matches stationary moments, which give no law for a single count, nor how many are infected now. "
        "Use EndemicEpidemic for that."
    )

    reporting: Any
    family: str = eqx.field(static=True)
    period: Any

    def __init__(
        self, reporting: Any = None, family: Literal["binomial", "negbin"] = "binomial", *, period: float = 1.0
    ) -> None:
        if family not in ("binomial", "negbin"):
            raise InputError(f"family is {family!r}; it must be 'binomial' or 'negbin'.")
        if not (isinstance(period, Real) and 0 < period < math.inf):
            raise InputError(
                f"period is {period!r}; it must be the length of a reporting period in the rates' unit of time."
            )
        self.reporting, self.family, self.period = reporting, family, float(period)

    def parameters(self) -> tuple[Parameter, ...]:
        rates = (
            Parameter("transmission", 0),
            Parameter("removal", 0, log_scale=True),
            Parameter("importation", 0, log_scale=True),
        )
        return (*rates, Parameter("dispersion", 0, log_scale=True)) if self.family == "negbin" else rates

    def inputs(self) -> tuple[Input, ...]:
        reporting = Input(Parameter("reporting", 0, 1, unit=1), self.reporting, NOT_IDENTIFIABLE)
        return reporting, Input(Parameter("period", 0), self.period, "")

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        return Reporting().prepare(Series(panel.values, {}, {}), panel, horizon)

    def refusals(self, batch: Series) -> list[Refusal]:
        constant = Refusal(_is_constant(batch), Status.CONSTANT, "Every observed value is the same.")
        return [*super().refusals(batch), constant]

    @property
    def _statistics(self) -> list[tuple[Any, ...]]:
        return [(_is_constant,), (_mean_and_variance,)] if type(self) is BDI else []

    def check(self, params: dict[str, np.ndarray]) -> None:
        lam, eta, nu, period = np.broadcast_arrays(*(params[name] for name in (*_RATES, "period")))
        require_below_threshold(lam[:, 0], eta[:, 0])
        infected = nu[:, 0] / (eta[:, 0] - lam[:, 0])
        for t in range(lam.shape[1]):
            growth = np.minimum((lam[:, t] - eta[:, t]) * period[:, t], 100) + 1e-300
            infected = infected * np.exp(growth) + nu[:, t] * period[:, t] * np.expm1(growth) / growth
            if (events := (((lam[:, t] + eta[:, t]) * infected + nu[:, t]) * period[:, t]).max()) > MOST_EVENTS / 16:
                raise InputError(
                    f"Period {t} would hold about {events:.2g} infections and removals, too many to simulate one by "
                    "one. Lower importation, or keep transmission further below removal."
                )

    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For a few distances to the threshold, the rates that give the mean and about the variance."""
        mean, variance = _mean_and_variance(batch)
        xi, period = (batch.known[name].mean(axis=1, keepdims=True) for name in ("reporting", "period"))
        distance = np.array([0.3, 0.05, 1.5]) / period
        # λ/ν and ην follow from the moments, and then λ(λ + distance) is known.
        ratio, product = np.maximum((variance - mean) / mean**2, 0.01 / mean), mean * distance / (xi * period)
        lam = 0.5 * (np.sqrt(distance**2 + 4 * ratio * product) - distance)
        eta = fixed["removal"][:, None] if "removal" in fixed else lam + distance
        lam = np.minimum(lam, 0.98 * eta)
        if "transmission" in fixed:
            lam = fixed["transmission"][:, None]
            eta = eta if "removal" in fixed else lam + distance
        return {
            "transmission": lam,
            "removal": eta,
            "importation": np.abs(product * (1 - lam / eta) / distance),
            "dispersion": np.full_like(lam, 5),
        }

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        from numpyro import distributions as dist

        rate = 1 / jnp.mean(series.known["period"])
        level = rate * (jnp.nanmean(series.values) + 0.1) / jnp.mean(series.known["reporting"])
        return {
            "transmission": dist.Exponential(0.5 / rate),
            "removal": dist.LogNormal(jnp.log(rate), 1.5),
            "importation": dist.LogNormal(jnp.log(level / 3), 2.0),
            "dispersion": dist.LogNormal(2.0, 2.0),
        }

    def predict(self, params: Params, series: Series) -> Prediction:
        return likelihood.predict(series.values, moments(**self._arguments(params, series)))

    def log_densities(self, prediction: Prediction, series: Series) -> Array:
        return likelihood.log_densities(series.values, prediction)

    def information(self, prediction: Prediction, series: Series) -> Prediction:
        precision = jnp.where(jnp.isnan(series.values), 0.0, 1 / prediction.variance)
        return Prediction(precision, 0.5 * precision**2)

    def moments(self, params: Params, series: Series) -> tuple[Array, Array]:
        return self.predict(params, series)

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        return simulate(key, len(series.values), **self._arguments(params, series))

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        return {
            "distance": params["removal"] - params["transmission"],
            "r_eff": params["transmission"] / params["removal"],
        }

    def _arguments(self, params: Params, series: Series) -> dict[str, Array]:
        given = series.known | params | {"reporting": Reporting().level(params, series)}
        return {
            name: given[name] for name in (*(parameter.name for parameter in self.parameters()), "reporting", "period")
        }


@statistic
def _is_constant(batch: Series) -> np.ndarray:
    xp = batch.values.__array_namespace__()
    seen = ~xp.isnan(batch.values)
    return xp.max(batch.values, 1, where=seen, initial=-np.inf) == xp.min(batch.values, 1, where=seen, initial=np.inf)


@statistic
def _mean_and_variance(batch: Series) -> tuple[np.ndarray, np.ndarray]:
    xp = batch.values.__array_namespace__()
    return xp.nanmean(batch.values, axis=1)[:, None], xp.nanvar(batch.values, axis=1)[:, None]
