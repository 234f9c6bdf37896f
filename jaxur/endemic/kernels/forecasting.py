"""All the forecast draws of one series at once.

The filter forgets. So it crosses the series once, and only its last periods are run again for each draw of the
parameters. The paths then move on side by side, with samplers that need no loop.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxur.endemic.kernels.filtering import Rates
from jaxur.endemic.kernels.smoothing import filter_hidden
from jaxur.model import Params, Paths, Series
from jaxur.numerics.backend import scan
from jaxur.numerics.conditional import Moments
from jaxur.numerics.inversion import gamma_from, poisson_from, seeds_of, uniforms

_RECENT = 32


def draw_paths(
    key: PRNGKeyArray,
    rates_of: Callable[[Params, Series], Rates],
    params: Params,
    series: Series,
    origin: Array,
    horizon: int,
    each: int,
    steps: int,
) -> Paths:
    """Arrays (horizon, each, value), for `params` that hold several values of each parameter."""
    start = jnp.maximum(origin - _RECENT, 0)
    periods = start + jnp.arange(_RECENT + horizon)
    recent = _periods(series, periods)
    first = jax.tree.map(lambda values: values[0], params)
    earlier = filter_hidden(series.values, rates_of(first, series), first["lambda1"], steps).following

    def at_origin(params: Params) -> tuple[Moments, Rates]:
        rates = rates_of(params, recent)
        if "reporting" in params and series.known["reporting"].size > 1:  # it sets the mean of the whole path
            rates = rates._replace(reporting=rates_of(params, series).reporting.take(periods, axis=0, mode="clip"))
        mean = jnp.where(start > 0, earlier.mean[start - 1], params["lambda1"])
        variance = jnp.where(start > 0, earlier.variance[start - 1], 0.0)
        before = rates._replace(**{name: path[:_RECENT] for name, path in rates.paths().items()})
        following = filter_hidden(recent.values[:_RECENT], before, mean, steps, variance).following
        ahead = {
            name: jax.lax.dynamic_slice_in_dim(path, origin - start, horizon).ravel()
            for name, path in rates.paths().items()
        }
        return Moments(*(moment[origin - start - 1] for moment in following)), rates._replace(**ahead)

    state, rates = jax.vmap(at_origin, out_axes=-1)(params)
    drawn = _carry_on(key, state, rates, (horizon * steps, each, len(state.mean)))
    return Paths(*(path.reshape(horizon, steps, each, -1).sum(axis=1) for path in drawn))


def _carry_on(key: PRNGKeyArray, state: Moments, rates: Rates, shape: tuple[int, int, int]) -> Paths:
    """Given their gamma intensity, the reported and the missed cases are independent Poisson counts."""
    (seed,) = seeds_of(key, 1)
    once = jax.lax.optimization_barrier  # or the compiler repeats a draw for each of its uses

    def step(mean: Array, now: tuple[Array, dict[str, Array]]) -> tuple[Array, Paths]:
        nu, phi, kappa, psi, reporting = rates._replace(**now[1])
        *three, for_reported, for_missed = once(uniforms(seed, now[0], 5, mean.shape))
        intensity = once(mean * gamma_from(three, psi))
        reported = once(poisson_from(for_reported, intensity * reporting))
        true = once(reported + poisson_from(for_missed, intensity * (1 - reporting)))
        return nu + phi * true + kappa * mean, Paths(reported, true)

    first = state.mean * gamma_from(uniforms(seed, 0, 3, shape[1:]), state.variance / state.mean**2)
    paths = {name: path for name, path in rates._asdict().items() if path.ndim > 1}
    return scan(step, first, (jnp.arange(1, shape[0] + 1), paths))[1]


def _periods(series: Series, periods: Array) -> Series:
    """Constants stay as they are."""
    length = len(series.values)
    return jax.tree.map(lambda x: x.take(periods, axis=0, mode="clip") if len(x) == length else x, series)
