"""Draw the coupled process and its reports."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxur.coupled.filtering import Process, State
from jaxur.engine.linear import cholesky
from jaxur.model import Paths
from jaxur.numerics import sample_binomial, sample_gamma, sample_negbin
from jaxur.numerics.backend import scan

_HIGHEST_R = 0.9


def simulate(
    key: PRNGKeyArray, process: Process, counts: Array, rate: Array, length: int, shock: Array | float = 0.0
) -> Paths:
    """Paths (region, time), after the latest true `counts` (region, lag) and the latest λ.

    A region's overdispersion comes from a factor that all regions share, as far as that factor's variance `shock`
    reaches, and for the rest from one of its own. Each count has the same mean and variance with any `shock`.
    """
    rates, weights, lags, start = process

    def step(state: tuple[Array, Array], period: tuple[Array, dict[str, Array]]) -> tuple[tuple[Array, Array], Paths]:
        (counts, rate), (t, now) = state, period
        nu, phi, eta, kappa, psi, reporting = rates._replace(**now)
        infectious = (counts * lags).sum(axis=-1)
        imported = 0.0 if weights.others is None else weights.spread(infectious)
        rate = nu + (phi + eta * weights.own) * infectious + eta * imported + kappa * rate
        rate = jnp.where(t > start.period, rate, start.level)
        shock_key, true_key, report_key = jax.random.split(jax.random.fold_in(key, t), 3)
        common = jnp.minimum(psi, shock)
        exposure = jnp.sqrt(common / jnp.maximum(shock, 1e-12))
        factor = 1 + exposure * (sample_gamma(shock_key, jnp.asarray(shock, rate.dtype)) - 1)
        true = sample_negbin(true_key, rate * factor, (psi - common) / (1 + common))
        reported = sample_binomial(report_key, true, jnp.minimum(reporting, 1.0))
        return (jnp.concatenate([true[:, None], counts[:, :-1]], axis=1), rate), Paths(reported, true)

    paths = {name: rate for name, rate in rates._asdict().items() if rate.ndim == 2}
    return Paths(*(path.T for path in scan(step, (counts, rate), (jnp.arange(length), paths))[1]))


def simulate_afresh(key: PRNGKeyArray, process: Process, length: int, level: Array | None) -> Paths:
    """From λ = `level`, or else from about where the first period's rates would hold it."""
    if level is None:
        nu, phi, eta, kappa, *_ = (rate[0] if rate.ndim == 2 else rate for rate in process.rates)
        level = nu / (1 - jnp.minimum(phi + eta + kappa, _HIGHEST_R))
    process = process._replace(start=process.start._replace(level=level, period=0))
    return simulate(key, process, jnp.broadcast_to(level[:, None], process.lags.shape), level, length)


def draw_states(key: PRNGKeyArray, state: State, draws: int) -> tuple[Array, Array]:
    """The latest true counts and λ, with their means and covariances. They are lognormal, so as to be positive.

    A region's hidden count feeds all its neighbours, which is what makes their forecasts move together.
    """
    means = jnp.concatenate([state.counts, state.rate.mean[:, None]], axis=1).clip(1e-12)
    logs = jnp.log1p((state.joint_covariance() / (means[:, :, None] * means[:, None])).clip(-0.5))
    root = jnp.nan_to_num(cholesky(logs + jnp.eye(means.shape[1]) * (1e-6 * logs + 1e-14)))
    moves = (root * jax.random.normal(key, (draws, *means.shape), means.dtype)[:, :, None]).sum(axis=-1)
    drawn = means * jnp.exp(moves - (root**2).sum(axis=-1) / 2)
    return drawn[..., :-1], drawn[..., -1]
