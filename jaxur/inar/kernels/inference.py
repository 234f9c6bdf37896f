"""Kernels for one series that stay exact on outliers of any size, by working on logarithms where they must."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxur.errors import whole_number
from jaxur.inar.kernels import filtering
from jaxur.inar.kernels.filtering import Counts
from jaxur.inar.kernels.laws import (
    Rates,
    below_top,
    log_counts,
    log_thinned_to,
    log_thinning,
    regimes,
    safe_log,
    switching,
    toeplitz,
)
from jaxur.numerics import hmm
from jaxur.numerics.backend import any_in_batch, usual_promotion
from jaxur.numerics.border import require_series
from jaxur.numerics.special import as_floats


class Posterior(NamedTuple):
    """The law of each hidden count, and the probability that its period was under-reported, given every report."""

    counts: Float[Array, "time state"]
    under_reported: Float[Array, " time"]


@usual_promotion()
def log_likelihood(
    counts: ArrayLike,
    *,
    alpha: ArrayLike,
    rate: ArrayLike,
    omega: ArrayLike,
    q: ArrayLike,
    initial_mean: ArrayLike,
    max_count: int,
    psi: ArrayLike | None = None,
    persistence: ArrayLike | None = None,
) -> Float[Array, ""]:
    """The exact log-likelihood of one series of reports.

    The hidden counts follow X_t = Binomial(X_{t-1}, alpha) + Poisson(rate). With probability `omega` the report is
    Binomial(X_t, q), and otherwise X_t. Each of those four is a scalar or has a value a period.

    Args:
        counts: The reports (time,), in which NaN is missing.
        alpha: The probability that a case is counted again in the next period.
        rate: The mean number of new cases in a period.
        omega: The probability that a period is under-reported.
        q: The share of its cases that are then reported, on average.
        initial_mean: The mean of the first hidden count, which is Poisson.
        max_count: The highest hidden count to allow for.
        psi: Makes the new cases negative binomial, with variance rate + psi·rate².
        persistence: The autocorrelation of being under-reported.

    Returns:
        A scalar, which is −∞ if a report is above `max_count`.

    Example:
        >>> params = dict(alpha=0.5, rate=5, omega=0.3, q=0.2, initial_mean=10, max_count=40)
        >>> round(float(jaxur.inar.log_likelihood([10, 2, 11], **params)), 1)
        -7.4
    """
    y, rates, size = _arguments(counts, max_count, alpha, rate, omega, q, initial_mean, psi, persistence)
    return jnp.where(((y >= size) | (y < 0)).any(), -jnp.inf, exact_log_likelihood(y, rates, size))


@usual_promotion()
def smooth(
    counts: ArrayLike,
    *,
    alpha: ArrayLike,
    rate: ArrayLike,
    omega: ArrayLike,
    q: ArrayLike,
    initial_mean: ArrayLike,
    max_count: int,
    psi: ArrayLike | None = None,
    persistence: ArrayLike | None = None,
) -> Posterior:
    """What all the reports say about each hidden count, by the forward and backward passes.

    Args:
        counts: The reports (time,), in which NaN is missing.
        alpha: The probability that a case is counted again in the next period.
        rate: The mean number of new cases in a period.
        omega: The probability that a period is under-reported.
        q: The share of its cases that are then reported, on average.
        initial_mean: The mean of the first hidden count, which is Poisson.
        max_count: The highest hidden count to allow for.
        psi: Makes the new cases negative binomial, with variance rate + psi·rate².
        persistence: The autocorrelation of being under-reported.

    Returns:
        A named tuple. `counts` (time, max_count + 1) is the law of each hidden count, and `under_reported` is the
        probability that its period was.

    Example:
        >>> params = dict(alpha=0.5, rate=5, omega=0.3, q=0.2, initial_mean=10, max_count=40)
        >>> jaxur.inar.smooth([10, 2, 11], **params).under_reported.round().tolist()
        [0.0, 1.0, 0.0]
    """
    y, rates, size = _arguments(counts, max_count, alpha, rate, omega, q, initial_mean, psi, persistence)
    chain = _chain(y, rates, size)
    log_laws = hmm.smooth(chain, hmm.forward(chain, _advance(rates, size)), _retreat(rates, size))
    laws = jnp.exp(log_laws).reshape(len(y), 2, size)
    return Posterior(laws.sum(axis=1), laws[:, 1].sum(axis=1))


@usual_promotion()
def viterbi(
    counts: ArrayLike,
    *,
    alpha: ArrayLike,
    rate: ArrayLike,
    omega: ArrayLike,
    q: ArrayLike,
    initial_mean: ArrayLike,
    max_count: int,
    psi: ArrayLike | None = None,
    persistence: ArrayLike | None = None,
) -> Int[Array, " time"]:
    """The likeliest path of hidden counts. With `persistence`, it is that of the counts and regimes together.

    Args:
        counts: The reports (time,), in which NaN is missing.
        alpha: The probability that a case is counted again in the next period.
        rate: The mean number of new cases in a period.
        omega: The probability that a period is under-reported.
        q: The share of its cases that are then reported, on average.
        initial_mean: The mean of the first hidden count, which is Poisson.
        max_count: The highest hidden count to allow for.
        psi: Makes the new cases negative binomial, with variance rate + psi·rate².
        persistence: The autocorrelation of being under-reported.

    Returns:
        A whole number for each period.

    Example:
        >>> params = dict(alpha=0.5, rate=5, omega=0.3, q=0.2, initial_mean=10, max_count=40)
        >>> jaxur.inar.viterbi([10, 2, 11], **params).tolist()
        [10, 10, 11]
    """
    return likeliest_path(*_arguments(counts, max_count, alpha, rate, omega, q, initial_mean, psi, persistence))


def exact_log_likelihood(counts: Counts, rates: Rates, size: int) -> Float[Array, ""]:
    def on_logarithms(counts: Counts, rates: Rates) -> Array:
        return hmm.forward(_chain(counts, rates, size), _advance(rates, size)).log_densities.sum()

    def on_probabilities(counts: Counts, rates: Rates) -> Array:
        return filtering.forward(counts, rates, size).log_densities.sum()

    # The trial carries no derivatives, which would be NaN where it underflows and would spoil the other branch's.
    trial = filtering.forward(counts, jax.lax.stop_gradient(rates), size).log_densities
    underflows = ~(trial.min() > 0.4 * jnp.log(jnp.finfo(counts.dtype).tiny))
    # With one condition for a whole batch, vmap runs one branch and not both.
    return jax.lax.cond(any_in_batch(underflows), on_logarithms, on_probabilities, counts, rates)


def likeliest_path(counts: Counts, rates: Rates, size: int) -> Int[Array, " time"]:
    """After the last report the path keeps its value."""
    chain = _chain(counts, rates, size)
    constant = None if {"alpha", "rate", "psi"} & rates.paths().keys() else _log_transitions(rates, size)

    def log_matrix(period: dict[str, Array]) -> Array:
        now = rates._replace(**period)
        moves = _log_transitions(now, size) if constant is None else constant
        if rates.persistence is None:
            return moves
        return (safe_log(switching(now))[:, None, :, None] + moves[:, None]).reshape(2 * size, 2 * size)

    if rates.persistence is None:
        weights = safe_log(regimes(rates)).T.reshape(-1, 2, 1)
        emissions = hmm.log_sum(weights + chain.log_emissions.reshape(-1, 2, size), axis=1)
        chain = chain._replace(log_initial=hmm.log_sum(chain.log_initial.reshape(2, size), 0), log_emissions=emissions)
    return hmm.viterbi(chain, log_matrix) % size


def _arguments(counts: ArrayLike, max_count: int, *values: Any) -> tuple[Counts, Rates, int]:
    given = {name: value for name, value in zip(Rates._fields, values, strict=False) if value is not None}
    y, *arrays = as_floats(counts, *given.values())
    rates = {name: x.reshape(()) if x.size == 1 else x for name, x in zip(given, arrays, strict=True)}
    require_series(y, **rates)
    return y, Rates(**rates), whole_number("max_count", max_count, least=0) + 1


def _chain(counts: Counts, rates: Rates, size: int) -> hmm.Chain:
    """A state is a regime and a count: the counts under full reporting, then those under thinning."""
    seen, first = ~jnp.isnan(counts), rates.at(0)
    y = jnp.where(seen, counts, 0.0)
    thinned = jax.vmap(lambda count, q: log_thinned_to(count, q, size))(y, jnp.broadcast_to(rates.q, y.shape))
    whole = jnp.where(jnp.arange(size) == y[:, None], jnp.zeros_like(thinned), hmm.IMPOSSIBLE)
    emissions = jnp.concatenate([whole, jnp.where(below_top(rates, size), thinned, hmm.IMPOSSIBLE)], axis=1)
    initial = safe_log(regimes(first))[:, None] + log_counts(first.initial_mean, first.initial_psi, size)
    return hmm.Chain(initial.ravel(), emissions, seen, rates.paths())


def _factors(now: Rates, size: int) -> tuple[Array, Array, Array]:
    """The log matrices of a step: the switch of regime, the thinning and the arrivals."""
    switch = regimes(now)[None] if now.persistence is None else switching(now)
    arrivals = toeplitz(log_counts(now.rate, now.psi, size), size, hmm.IMPOSSIBLE)
    return safe_log(switch), log_thinning(now.alpha, size), arrivals


def _advance(rates: Rates, size: int) -> hmm.Step:
    def step(log_law: Array, period: dict[str, Array]) -> Array:
        switch, *moves = _factors(rates._replace(**period), size)
        law = log_law.reshape(2, size)
        law = hmm.log_sum(law, axis=0)[None] if rates.persistence is None else law
        for move in moves:
            law = hmm.log_sum(law[:, :, None] + move, axis=1)
        return hmm.log_sum(law[:, None] + switch[:, :, None], axis=0).ravel()

    return step


def _retreat(rates: Rates, size: int) -> hmm.Step:
    def step(log_future: Array, period: dict[str, Array]) -> Array:
        switch, *moves = _factors(rates._replace(**period), size)
        future = hmm.log_sum(switch[:, :, None] + log_future.reshape(2, size), axis=1)
        for move in reversed(moves):
            future = hmm.log_sum(move + future[:, None], axis=2)
        return jnp.broadcast_to(future, (2, size)).ravel()

    return step


def _log_transitions(now: Rates, size: int) -> Float[Array, "before after"]:
    """One more case before the step either survives it or does not, which gives each row from the last in O(size)."""
    lost, kept = safe_log(1 - now.alpha), safe_log(now.alpha)

    def following(row: Array, _: None) -> tuple[Array, Array]:
        return jnp.logaddexp(lost + row, kept + jnp.pad(row[:-1], (1, 0), constant_values=hmm.IMPOSSIBLE)), row

    return jax.lax.scan(following, log_counts(now.rate, now.psi, size), length=size)[1]
