"""The exact gradient and Hessian for Poisson innovations and independent under-reporting.

The likelihood is a product of linear maps, a report and a move for each period, and each map has two parameters of
its own. A second derivative either falls twice on one map, which needs the plain forward and backward passes alone,
or on two maps, which needs the forward pass's first derivatives too. That makes the Hessian about as cheap as the
per-period scores, and several times cheaper than by automatic differentiation.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxur.inar.kernels.laws import Rates, positive
from jaxur.inar.kernels.moves import (
    back_through,
    derivative,
    derivative_transposed,
    difference,
    difference_transposed,
    through,
)
from jaxur.inar.kernels.passes import Grid, backward, forward


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def log_likelihood_by_passes(counts: Float[Array, " time"], rates: Rates, size: int) -> Float[Array, ""]:
    """Its gradient comes from the two passes, which an accelerator can take in blocks of periods."""
    grid = Grid.fixed(counts, rates, size)
    return jnp.log(forward(grid, counts, grid.emissions(counts, rates))[0].scales).sum()


@log_likelihood_by_passes.defjvp
def _slope(size: int, primals: tuple[Array, Rates], tangents: tuple[Array, Rates]) -> tuple[Array, Array]:
    (counts, rates), (flat, unflatten) = primals, ravel_pytree(primals[1][:5])

    def rates_at(position: Array) -> Rates:
        return Rates._make([*unflatten(position), *rates[5:]])

    value, gradient, _ = quadratic(counts, rates_at, flat, size, with_hessian=False)
    return value, gradient @ ravel_pytree(tangents[1][:5])[0]


def quadratic(
    counts: Float[Array, " time"],
    rates_at: Callable[[Array], Rates],
    position: Float[Array, " p"],
    size: int,
    moving: bool = False,
    with_hessian: bool = True,
) -> tuple[Float[Array, ""], Float[Array, " p"], Any]:
    """The log-likelihood, its gradient and its Hessian in the `position` that determines the rates.

    If the grid is `moving`, it is a window of `size` counts in each period.
    """

    def local(position: Array) -> tuple[Array, ...]:
        """α, the next period's λ, ω, q and the initial mean."""
        alpha, rate, omega, q, initial_mean = rates_at(position)[:5]
        return alpha, jnp.roll(rate, -1) if jnp.ndim(rate) else rate, omega, q, initial_mean

    centre = _, _, omega, q, _ = local(position)
    grid = (Grid.moving if moving else Grid.fixed)(counts, rates_at(position), size)
    states, first, binomial, strips = grid.states, grid.first, grid.binomials, grid.mover.strips()
    transposed = [(first, strip.T) for first, strip in strips]
    seen, y, whole = ~jnp.isnan(counts), jnp.nan_to_num(counts)[:, None], grid.whole(counts)
    omega, kept, lost = (jnp.reshape(x, (-1, 1)) for x in (omega, positive(q), positive(1 - q)))
    emissions = grid.emissions(counts, rates_at(position))
    (scales, predicted, thinned), loop = forward(grid, counts, emissions)
    filtered_weights, thinned_weights = backward(grid, counts, emissions, scales, loop)

    # What each map's own parameters do to the likelihood: its slopes, then its second derivatives.
    shrink = 1 / scales[:, None]
    emissions, shrink, missed = emissions * shrink, shrink * seen[:, None], states - y
    by_omega = (binomial - whole) * shrink
    by_omega_q = binomial * (y * (1 / kept) - missed * (1 / lost)) * shrink
    by_q_q = y * (y - 1) * (1 / kept**2) - missed * (2 * y / (kept * lost) - (missed - 1) * (1 / lost**2))
    filtered, reach = predicted * emissions, predicted * filtered_weights
    slope = derivative(filtered, states)
    once = difference_transposed(thinned_weights)
    by_rate, by_rate_rate = back_through(once, transposed), back_through(difference_transposed(once), transposed)
    first_weights = difference_transposed(emissions[0] * filtered_weights[0])

    def dot(left: Array, right: Array) -> Array:
        return (left * right).sum(axis=-1)

    mixed = dot(reach, by_omega_q)
    terms = {
        (0,): dot(by_rate, slope),
        (1,): dot(by_rate, filtered),
        (2,): dot(reach, by_omega),
        (3,): omega[:, 0] * mixed,
        (4,): dot(first_weights, first),
        (0, 0): dot(by_rate_rate, derivative(slope, states)) / 2,
        (0, 1): dot(by_rate_rate, slope),
        (1, 1): dot(by_rate_rate, filtered) / 2,
        (2, 3): mixed,
        (3, 3): omega[:, 0] * dot(reach * shrink, binomial * by_q_q) / 2,
        (4, 4): dot(first_weights, difference(first)) / 2,
    }

    def within_maps(position: Array) -> Array:
        moves = [value - held for value, held in zip(local(position), centre, strict=True)]
        products = {which: moves[which[0]] * (moves[which[1]] if which[1:] else 1) for which in terms}
        return sum((x * (terms[i] if x.ndim else terms[i].sum())).sum() for i, x in products.items())  # type: ignore[return-value]

    gradient = jax.grad(within_maps)(position)
    if not with_hessian:
        return jnp.log(scales).sum(), gradient, None
    within = jax.hessian(within_maps)(position)
    d_alpha, *paths, d_initial = jax.jacfwd(local)(position)

    def step(carry: tuple[Array, Array], period: tuple[Any, ...]) -> tuple[tuple[Array, Array], None]:
        d_predicted, across = carry
        now, slopes, emission, by_omega, by_q, by_rate, by_alpha, through_alpha, through_rate, predicted, weights = (
            period
        )
        d_rate, d_omega, d_q = (slopes.get(i, path)[:, None] for i, path in enumerate(paths))
        d_emission = d_omega * by_omega + d_q * by_q
        d_filtered = d_predicted * emission + d_emission * predicted
        d_move = d_alpha[:, None] * by_alpha + d_rate * by_rate
        across += d_move[:, None] * d_filtered + (d_emission * weights)[:, None] * d_predicted
        d_thinned = through(d_filtered, strips) + d_alpha[:, None] * through_alpha + d_rate * through_rate
        return (grid.add_arrivals(d_thinned, now), across), None

    varying = {i: path for i, path in enumerate(paths) if path.ndim == 2}
    of_report = emissions, by_omega, omega * by_omega_q
    of_move = (
        by_rate,
        derivative_transposed(by_rate, states),
        difference(through(slope, strips)),
        difference(thinned),
    )
    start = d_initial[:, None] * difference(first), jnp.zeros((len(position), len(position), size), y.dtype)
    periods = grid.arrivals, varying, *of_report, *of_move, predicted, filtered_weights
    across = loop(step, start, periods)[0][1].sum(axis=-1)
    return jnp.log(scales).sum(), gradient, within + across + across.T - jnp.outer(gradient, gradient)
