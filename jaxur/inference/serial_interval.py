"""The time from a case to the cases that it causes, as weights on the lags 1, 2 and so on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxur.errors import InputError, whole_number
from jaxur.model import Parameter, Params
from jaxur.presentation.values import assignments, number

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

LAWS = "poisson", "geometric"
_ESTIMATED_LAGS = 10
_MOST_LAGS = 400
_DROPPED_TAIL = 0.005
_FORMS = (
    "weights for the lags 1, 2 and so on, as [0.1, 0.4, 0.3, 0.2]; a mean and a standard deviation in periods, as "
    "{'mean': 5, 'sd': 2}; or a law to estimate, as 'poisson' or {'law': 'geometric', 'max_lag': 5}"
)


@dataclass(frozen=True)
class SerialInterval:
    """Either `known` weights that sum to 1, or a `law` on `lags` lags whose parameter is estimated.

    That parameter, `serial_mean`, is the mean that the law would have without a last lag.
    """

    lags: int
    known: tuple[float, ...] = ()
    law: str | None = None

    @classmethod
    def of(cls, given: Any) -> Self:
        if isinstance(given, cls):
            return given
        match {"law": given} if isinstance(given, str) else given:
            case {"law": law, **rest} if law in LAWS and rest.keys() <= {"max_lag"}:
                lags = whole_number("The max_lag of serial_interval", rest.get("max_lag", _ESTIMATED_LAGS), 2)
                return cls(_few_enough(lags), law=law)
            case {"mean": mean, "sd": sd, **rest} if not rest:
                weights = _discretised(mean, sd)
            case (int() | float() as first, _) if isinstance(given, tuple) and first > 1:
                raise InputError(f"serial_interval is {given!r}, which could be read in two ways. Give {_FORMS}.")
            case other if isinstance(other, Mapping):
                raise InputError(f"serial_interval is {given!r}. Give {_FORMS}.")
            case _:
                weights = _checked_weights(given)
        weights = np.trim_zeros(weights, "b")
        # Weights that have been through here once stay as they are, so that a saved model is the same model.
        total = 1.0 if math.isclose(weights.sum(), 1, rel_tol=1e-12) else weights.sum()
        return cls(_few_enough(len(weights)), tuple((weights / total).tolist()))

    @property
    def argument(self) -> Any:
        """What `of` turns back into this."""
        return self.known or {"law": self.law, "max_lag": self.lags}

    def moments(self) -> tuple[float, float]:
        """The mean and standard deviation of known weights."""
        lags = np.arange(1, self.lags + 1)
        mean = np.average(lags, weights=self.known)
        return float(mean), math.sqrt(np.average((lags - mean) ** 2, weights=self.known))

    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("serial_mean", 1, 2 * self.lags, unit=1),) if self.law else ()

    def starts(self) -> dict[str, np.ndarray]:
        return {"serial_mean": np.full((1, 1), 1 + self.lags / 5)} if self.law else {}

    def priors(self) -> dict[str, "Distribution"]:
        from numpyro.distributions import LogNormal

        return {"serial_mean": LogNormal(math.log(1 + self.lags / 5), 0.75)} if self.law else {}

    def weights(self, params: Params, dtype: Any) -> Float[Array, " lag"]:
        if not self.law:
            return jnp.asarray(self.known, dtype)
        extra = params["serial_mean"] - 1
        ratios = extra / jnp.arange(1, self.lags) if self.law == "poisson" else extra / (1 + extra)
        log_ratios = jnp.log(jnp.broadcast_to(ratios, self.lags - 1) + jnp.finfo(dtype).tiny)
        return jax.nn.softmax(jnp.cumsum(jnp.pad(log_ratios, (1, 0)))).astype(dtype)

    def require_room(self, length: int) -> None:
        if self.lags > length:
            raise InputError(
                f"serial_interval reaches back {self.lags} periods, which is longer than the series of {length}. "
                "Give it in the periods of the data, or use a longer series."
            )


def from_flag(text: str | None) -> Any:
    """The argument that `--serial-interval` stands for."""
    flag = "--serial-interval"
    if text is None:
        return None
    law, _, rest = text.strip().lower().partition(",")
    if law in LAWS:
        return {"law": law} | assignments([rest] if rest else [], flag)
    if "=" in text:
        return assignments([text], flag)
    weights = [number(part, flag) for part in text.split(",")] if any(map(str.isdigit, text)) else []
    if not weights or (len(weights) <= 2 and weights[0] > 1):
        raise InputError(
            f"{flag} is {text!r}. Give a mean and a standard deviation as mean=5,sd=2; weights for the lags as "
            "0.1,0.4,0.3,0.2; or poisson or geometric to estimate it."
        )
    return weights


def _checked_weights(given: Any) -> np.ndarray:
    try:
        weights = np.array(given, float)
    except (TypeError, ValueError):
        weights = np.zeros(())
    if weights.ndim != 1 or not weights.size:
        raise InputError(f"serial_interval is {given!r}. Give {_FORMS}.")
    if (wrong := ~np.isfinite(weights) | (weights < 0)).any():
        lag = int(np.argmax(wrong))
        raise InputError(
            f"serial_interval has the weight {weights[lag]:g} at lag {lag + 1}. A weight must be a finite number, "
            "and cannot be negative."
        )
    if not weights.any():
        raise InputError("serial_interval is all zero. At least one lag needs a positive weight.")
    return weights


def _discretised(mean: Any, sd: Any) -> np.ndarray:
    """As in Cori et al. (2013): 1 plus a gamma time, shared between the two nearest lags so that the mean holds."""
    from scipy.special import gammaincc, gammainccinv

    if not all(isinstance(x, int | float | np.number) and math.isfinite(x) for x in (mean, sd)) or mean <= 1 or sd <= 0:
        raise InputError(
            f"serial_interval has the mean {mean!r} and the standard deviation {sd!r}. The mean must be above 1 period "
            "and the standard deviation above 0. For a shorter interval, split each period with steps_per_report."
        )
    shape, scale = ((mean - 1) / sd) ** 2, sd**2 / (mean - 1)
    lags = _few_enough(math.ceil(1 + scale * gammainccinv(shape, _DROPPED_TAIL)))
    # A lag's weight is a second difference of the expected excess over a threshold.
    at = np.arange(-1.0, lags + 1)
    inside = np.maximum(at, 0) / scale
    excess = shape * scale * gammaincc(shape + 1, inside) - at * gammaincc(shape, inside)
    return np.maximum(np.diff(excess, 2), 0)


def _few_enough(lags: int) -> int:
    if lags > _MOST_LAGS:
        raise InputError(f"serial_interval reaches back {lags:,} periods, and the limit is {_MOST_LAGS}.")
    return lags
