"""Forward, backward and Viterbi passes over a hidden Markov chain.

Everything is held as logarithms, so an outlier of any size costs no accuracy and keeps its gradient. The transition
is a function, so it can be a dense matrix, one built anew for each period, or a product of cheaper operations.
Transitions may lose mass, as they do on a truncated grid.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxur.numerics.backend import scan

# Stands for log 0, whose differences and derivatives would be NaN.
IMPOSSIBLE = -1e30

Step = Callable[[Float[Array, " state"], Any], Float[Array, " state"]]
LogMatrix = Callable[[Any], Float[Array, "state state"]]


class Chain(NamedTuple):
    """The law of the first state, and the density of each period's observation in each state.

    `inputs` is any tree of arrays (time, ...). Its slice t goes to the transition from period t − 1 into t, so its
    first slice is not read. Where a period is not `observed`, its emissions are ignored.
    """

    log_initial: Float[Array, " state"]
    log_emissions: Float[Array, "time state"]
    observed: Bool[Array, " time"]
    inputs: Any = None


class Filtered(NamedTuple):
    """Each observation's density given the earlier ones (0 if missing), and the state's law before and after it."""

    log_densities: Float[Array, " time"]
    log_predicted: Float[Array, "time state"]
    log_filtered: Float[Array, "time state"]


def log_sum(log_terms: Array, axis: int = -1) -> Array:
    """Like `logsumexp`, but with finite derivatives where every term is impossible."""
    log_terms = _possible(log_terms)
    top = jax.lax.stop_gradient(log_terms.max(axis=axis, keepdims=True))
    return jnp.log(jnp.exp(log_terms - top).sum(axis=axis)) + top.squeeze(axis)


def forward(chain: Chain, advance: Step) -> Filtered:
    """The log-likelihood is the sum of `log_densities`. Its gradient keeps one vector a period, never a matrix."""

    def condition(log_predicted: Array, log_emission: Array, observed: Array) -> Filtered:
        log_joint = _possible(log_predicted + log_emission)
        log_density = jnp.where(observed, log_sum(log_joint), 0.0)
        return Filtered(log_density, log_predicted, log_joint - log_density)

    def step(log_law: Array, period: tuple[Any, Array, Array]) -> tuple[Array, Filtered]:
        filtered = condition(advance(log_law, period[0]), *period[1:])
        return filtered.log_filtered, filtered

    emissions = _emissions(chain)
    first = condition(_possible(chain.log_initial), emissions[0], chain.observed[0])
    periods = _later((chain.inputs, emissions, chain.observed))
    _, later = scan(jax.checkpoint(step, prevent_cse=False), first.log_filtered, periods)
    return jax.tree.map(lambda head, tail: jnp.concatenate([head[None], tail]), first, later)


def smooth(chain: Chain, filtered: Filtered, retreat: Step) -> Float[Array, "time state"]:
    """The state's log-law given every observation. `retreat` is the transpose of `forward`'s step."""

    def step(log_future: Array, period: tuple[Any, Array, Array]) -> tuple[Array, Array]:
        inputs, log_emission, informative = period
        earlier = jnp.where(informative, retreat(log_future + log_emission, inputs), 0.0)
        earlier = _possible(earlier - earlier.max())
        return earlier, earlier

    last = jnp.zeros_like(filtered.log_filtered[0])
    periods = _later((chain.inputs, _emissions(chain), _informative(chain)))
    log_future = jnp.concatenate([scan(step, last, periods, reverse=True)[1], last[None]])
    return _normalised(filtered.log_filtered + log_future)


def viterbi(chain: Chain, log_matrix: LogMatrix) -> Int[Array, " time"]:
    """The likeliest path up to the last observation. After it, the path keeps its last state."""

    def step(score: Array, period: tuple[Any, Array, Array]) -> tuple[Array, Array]:
        inputs, log_emission, informative = period
        scores = score[:, None] + log_matrix(inputs)
        best = jnp.where(informative, _possible(scores.max(axis=0) + log_emission), score)
        return best - best.max(), jnp.where(informative, scores.argmax(axis=0), jnp.arange(len(score)))

    emissions = _emissions(chain)
    periods = _later((chain.inputs, emissions, _informative(chain)))
    score, origins = scan(step, chain.log_initial + emissions[0], periods)
    first, later = scan(lambda state, origin: (origin[state], state), score.argmax(), origins, reverse=True)
    return jnp.concatenate([first[None], later])


def _possible(log_values: Array) -> Array:
    return jnp.maximum(log_values, IMPOSSIBLE)


def _normalised(log_weights: Array) -> Array:
    return log_weights - log_sum(log_weights)[..., None]


def _emissions(chain: Chain) -> Array:
    return jnp.where(chain.observed[:, None], _possible(chain.log_emissions), 0.0)


def _informative(chain: Chain) -> Bool[Array, " time"]:
    """Periods up to the last observation. Padding after it must not count the mass that a truncated grid loses."""
    return jnp.cumsum(chain.observed[::-1])[::-1] > 0


def _later(periods: Any) -> Any:
    return jax.tree.map(lambda array: array[1:], periods)
