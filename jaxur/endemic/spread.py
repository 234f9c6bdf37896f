"""How earlier cases enter λ_t: through the last count and mean, or through a serial interval."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.endemic.fitting import tuning
from jaxur.endemic.fitting.walk_priors import log_floor
from jaxur.endemic.kernels import renewal, renewal_simulation
from jaxur.endemic.kernels.filtering import Rates
from jaxur.endemic.kernels.renewal import Process
from jaxur.endemic.kernels.simulation import simulate
from jaxur.endemic.kernels.smoothing import Moments, filter_hidden, smooth_unreported
from jaxur.inference.serial_interval import SerialInterval
from jaxur.model import Parameter, Params, Paths, Series
from jaxur.numerics.backend import double_precision
from jaxur.results.growth import growth_rates

if TYPE_CHECKING:
    import pandas as pd
    from numpyro.distributions import Distribution


class Spread(Protocol):
    """`steps` is the number of the model's steps in a period."""

    @property
    def reach(self) -> int:
        """The periods over which a case acts directly."""

    def parameters(self) -> tuple[Parameter, ...]: ...

    def starts(self) -> dict[str, np.ndarray]: ...

    def priors(self) -> dict[str, "Distribution"]: ...

    def require_room(self, periods: int) -> None: ...

    def process(self, rates: Rates, params: Params, series: Series) -> Process:
        """What the conditional filter needs."""

    def simulate(self, key: PRNGKeyArray, rates: Rates, params: Params, series: Series) -> Paths: ...

    def unreported(self, rates: Rates, params: Params, series: Series) -> Moments:
        """The mean and variance of the number of cases that each report missed, given all reports."""

    def scale_floor(self, sd: Array) -> Array | float:
        """A term of the log prior that keeps φ's walk free to move, where φ is R."""

    def growth_rate(self, estimates: "pd.DataFrame", r: np.ndarray) -> np.ndarray:
        """The rate a period at which cases would grow if R (series, time) stayed."""


@dataclass(frozen=True)
class Geometric(Spread):
    """λ_t = ν_t + φ_t X_{t-1} + κ λ_{t-1}, so a case's infectiousness fades by κ a step."""

    steps: int

    @property
    def reach(self) -> int:
        return 1

    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def starts(self) -> dict[str, np.ndarray]:
        return {}

    def priors(self) -> dict[str, "Distribution"]:
        return {}

    def require_room(self, periods: int) -> None:
        pass

    def process(self, rates: Rates, params: Params, series: Series) -> Process:
        return Process.of(series.values, rates, params["lambda1"], self.steps, None, unreported_periods(series))

    def simulate(self, key: PRNGKeyArray, rates: Rates, params: Params, series: Series) -> Paths:
        return simulate(key, rates, params["lambda1"], len(series.values), self.steps)

    def unreported(self, rates: Rates, params: Params, series: Series) -> Moments:
        seen, filtered = ~jnp.isnan(series.values), filter_hidden(series.values, rates, params["lambda1"], self.steps)
        return smooth_unreported(filtered, len(seen) - jnp.argmax(seen[::-1]))

    def scale_floor(self, sd: Array) -> float:
        return 0.0

    def growth_rate(self, estimates: "pd.DataFrame", r: np.ndarray) -> np.ndarray:
        kappa = estimates["kappa"].to_numpy()[:, None] if "kappa" in estimates else 0.0
        return self.steps * np.log(kappa + (1 - kappa) * r)


@dataclass(frozen=True)
class Renewing(Spread):
    """λ_t = ν_t + φ_t Σ w_d X_{t-d}: the renewal equation of cases by the date of their report."""

    steps: int
    interval: SerialInterval

    @property
    def reach(self) -> int:
        return self.interval.lags // self.steps

    def parameters(self) -> tuple[Parameter, ...]:
        return self.interval.parameters()

    def starts(self) -> dict[str, np.ndarray]:
        return self.interval.starts()

    def priors(self) -> dict[str, "Distribution"]:
        return self.interval.priors()

    def require_room(self, periods: int) -> None:
        self.interval.require_room(periods * self.steps)

    def process(self, rates: Rates, params: Params, series: Series) -> Process:
        weights = self.interval.weights(params, series.values.dtype)
        return Process.of(series.values, rates, params["lambda1"], self.steps, weights, unreported_periods(series))

    def simulate(self, key: PRNGKeyArray, rates: Rates, params: Params, series: Series) -> Paths:
        return renewal_simulation.simulate(key, self.process(rates, params, series))

    def unreported(self, rates: Rates, params: Params, series: Series) -> Moments:
        mean, variance = renewal.true_counts(self.process(rates, params, series), tuning.SMOOTHING_LAG)
        return Moments(jnp.maximum(mean - jnp.nan_to_num(series.values), 0.0), jnp.maximum(variance, 0.0))

    def scale_floor(self, sd: Array) -> Array:
        return log_floor(sd, self.interval.typical / self.steps)

    def growth_rate(self, estimates: "pd.DataFrame", r: np.ndarray) -> np.ndarray:
        weights = np.array([self.interval.known])
        if self.interval.law:
            means = estimates["serial_mean"].to_numpy()
            with double_precision():
                weights = np.asarray(jax.vmap(lambda mean: self.interval.weights({"serial_mean": mean}, float))(means))
        return self.steps * growth_rates(r, weights)


def unreported_periods(series: Series) -> Array | None:
    """Those whose cases came with a later report."""
    return series.known["unreported"] > 0 if "unreported" in series.known else None
