"""The endemic-epidemic model with under-reporting."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from jaxur.data import Panel
from jaxur.data.predictor import Predictor, prepare_series
from jaxur.endemic import filtering
from jaxur.endemic.filtering import Prediction, Rates
from jaxur.endemic.results import EndemicFit
from jaxur.endemic.simulation import simulate
from jaxur.endemic.smoothing import Filtered, Moments, filter_hidden, smooth_unreported
from jaxur.endemic.starts import ENDEMIC_SHARES, starting_values
from jaxur.errors import InputError, Message, option, verb
from jaxur.model import Input, Model, Parameter, Params, Paths, Series
from jaxur.numerics import sample_gamma

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

NOT_IDENTIFIABLE = Message(
    "The reporting probability cannot be estimated from the counts: for every value of it, some model has the same "
    "means, variances and autocorrelations. Give it with ",
    option("reporting"),
    ", from outside evidence; compare values with ",
    verb("sensitivity"),
    "; or give it a prior in ",
    verb("sample"),
    ".",
)


class EndemicEpidemic(Model):
    """True counts X_t ~ NB(λ_t, ψ) with λ_t = ν_t + φ_t X_{t-1} + κ λ_{t-1}, each reported with probability π.

    `reporting` is π: one value, one a series (by position or name), a path, or a table of both. `endemic` and
    `epidemic` are the formulas of log ν and log φ. Without `feedback` κ is 0, and with `family="poisson"` ψ is 0.
    Each report sums `steps_per_report` steps of the model, for a serial interval shorter than the reporting period.
    """

    name: ClassVar[str] = "endemic"
    fit_type: ClassVar[type] = EndemicFit

    reporting: Any
    endemic: str = eqx.field(static=True)
    epidemic: str = eqx.field(static=True)
    feedback: bool = eqx.field(static=True)
    family: str = eqx.field(static=True)
    steps_per_report: int = eqx.field(static=True)

    def __init__(
        self,
        reporting: Any = None,
        endemic: str = "~ 1",
        epidemic: str = "~ 1",
        feedback: bool = True,
        family: Literal["negbin", "poisson"] = "negbin",
        *,
        steps_per_report: int = 1,
    ) -> None:
        if family not in ("negbin", "poisson"):
            raise InputError(f"family is {family!r}; it must be 'negbin' or 'poisson'.")
        if steps_per_report not in range(1, 32):
            raise InputError(f"steps_per_report is {steps_per_report!r}; it must be a whole number from 1 to 31.")
        self.reporting = _checked_reporting(reporting)
        self.endemic, self.epidemic, self.feedback, self.family = endemic, epidemic, bool(feedback), family
        self.steps_per_report = int(steps_per_report)
        self.parameters()

    @property
    def _nu(self) -> Predictor:
        return Predictor("endemic", self.endemic, Parameter("nu", 0), "log")

    @property
    def _phi(self) -> Predictor:
        return Predictor("epidemic", self.epidemic, Parameter("phi", 0, unit=1), "log", compounds=True)

    def parameters(self) -> tuple[Parameter, ...]:
        kappa = (Parameter("kappa", 0, 1, unit=1),) if self.feedback else ()
        psi = (Parameter("psi", 0),) if self.family == "negbin" else ()
        return *self._nu.parameters(), *self._phi.parameters(), *kappa, *psi, Parameter("lambda1", 0)

    def inputs(self) -> tuple[Input, ...]:
        return (Input(Parameter("reporting", 0, 1, unit=1), self.reporting, NOT_IDENTIFIABLE),)

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        return prepare_series(panel, horizon, (self._nu, self._phi))

    def start(self, batch: Series, fixed: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        starts = starting_values(batch.values, batch.known["reporting"], self.steps_per_report, self.feedback)
        nu = self._nu.following(
            np.log((batch.values + 0.5) / batch.known["reporting"]), ENDEMIC_SHARES, starts["nu"], batch
        )
        return starts | nu | self._phi.start(starts["phi"], batch)

    @property
    def sure_starts(self) -> int:  # type: ignore[override]
        return 3 if len(self._nu.parameters()) > 1 and len(self._phi.parameters()) > 1 else 1

    @property
    def scores_in_float32(self) -> bool:
        # A formula's curve can span more orders of magnitude than float32 holds.
        return self._nu.formula.constant and self._phi.formula.constant

    def doubts(self, on_edge: dict[str, np.ndarray]) -> np.ndarray:
        # λ₁ and ψ at 0 say nothing about other maxima.
        return super().doubts({name: edge & (name not in ("lambda1", "psi")) for name, edge in on_edge.items()})

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        from numpyro import distributions as dist

        level = (jnp.nanmean(series.values) + 0.1) / jnp.mean(series.known["reporting"]) / self.steps_per_report
        return {
            **self._nu.priors(dist.LogNormal(jnp.log(level / 3), 2.0), level / 3, series),
            **self._phi.priors(dist.HalfNormal(1.0), 0.4, series),
            "kappa": dist.Beta(1.0, 2.0),
            "psi": dist.HalfCauchy(0.5),
            "lambda1": dist.Exponential(0.5 / level),
        }

    def rates(self, params: Params, series: Series) -> Rates:
        zero = jnp.zeros((), series.values.dtype)
        return Rates.per_step(
            len(series.values),
            self.steps_per_report,
            nu=self._nu.value(params, series),
            phi=self._phi.value(params, series),
            kappa=params["kappa"] if self.feedback else zero,
            psi=params["psi"] if self.family == "negbin" else zero,
            reporting=params["reporting"] if "reporting" in params else series.known["reporting"],
        )

    def predict(self, params: Params, series: Series) -> Prediction:
        return filtering.predict(series.values, self.rates(params, series), params["lambda1"], self.steps_per_report)

    def log_densities(self, prediction: Prediction, series: Series) -> Array:
        return filtering.log_densities(series.values, prediction)

    def information(self, prediction: Prediction, series: Series) -> Prediction:
        """The information on ψ is an infinite sum. This form is right for small ψ and for small means."""
        mean, psi = prediction
        seen, spread = ~jnp.isnan(series.values), 1 + psi * mean
        on_psi = 0.5 * (mean / spread) ** 2 * (1 + mean) / (1 + mean + psi)
        return Prediction(jnp.where(seen, 1 / (mean * spread), 0.0), jnp.where(seen, on_psi, 0.0))

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        return simulate(key, self.rates(params, series), params["lambda1"], len(series.values), self.steps_per_report)

    def derived(self, params: Params, series: Series) -> dict[str, Array]:
        phi = self._phi.value(params, series)
        fading = 1 - params.get("kappa", 0.0)  # At 0 a case stays infectious for ever, and R has no value.
        return {
            "nu": self._nu.value(params, series),
            "phi": phi,
            "r_eff": jnp.where(fading > 1e-6, phi / fading, jnp.nan),
        }

    def moments(self, params: Params, series: Series) -> tuple[Array, Array]:
        mean, psi = EndemicEpidemic.predict(self, params, series)
        return mean, mean * (1 + psi * mean)

    def unreported(self, params: Params, series: Series) -> Moments:
        """The mean and variance of the number of cases that each report missed, given all reports."""
        seen = ~jnp.isnan(series.values)
        return smooth_unreported(self._filtered(params, series), len(seen) - jnp.argmax(seen[::-1]))

    def forecast(self, key: PRNGKeyArray, params: Params, series: Series, origin: Array, horizon: int) -> Paths:
        mean, variance = (moment[origin - 1] for moment in self._filtered(params, series).following)
        start_key, path_key = jax.random.split(key)
        rates = self.rates(params, series)
        ahead = {name: jax.lax.dynamic_slice_in_dim(path, origin, horizon) for name, path in rates.paths().items()}
        first = mean * sample_gamma(start_key, variance / mean**2)
        return simulate(path_key, rates._replace(**ahead), first, horizon, self.steps_per_report)

    def _filtered(self, params: Params, series: Series) -> Filtered:
        return filter_hidden(series.values, self.rates(params, series), params["lambda1"], self.steps_per_report)


def _checked_reporting(reporting: Any) -> Any:
    if reporting is None:
        return None
    if isinstance(reporting, str) or hasattr(reporting, "log_prob"):
        raise InputError(f"reporting must be a probability in (0, 1], not {reporting!r}. ", NOT_IDENTIFIABLE)
    try:
        if isinstance(reporting, Mapping):
            paths = any(np.ndim(value) for value in reporting.values())
            reporting = pd.DataFrame(reporting) if paths else pd.Series(reporting)
        labelled = isinstance(reporting, pd.Series | pd.DataFrame)
        checked: Any = reporting.astype(float) if labelled else np.array(reporting, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"reporting must hold probabilities in (0, 1]: {error}.") from None
    values = np.asarray(checked)
    if (wrong := (values <= 0) | (values > 1) | (np.isnan(values) & (not labelled))).any():
        place = np.argwhere(np.atleast_1d(wrong))[0]
        labels = [str(axis[i]) for axis, i in zip(checked.axes, place, strict=True)] if labelled else map(str, place)
        where = f" at {'' if labelled else 'position '}{', '.join(labels)}" if values.ndim else ""
        value = np.atleast_1d(values)[tuple(place)]
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""
        raise InputError(f"reporting is {value:g}{where}, but a reporting probability lies in (0, 1].{hint}")
    return checked if values.ndim else float(values)
