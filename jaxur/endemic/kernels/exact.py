"""The exact likelihood of the endemic-epidemic model without feedback.

At κ = 0 the true counts are a Markov chain, X_t | X_{t-1} ~ NB(ν_t + φ_t X_{t-1}, ψ_t) from X_1 ~ NB(λ_1, ψ_1), so the
forward algorithm can sum them out on a grid.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxur.numerics import binomial_log_density, hmm
from jaxur.numerics.backend import matmul, usual_promotion
from jaxur.numerics.border import require_series
from jaxur.numerics.conditional import SMALLEST_MEAN
from jaxur.numerics.special import as_floats, log1p_remainder

_HIGHEST_EDGE_MASS = 1e-6


class Hidden(NamedTuple):
    chain: hmm.Chain
    advance: hmm.Step
    retreat: hmm.Step

    def log_densities(self) -> Array:
        return hmm.forward(self.chain, self.advance).log_densities

    def edge_mass(self) -> Array:
        """The largest probability, given all reports, that one period's count lies in the top sixteenth of the grid."""
        smoothed = hmm.smooth(self.chain, hmm.forward(self.chain, self.advance), self.retreat)
        top = jnp.exp(smoothed[:, -max(smoothed.shape[1] // 16, 1) :]).sum(axis=1)
        beyond = (self.chain.observed & (self.chain.log_emissions.max(axis=1) == -jnp.inf)).any()
        return jnp.where(beyond, 1.0, jnp.where(jnp.cumsum(self.chain.observed[::-1])[::-1] > 0, top, 0.0).max())


@usual_promotion()
def exact_log_likelihood(
    counts: Float[ArrayLike, " time"],
    *,
    nu: ArrayLike,
    phi: ArrayLike,
    psi: ArrayLike,
    reporting: ArrayLike,
    lambda1: ArrayLike,
    max_count: int,
    check_grid: bool = True,
) -> Float[Array, ""]:
    """The exact log-likelihood at κ = 0, which sums over the true counts.

    Args:
        counts: The reports, in which NaN is missing.
        nu: The mean number of true cases that no earlier case explains.
        phi: The new cases that each true case causes in the next step.
        psi: The overdispersion of the true counts. 0 is the Poisson model.
        reporting: The probability that a case is reported.
        lambda1: The mean of the first true count.
        max_count: The highest true count of the sum. Each period costs its square.
        check_grid: Whether to give NaN if that is too low: if, given the reports, some period's count lies near it
            with a probability above 10⁻⁶.

    Returns:
        A scalar.

    Example:
        >>> params = dict(nu=5, phi=0.5, psi=0.1, reporting=0.5, lambda1=10)
        >>> round(float(jaxur.endemic.exact_log_likelihood([4, 7, 5], **params, max_count=80)), 1)
        -6.4
    """
    y, nu, phi, psi, reporting, lambda1 = as_floats(counts, nu, phi, psi, reporting, lambda1)
    require_series(y, nu=nu, phi=phi, psi=psi, reporting=reporting)
    hidden = hidden_chain(max_count + 1, y, nu, phi, psi, reporting, lambda1)
    total = hidden.log_densities().sum()
    return jnp.where(hidden.edge_mass() <= _HIGHEST_EDGE_MASS, total, jnp.nan) if check_grid else total


def hidden_chain(size: int, y: Array, nu: Array, phi: Array, psi: Array, reporting: Array, lambda1: Array) -> Hidden:
    x, seen = jnp.arange(size, dtype=y.dtype), ~jnp.isnan(y)
    tiny = jnp.finfo(y.dtype).tiny ** 0.5

    def log_law(mean: Array, psi: Array) -> Array:
        """log NB(x; mean, ψ), a row a mean. On a grid the gamma functions are running sums, shared by all rows."""
        mean = mean[:, None] + SMALLEST_MEAN
        rising = jnp.cumsum(jnp.log((1 + psi * jnp.maximum(x - 1, 0)) / jnp.maximum(x, 1)))
        at_zero = mean * (psi * mean * log1p_remainder(psi * mean, 1 + psi * mean) - 1)
        return at_zero + x * jnp.log(mean / (1 + psi * mean)) + rising

    def transition(nu: Array, phi: Array, psi: Array) -> Array:
        return jnp.exp(log_law(nu + phi * x, psi))

    constant = all(rate.size == 1 for rate in (nu, phi, psi))
    inputs = None if constant else jnp.broadcast_arrays(nu, phi, psi, y)[:3]
    shared = transition(*(rate.ravel()[0] for rate in (nu, phi, psi)))

    def step(log_values: Array, rates: Any, forwards: bool) -> Array:
        matrix, top = shared if constant else transition(*rates), log_values.max()
        values = jnp.exp(log_values - top)
        return jnp.log((matmul(values, matrix) if forwards else matmul(matrix, values)) + tiny) + top

    emissions = binomial_log_density(jnp.where(seen, y, 0.0)[:, None], x, reporting.reshape(-1, 1))
    chain = hmm.Chain(log_law(lambda1.reshape(1), psi.ravel()[0])[0], emissions, seen, inputs)
    return Hidden(chain, lambda law, rates: step(law, rates, True), lambda future, rates: step(future, rates, False))
