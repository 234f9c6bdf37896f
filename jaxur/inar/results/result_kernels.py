"""What an INAR fit computes for one series at a time, for `Problem.evaluate`."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.engine.running.keys import key_at
from jaxur.inar.chain import HiddenChain
from jaxur.inar.kernels import filtering, windowed
from jaxur.inar.kernels.inference import likeliest_path
from jaxur.inar.kernels.laws import Rates, log_thinning
from jaxur.inference.target import Case, Target
from jaxur.model import ask


def log_densities(target: Target, case: Case, position: Array) -> Array:
    return target.predict(position, case)[:, None]


def viterbi(target: Target, case: Case, position: Array) -> Array:
    (counts, rates, size), width = _chain(target, case, position), _window(target)
    return (windowed.likeliest_path(counts, rates, width) if width else likeliest_path(counts, rates, size))[:, None]


def smoothed(target: Target, case: Case, _: Array, positions: Array, levels: Array) -> Float[Array, "time column"]:
    """The mean, the probability of under-reporting and the quantiles of the hidden counts, mixed over `positions`."""
    (counts, _rates, size), width = _chain(target, case, positions[0]), _window(target)

    def add(total: Array, position: Array) -> tuple[Array, None]:
        rates = _chain(target, case, position)[1]
        laws = windowed.smooth(counts, rates, width, size) if width else filtering.smooth(counts, rates, size).smoothed
        return total + jnp.where(jnp.isfinite(laws).all(), laws, 0.0), None

    total = jax.lax.scan(add, jnp.zeros((len(counts), 2, size)), positions)[0]
    joint = total / total.sum(axis=(1, 2), keepdims=True)
    laws = joint.sum(axis=1)
    quantiles = (jnp.cumsum(laws, axis=1)[..., None] < levels).sum(axis=1)
    # Rounding must not put the mean below a report that is certainly complete.
    return jnp.column_stack([jnp.fmax(laws @ jnp.arange(size), counts), joint[:, 1].sum(axis=1).clip(0, 1), quantiles])


def paths(
    target: Target, each: int, case: Case, positions: Array, seed: Array, stream: Array
) -> Float[Array, "time draw"]:
    def draw(pair: tuple[Array, Array]) -> Array:
        (counts, rates, size), width = _chain(target, case, pair[1]), _window(target)
        return (windowed if width else filtering).sample_paths(pair[0], counts, rates, width or size, each)

    drawn = jax.lax.map(draw, (jax.random.split(key_at(seed, stream), len(positions)), positions))
    return jnp.moveaxis(drawn, 0, -1).reshape(drawn.shape[1], -1)


def left_out_probabilities(target: Target, case: Case, position: Array) -> Array:
    counts, rates, size = _chain(target, case, position)
    return jnp.stack(filtering.report_probabilities(filtering.smooth(counts, rates, size).left_out, counts, rates), -1)


def laws_ahead(
    target: Target, horizon: int, case: Case, position: Array, origin: Array
) -> Float[Array, "horizon 2 state"]:
    """The laws of the report and of the hidden count from `origin` on. They fall short of 1 by what left the grid."""
    counts, rates, size = _chain(target, case, position)
    joint = filtering.forward(counts, rates, size, lambda before, _: before).watched
    # A missing period's loss of mass is divided out by the next, and put back here.
    mass = joint.sum(axis=(1, 2))
    since_report = jnp.arange(len(counts)) >= len(counts) - jnp.argmax(~jnp.isnan(counts[::-1]))
    joint *= (jnp.cumprod(jnp.where(since_report, mass, 1.0)) / mass)[:, None, None]

    def laws(t: Array) -> Array:
        whole, thinned = joint[t]
        return jnp.stack([whole + thinned @ jnp.exp(log_thinning(rates.at(t).q, size)), whole + thinned])

    return jax.lax.map(laws, origin + jnp.arange(horizon))


def mean_predictor(
    target: Target, horizon: int, case: Case, position: Array, origin: Array, covariance: Array
) -> Array:
    """c_{t+k} (α^k Y_t / c_t + Σ α^{k−i} λ_{t+i}) from the last report Y_t, and its error by the delta method."""

    def predictor(position: Array) -> Array:
        counts, rates, _ = _chain(target, case, position)
        share, rate = (jnp.broadcast_to(value, counts.shape) for value in (rates.share, rates.rate))

        def step(hidden: Array, period: tuple[Array, ...]) -> tuple[Array, Array]:
            count, share, rate = period
            hidden = jnp.where(jnp.isnan(count), rates.alpha * hidden + rate, jnp.nan_to_num(count) / share)
            return hidden, share * hidden

        return jax.lax.scan(step, jnp.zeros(()), (counts, share, rate))[1][origin + jnp.arange(horizon)]

    slopes = jax.jacfwd(predictor)(position)
    return jnp.stack([predictor(position), jnp.sqrt(((slopes @ covariance) * slopes).sum(axis=1))], axis=-1)


def _window(target: Target) -> int:
    return ask(target.model, HiddenChain).window


def _chain(target: Target, case: Case, position: Array) -> tuple[Array, Rates, int]:
    model = ask(target.model, HiddenChain)
    return case.series.values, model.rates(target.params(position, case), case.series), model.states
