"""The moment-matching likelihood of the endemic-epidemic model, written as a Kalman filter.

    X_t | past ~ NB(λ_t, ψ_t)     λ_t = ν_t + φ_t X_{t-1} + κ_t λ_{t-1}     Y_t | X_t ~ Binomial(X_t, π_t)

The reports Y are given the negative binomial law of the fully observed process that has their means, variances and
autocovariances. The filter carries h, the best linear predictor of λ from past reports; P, its error variance; and the
marginal mean μ and variance W of h. No step takes the difference of two marginal variances, which would cancel.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxur.numerics import negbin_log_density
from jaxur.numerics.backend import scan, usual_promotion
from jaxur.numerics.border import require_series
from jaxur.numerics.conditional import SMALLEST_MEAN
from jaxur.numerics.special import as_floats


class Rates(NamedTuple):
    """The parameters, each a scalar or an array (report, step within the report).

    nu, phi and kappa are those of the move out of a step, so they belong to the step after it.
    """

    nu: Array
    phi: Array
    kappa: Array
    psi: Array
    reporting: Array

    @classmethod
    def per_step(
        cls, length: int, steps: int, *, nu: Array, phi: Array, kappa: Array, psi: Array, reporting: Array
    ) -> "Rates":
        def spread(name: str, value: Array, lead: bool) -> Array:
            if value.size == 1:
                return value.reshape(())
            if value.shape not in ((length,), (length * steps,)):
                per_step = f", or {length * steps} (one a step)" if steps > 1 else ""
                raise ValueError(
                    f"{name} has shape {value.shape}: give one value, or {length} (one a period){per_step}"
                )
            path = jnp.repeat(value, length * steps // value.size)
            return (jnp.concatenate([path[1:], path[-1:]]) if lead else path).reshape(length, steps)

        given = zip(cls._fields, (nu, phi, kappa, psi, reporting), strict=True)
        return cls(*(spread(name, value, name in ("nu", "phi", "kappa")) for name, value in given))

    def paths(self) -> dict[str, Array]:
        """The part that a scan has to slice; `_replace` puts a slice back."""
        return {name: value for name, value in self._asdict().items() if value.ndim}

    def at(self, step: int) -> "Rates":
        return Rates(*(value[step] if value.ndim else value for value in self))


class Prediction(NamedTuple):
    """The matched law of each report given the earlier ones."""

    mean: Float[Array, " time"]
    psi: Float[Array, " time"]


class State(NamedTuple):
    """μ, W and P grow without bound while the process is explosive, so they are carried in a unit that keeps them
    near 1, in which a single case is `one`. The result does not depend on the unit, and neither do its derivatives.
    """

    h: Array
    mu: Array
    W: Array
    P: Array
    one: Array


@usual_promotion()
def log_likelihood(
    counts: Float[ArrayLike, " time"],
    *,
    nu: ArrayLike,
    phi: ArrayLike,
    kappa: ArrayLike,
    psi: ArrayLike,
    reporting: ArrayLike,
    lambda1: ArrayLike,
    steps_per_report: int = 1,
) -> Float[Array, ""]:
    """The moment-matching log-likelihood of one series of reports.

    Each parameter but `lambda1` is a scalar or has a value for each period, or for each step.

    Args:
        counts: The reports, in which NaN is missing.
        nu: The mean number of true cases that no earlier case explains.
        phi: The new cases that each true case causes in the next step.
        kappa: The share of one step's mean that carries over to the next.
        psi: The overdispersion of the true counts. 0 is the Poisson model.
        reporting: The probability that a case is reported.
        lambda1: The mean of the first true count.
        steps_per_report: How many steps of the model each report sums.

    Returns:
        A scalar.

    Example:
        >>> params = dict(nu=5, phi=0.5, kappa=0, psi=0.1, reporting=0.5, lambda1=10)
        >>> round(float(jaxur.endemic.log_likelihood([4, 7, 5], **params)), 1)
        -6.4
    """
    y, rates, first = checked_arguments(counts, nu, phi, kappa, psi, reporting, lambda1, steps_per_report)
    return log_densities(y, predict(y, rates, first, steps_per_report)).sum()


def checked_arguments(counts: ArrayLike, *parameters: Any) -> tuple[Array, Rates, Array]:
    """The counts, rates and λ₁, from a public kernel's arguments in their order."""
    y, nu, phi, kappa, psi, reporting, lambda1 = as_floats(counts, *parameters[:-1])
    require_series(y)
    return y, Rates.per_step(len(y), parameters[-1], nu=nu, phi=phi, kappa=kappa, psi=psi, reporting=reporting), lambda1


def log_densities(counts: Float[Array, " time"], prediction: Prediction) -> Float[Array, " time"]:
    seen = ~jnp.isnan(counts)
    mean, psi = (jnp.where(seen, value, 1.0) for value in prediction)
    return jnp.where(seen, negbin_log_density(jnp.where(seen, counts, 0.0), mean, psi), 0.0)


def predict(counts: Float[Array, " time"], rates: Rates, lambda1: Array, steps: int) -> Prediction:
    def period(state: State, given: tuple[Array, dict[str, Array]]) -> tuple[State, Prediction]:
        y, paths = given
        return report(state, y, [rates._replace(**paths).at(step) for step in range(steps)])

    return scan(jax.checkpoint(period, prevent_cse=False), first_state(lambda1), (counts, rates.paths()))[1]


def first_state(lambda1: Array) -> State:
    first = lambda1 + jnp.where(lambda1 == 0, SMALLEST_MEAN, 0.0)
    unit, zero = jax.lax.stop_gradient(1 / (1 + first)), jnp.zeros_like(first)
    return State(first, first * unit, zero, zero, unit)


def report(state: State, y: Array, steps: list[Rates]) -> tuple[State, Prediction]:
    """Pass through the steps of one period, and condition on its report."""
    h, mu, W, P, one = state
    one = jax.lax.stop_gradient(one)
    for step, (nu, phi, kappa, psi, pi) in enumerate(steps):
        xi = phi + kappa
        overdispersion = psi * (mu * mu + W + P)
        e = mu * one + overdispersion
        if step == 0:
            mean, marginal, excess, loading = pi * h, pi * mu, pi * pi * (P + overdispersion), pi
            C, decay, first_W = pi * (phi * e + xi * P), xi, W
        else:
            mean, marginal, loading = mean + pi * h, marginal + pi * mu, loading + pi * decay
            excess += pi * pi * (P + overdispersion) + 2 * pi * C
            C, decay = xi * C + pi * (phi * e + xi * P), xi * decay
        h, mu, W, P = nu + xi * h, nu * one + xi * mu, xi * xi * W, phi * phi * e + xi * xi * P

    seen = ~jnp.isnan(y)
    gain = jnp.where(seen, C / (excess + marginal * one), 0.0)
    h = jnp.maximum(h + gain * (jnp.where(seen, y, 0.0) - mean), SMALLEST_MEAN)
    W, P = W + gain * C, P - gain * C
    matched_psi = excess / (marginal * marginal + loading * loading * first_W)
    shrink = jax.lax.stop_gradient(jax.lax.rsqrt(mu * mu + W + P + one * one))
    one = jnp.maximum(one * shrink, jnp.finfo(y.dtype).tiny ** 0.25)
    return State(h, mu * shrink, W * shrink**2, P * shrink**2, one), Prediction(mean, matched_psi)
