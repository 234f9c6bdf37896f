"""Draw the process with a serial interval: from its start, or onwards from what the reports say."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxur.endemic.kernels.renewal import Memory, Process, Step
from jaxur.model import Paths
from jaxur.numerics import sample_binomial, sample_negbin
from jaxur.numerics.backend import scan
from jaxur.numerics.conditional import bounded
from jaxur.numerics.inversion import gamma_from, normals, poisson_from, uniforms
from jaxur.numerics.linear import cholesky


def simulate(key: PRNGKeyArray, process: Process) -> Paths:
    def draw(index: Array, rate: Array, now: Step) -> Paths:
        true_key, report_key = jax.random.split(jax.random.fold_in(key, index))
        true = sample_negbin(true_key, rate, now.psi)
        return Paths(sample_binomial(report_key, true, now.reporting), true)

    return _run(draw, process, process.start().means)


def forecast(seeds: Sequence[Array], process: Process, memory: Memory, origin: Array, horizon: int) -> Paths:
    """One draw of the `horizon` periods from `origin` on, before which the filter's state is `memory`."""
    (past_seed, seed), once = seeds, jax.lax.optimization_barrier

    def draw(index: Array, rate: Array, now: Step) -> Paths:
        *three, for_reported, for_missed = once(uniforms(seed, index, 5, ()))
        intensity = once(rate * gamma_from(three, now.psi))
        reported = once(poisson_from(for_reported, intensity * now.reporting))
        return Paths(reported, once(reported + poisson_from(for_missed, intensity * (1 - now.reporting))))

    first, size = origin * process.per_report, horizon * process.per_report
    ahead = jax.tree.map(lambda path: jax.lax.dynamic_slice_in_dim(path, first, size), process.steps)
    return _run(draw, process._replace(steps=ahead), _draw_memory(past_seed, memory))


def _run(draw: Callable[[Array, Array, Step], Paths], process: Process, latest: Array) -> Paths:
    def step(latest: Array, item: tuple[Array, Step]) -> tuple[Array, Paths]:
        index, now = item
        rate = now.nu + now.phi * (process.weights * latest).sum()
        drawn = draw(index, rate, now)
        return jnp.concatenate([(now.of_true * drawn.true + now.of_rate * rate)[None], latest[:-1]]), drawn

    drawn = scan(step, latest, (jnp.arange(len(process.steps.nu)), process.steps))[1]
    return Paths(*(path.reshape(-1, process.per_report).sum(axis=1) for path in drawn))


def _draw_memory(seed: Array, memory: Memory) -> Array:
    """Log-normal counts with the filter's means and variances, and on the log scale its correlations."""
    mean, variance = bounded(memory.means, jnp.diagonal(memory.covariance))
    scale, identity = jax.lax.rsqrt(variance + 1e-6 * mean), jnp.eye(len(mean), dtype=bool)
    root = cholesky(jnp.where(identity, 1.0, memory.covariance * scale[:, None] * scale))
    root = jnp.where(jnp.isfinite(root).all(), root, identity)
    spread = jnp.log1p(variance / mean**2)
    return mean * jnp.exp(jnp.sqrt(spread) * (root @ normals(seed, mean.shape).astype(mean.dtype)) - spread / 2)
