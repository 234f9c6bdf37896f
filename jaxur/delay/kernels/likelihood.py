"""The generalised Dirichlet-multinomial (GDM) model of a reporting triangle, after Stoner and Economou.

y_t ~ NB(mean_t, size theta)
z_td | earlier parts ~ BetaBinomial(y_t − Σ_{j<d} z_tj, mean share nu_td, precision phi_td)

The last delay takes whatever is left, so `nu` and `phi` broadcast to (time, max delay). At phi = ∞ the parts are
multinomial.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxur.delay.kernels.remainder import remainder_ceiling, remainder_nodes
from jaxur.numerics import negbin_log_density, sample_negbin
from jaxur.numerics.backend import usual_promotion
from jaxur.numerics.beta_binomial import beta_binomial_log_density, sample_beta_binomial
from jaxur.numerics.border import require_paths
from jaxur.numerics.special import as_floats


def log_likelihood(
    triangle: Float[ArrayLike, "time delay"], *, mean: ArrayLike, theta: ArrayLike, nu: ArrayLike, phi: ArrayLike
) -> Float[Array, ""]:
    """The log-probability of the cells that are in (NaN is not yet reported), with the unknown totals summed out."""
    return row_log_likelihoods(triangle, mean=mean, theta=theta, nu=nu, phi=phi).sum()


@usual_promotion()
def row_log_likelihoods(
    triangle: Float[ArrayLike, "time delay"], *, mean: ArrayLike, theta: ArrayLike, nu: ArrayLike, phi: ArrayLike
) -> Float[Array, " time"]:
    """Each period's part of `log_likelihood`."""
    return _row_log_likelihoods(*as_floats(triangle, mean, theta, nu, phi))


@jax.jit
def _row_log_likelihoods(triangle: Array, mean: Array, theta: Array, nu: Array, phi: Array) -> Array:
    if triangle.ndim != 2:
        raise ValueError(f"The kernel takes one triangle of shape (time, delay), not {triangle.shape}.")
    length, width = triangle.shape
    require_paths(length, mean=mean, theta=theta)
    mean, theta = (jnp.broadcast_to(value, (length,)) for value in (mean, theta))
    nu, phi = (jnp.broadcast_to(value, (length, width - 1)) for value in (nu, phi))
    seen = ~jnp.isnan(triangle)
    counts = jnp.where(seen, triangle, 0.0)
    from_here = jnp.cumsum(counts[:, ::-1], axis=1)[:, ::-1]

    def log_summand(r: Array, mean: Array, theta: Array, nu: Array, phi: Array) -> Array:
        total = negbin_log_density(from_here[:, :1] + r, mean[:, None], 1 / theta[:, None])
        trials = from_here[:, None, :-1] + r[:, :, None]
        nu, phi = jnp.where(seen[:, :-1], nu, 0.5), jnp.where(seen[:, :-1], phi, 1.0)
        parts = beta_binomial_log_density(counts[:, None, :-1], trials, nu[:, None], phi[:, None])
        return total + jnp.where(seen[:, None, :-1], parts, 0.0).sum(axis=2)

    fixed = jax.lax.stop_gradient((mean, theta, nu, phi))
    ceiling = remainder_ceiling(from_here[:, 0], fixed[0], fixed[1])
    nodes = remainder_nodes(lambda r: log_summand(r, *fixed), ceiling, count=64, probes=32, zooms=3)
    complete = seen[:, -1:]
    log_weight = jnp.where(complete, jnp.where(jnp.arange(64) == 0, 0.0, -jnp.inf), jnp.log(nodes.spacing))
    terms = log_summand(jnp.where(complete, 0.0, nodes.at), mean, theta, nu, phi) + log_weight
    return jnp.where(seen.any(axis=1), jax.nn.logsumexp(terms, axis=1), 0.0)


@usual_promotion()
def simulate(
    key: PRNGKeyArray, *, mean: Float[ArrayLike, " time"], theta: ArrayLike, nu: ArrayLike, phi: ArrayLike
) -> Float[Array, "time delay"]:
    """A triangle with every cell in. The last axis of `nu` or `phi` gives the longest delay."""
    return _simulate(key, *as_floats(mean, theta, nu, phi))


@jax.jit
def _simulate(key: PRNGKeyArray, mean: Array, theta: Array, nu: Array, phi: Array) -> Array:
    mean, theta, nu, phi = jnp.broadcast_arrays(mean.reshape(-1, 1), theta.reshape(-1, 1), nu, phi)
    total_key, parts_key = jax.random.split(key)

    def report(left: Array, step: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        part = sample_beta_binomial(step[0], left, step[1], step[2])
        return left - part, part

    totals = sample_negbin(total_key, mean[:, 0], 1 / theta[:, 0])
    left, parts = jax.lax.scan(report, totals, (jax.random.split(parts_key, nu.shape[1]), nu.T, phi.T))
    return jnp.vstack([parts, left]).T
