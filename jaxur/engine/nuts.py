"""NumPyro's NUTS on any log-density, for many chains and series at once."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.chunks import compile_chunk, map_chunks, take
from jaxur.engine.keys import key_at, key_data

_ITERATIONS_AT_ONCE = 100
_UNKNOWN_ENERGY = 1e30


class Sampler(NamedTuple):
    warmup: int = 500
    draws: int = 1000
    chains: int = 4
    target_accept: float = 0.9
    max_tree_depth: int = 10
    dense_mass: bool = True
    adapt_mass: bool = True


class Chains(NamedTuple):
    """Arrays (series, chain, draw), the positions with a further axis of coordinates."""

    positions: Any
    diverging: Any
    leapfrog_steps: Any
    energy: Any


class _Chain(NamedTuple):
    centre: Any
    root: Any
    data: Any


def run_nuts(
    log_density: Callable[..., Array],
    static: tuple[Hashable, ...],
    data: Any,
    centre: np.ndarray,
    root: np.ndarray,
    sampler: Sampler,
    *,
    seed: int,
    streams: np.ndarray | None = None,
    chunk_size: int = 16,
    advance: Callable[[float], None] | None = None,
) -> Chains:
    """Sample `log_density(*static, position, data)` for each series.

    `data` is as `map_chunks` takes it. Chains move in z, where position = centre + root @ z, and start from a standard
    normal z: `centre` (series, p) and `root` (series, p, p) should make the posterior about that. `streams` picks each
    series' random numbers. `advance` hears of progress, in series.
    """
    series, total = len(centre), sampler.warmup + sampler.draws
    streams = np.arange(series) if streams is None else streams
    options, chains, state, chunk_size = _set_up(
        log_density, static, data, centre, root, sampler, seed, streams, chunk_size
    )
    pieces = []
    for done in range(0, total, _ITERATIONS_AT_ONCE):
        share = min(_ITERATIONS_AT_ONCE, total - done) / total / sampler.chains
        report = (lambda count, share=share: advance(count * share)) if advance else None
        state, piece = map_chunks(_iterate, options, (chains, state), chunk_size=chunk_size, advance=report)
        pieces.append(
            jax.tree.map(lambda array, done=done: array[:, max(sampler.warmup - done, 0) : total - done].copy(), piece)
        )
    joined = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=1), *pieces)
    return Chains(*(array.reshape(series, sampler.chains, *array.shape[1:]) for array in joined))


def compile_nuts(
    log_density: Callable[..., Array],
    static: tuple[Hashable, ...],
    data: Any,
    centre: np.ndarray,
    sampler: Sampler,
    chunk_size: int,
) -> None:
    """Compile what `run_nuts` will need, for a caller that can do so while it is still looking for the centre."""
    root = np.zeros((*centre.shape, centre.shape[1]))
    options, chains, state, chunk_size = _set_up(
        log_density, static, data, centre, root, sampler, 0, np.arange(len(root)), chunk_size
    )
    compile_chunk(_iterate, options, (chains, state), chunk_size, False)


def _set_up(
    log_density: Callable[..., Array],
    static: tuple[Hashable, ...],
    data: Any,
    centre: np.ndarray,
    root: np.ndarray,
    sampler: Sampler,
    seed: int,
    streams: np.ndarray,
    chunk_size: int,
) -> tuple[tuple[Hashable, ...], _Chain, Any, int]:
    owner = np.repeat(np.arange(len(centre)), sampler.chains)
    chains = _Chain(centre[owner], root[owner], take(data, owner))
    options = log_density, static, sampler._replace(draws=0, chains=0)
    # Chains under vmap wait for each other's trees, which costs a CPU more than vector instructions save it.
    chunk_size = 1 if jax.default_backend() == "cpu" else min(chunk_size, len(owner))
    lanes = key_data(seed, 4), streams[owner], np.tile(np.arange(sampler.chains), len(centre))
    return options, chains, map_chunks(_begin, options, (chains, *lanes), chunk_size=chunk_size), chunk_size


def _kernel(
    log_density: Callable[..., Array],
    static: tuple[Hashable, ...],
    sampler: Sampler,
    chain: _Chain,
    key: Array,
    z: Array,
) -> tuple[Any, Callable[[Any], Any]]:
    """The first state, and the transition. NumPyro ties the two together, so both come from one call."""
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    def potential(z: Array) -> Array:
        value = -log_density(*static, chain.centre + chain.root @ z, chain.data)
        return jnp.where(jnp.isnan(value), jnp.inf, value)

    initialise, transition = hmc(potential, algo="NUTS")
    state = initialise(
        ParamInfo(z, jnp.array(_UNKNOWN_ENERGY, z.dtype), jnp.zeros_like(z)),
        sampler.warmup,
        step_size=0.5,
        adapt_mass_matrix=sampler.adapt_mass,
        dense_mass=sampler.dense_mass,
        target_accept_prob=sampler.target_accept,
        max_tree_depth=sampler.max_tree_depth,
        trajectory_length=None,
        rng_key=key,
    )
    return state, transition


def _begin(
    log_density: Callable[..., Array],
    static: tuple[Hashable, ...],
    sampler: Sampler,
    chain: _Chain,
    seed: Array,
    stream: Array,
    number: Array,
) -> Any:
    start_key, key = jax.random.split(jax.random.fold_in(key_at(seed, stream), number))
    z = 0.5 * jax.random.normal(start_key, chain.centre.shape, chain.centre.dtype)
    return _kernel(log_density, static, sampler, chain, jax.random.key_data(key), z)[0]


def _iterate(
    log_density: Callable[..., Array], static: tuple[Hashable, ...], sampler: Sampler, chain: _Chain, state: Any
) -> tuple[Any, Chains]:
    from numpyro.infer.hmc import momentum_generator

    transition = _kernel(log_density, static, sampler, chain, state.rng_key, state.z)[1]

    def iteration(state: Any, _: None) -> tuple[Any, Chains]:
        # Given no momentum, a transition stays where it is and evaluates the energy and gradient there. Starting that
        # way spares compiling the likelihood a second time.
        key, momentum_key = jax.random.split(state.rng_key)
        momentum = momentum_generator(state.z, state.adapt_state.mass_matrix_sqrt, momentum_key)
        state = transition(state._replace(r=momentum * (state.i > 0), rng_key=key))._replace(r=None)
        return state, Chains(chain.centre + chain.root @ state.z, state.diverging, state.num_steps, state.energy)

    return jax.lax.scan(iteration, state, length=_ITERATIONS_AT_ONCE)
