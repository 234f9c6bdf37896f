"""Draw the process with a serial interval: from its start, or onwards from what the reports say."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxur.endemic.renewal import Memory, Process, Step
from jaxur.engine.linear import cholesky
from jaxur.model import Paths
from jaxur.numerics import sample_binomial, sample_negbin
from jaxur.numerics.backend import scan
from jaxur.numerics.conditional import bounded


def simulate(key: PRNGKeyArray, process: Process) -> Paths:
    return _run(key, process, process.start().means)


def forecast(key: PRNGKeyArray, process: Process, memory: Memory, origin: Array, horizon: int) -> Paths:
    """One draw of the `horizon` periods from `origin` on, before which the filter's state is `memory`."""
    past_key, path_key = jax.random.split(key)
    first, size = origin * process.per_report, horizon * process.per_report
    ahead = jax.tree.map(lambda path: jax.lax.dynamic_slice_in_dim(path, first, size), process.steps)
    return _run(path_key, process._replace(steps=ahead), _draw_memory(past_key, memory))


def _run(key: PRNGKeyArray, process: Process, latest: Array) -> Paths:
    def step(latest: Array, item: tuple[Array, Step]) -> tuple[Array, Array]:
        index, now = item
        rate = now.nu + now.phi * (process.weights * latest).sum()
        true = sample_negbin(jax.random.fold_in(true_key, index), rate, now.psi)
        return jnp.concatenate([(now.of_true * true + now.of_rate * rate)[None], latest[:-1]]), true

    true_key, report_key = jax.random.split(key)
    true = scan(step, latest, (jnp.arange(len(process.steps.nu)), process.steps))[1]
    reported = sample_binomial(report_key, true, process.steps.reporting)
    return Paths(*(path.reshape(-1, process.per_report).sum(axis=1) for path in (reported, true)))


def _draw_memory(key: PRNGKeyArray, memory: Memory) -> Array:
    """Log-normal counts with the filter's means and variances, and on the log scale its correlations."""
    mean, variance = bounded(memory.means, jnp.diagonal(memory.covariance))
    scale, identity = jax.lax.rsqrt(variance + 1e-6 * mean), jnp.eye(len(mean), dtype=bool)
    root = cholesky(jnp.where(identity, 1.0, memory.covariance * scale[:, None] * scale))
    root = jnp.where(jnp.isfinite(root).all(), root, identity)
    spread = jnp.log1p(variance / mean**2)
    return mean * jnp.exp(jnp.sqrt(spread) * (root @ jax.random.normal(key, mean.shape, mean.dtype)) - spread / 2)
