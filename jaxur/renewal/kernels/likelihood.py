"""The renewal equation, and the likelihood of the reports that follow from it.

I_t = R_t Σ_{d≥1} w_d (I_{t−d} + M_{t−d})          Y_t ~ NB(π_t Σ_{d≥0} f_d I_{t−d}, ψ)
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxur.errors import InputError
from jaxur.numerics.backend import matmul, scan, usual_promotion
from jaxur.numerics.border import require_paths
from jaxur.numerics.densities import negbin_log_density
from jaxur.numerics.growth import growth_rate
from jaxur.numerics.special import as_floats


@usual_promotion()
def log_likelihood(
    counts: Float[ArrayLike, "*stream time"],
    *,
    r: ArrayLike,
    initial: ArrayLike,
    generation_time: Float[ArrayLike, " lag"],
    delay: Float[ArrayLike, "*stream lag"],
    reporting: ArrayLike = 1.0,
    psi: ArrayLike = 0.0,
    imported: ArrayLike = 0.0,
    population: ArrayLike | None = None,
) -> Float[Array, ""]:
    """The log-likelihood of one or several streams of counts, given R. The infections follow without noise.

    Args:
        counts: One stream (time,) or several (stream, time), in which NaN is missing.
        r: R if all were susceptible: one value, or one a period.
        initial: The infections of the first period, which have grown until then at the first R; or a vector of those
            before the first period, oldest first.
        generation_time: Weights from lag 1.
        delay: Weights from lag 0, with a row a stream if they differ.
        reporting: The share of infections that is counted. It broadcasts against the counts.
        psi: The overdispersion of the counts, which broadcasts too. 0 is the Poisson model.
        imported: Infections that infect others and are not counted: one value, or one a period.
        population: The number of people, of whom all but the earlier infections are susceptible.

    Returns:
        A scalar.

    Example:
        >>> laws = dict(generation_time=[0.5, 0.5], delay=[0.2, 0.8])
        >>> round(float(jaxur.renewal.log_likelihood([4, 7, 5], r=1, initial=10, reporting=0.5, **laws)), 1)
        -5.7
    """
    y, r, initial, generation, delay, share, psi, imported = as_floats(
        counts, r, initial, generation_time, delay, reporting, psi, imported
    )
    if y.ndim not in (1, 2) or generation.ndim != 1 or initial.ndim > 1 or delay.shape[:-1] not in ((), y.shape[:-1]):
        raise InputError(
            "counts and delay must both be vectors, or have a row a stream, and generation_time must be a vector. "
            f"They have the shapes {y.shape}, {delay.shape} and {generation.shape}."
        )
    length, lags = y.shape[-1], max(len(generation), delay.shape[-1])
    require_paths(length, r=r, imported=imported)
    r, imported = jnp.broadcast_to(r, length), jnp.broadcast_to(imported, length)
    past = jnp.pad(initial, (lags, 0)) if initial.ndim else exponential_past(initial, r[0], generation, lags)
    pressure = delayed(jnp.pad(imported, (len(generation), 0))[:-1], generation, length)

    def step(state: tuple[Array, Array], now: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        recent, ever = state
        new = now[0] * ((recent * generation).sum() + now[1])
        if population is not None:
            new = depleted(new, ever, jnp.asarray(population, y.dtype))
        return (jnp.concatenate([new[None], recent[:-1]]), ever + new), new

    infections = scan(step, (past[::-1][: len(generation)], past.sum()), (r, pressure))[1]
    mean = share * delayed(jnp.concatenate([past, infections]), delay, length)
    return count_log_densities(y, mean, psi).sum()


def count_log_densities(counts: Array, mean: Array, psi: Array) -> Array:
    seen = ~jnp.isnan(counts)
    return jnp.where(seen, negbin_log_density(jnp.where(seen, counts, 0), jnp.where(seen, mean, 1), psi), 0)


def delayed(path: Float[Array, " step"], weights: Float[Array, "*stream lag"], length: int) -> Array:
    """Σ_d weights_d path_{t−d} for the last `length` steps."""
    steps = np.arange(len(path) - length, len(path))
    return matmul(weights, path[steps - np.arange(weights.shape[-1])[:, None]])


def depleted(force: Array, ever: Array, population: Array) -> Array:
    """The infections that `force` would cause if all were susceptible, once `ever` of the population are not."""
    return jnp.maximum(population - ever, 0) * -jnp.expm1(-force / population)


def exponential_past(first: Array, r: Array, generation: Array, length: int) -> Float[Array, " step"]:
    """The infections of the `length` steps before the `first`, had R always been `r`."""
    return first * jnp.exp(growth_rate(jnp.log(r), generation) * jnp.arange(-length, 0, dtype=first.dtype))
