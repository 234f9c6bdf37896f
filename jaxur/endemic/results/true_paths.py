"""Joint draws of the true counts, given the reports.

Each count has the law that `reconstruct` gives it. How the periods err together comes from the smoother's own errors
on simulated series, as in the simulation smoother of Durbin and Koopman (2002), and from the draws of the parameters.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.endemic.filters import Filters
from jaxur.engine.running.keys import Stream, key_at, key_data
from jaxur.inference.target import Case, Target
from jaxur.model import ask
from jaxur.results.fit import Fit


def true_paths(fit: Fit, positions: np.ndarray, missed: np.ndarray, draws: int, seed: int) -> np.ndarray:
    """(draw, series, time). `missed` has the mean and variance (2, series, time) of the cases that reports lack."""
    problem, entropy = fit._problem, key_data(seed, Stream.HIDDEN_PATHS)
    paths, each = np.full((*fit.panel.values.shape, draws), np.nan), -(-draws // positions.shape[1])
    for block in problem.blocks(fit._fitted_rows, draws):
        arguments = positions, entropy, fit._streams
        rough = problem.evaluate(_rough, block, fit._outcome.grid, *arguments, static=(each,), width=draws)
        for row, order in zip(block, problem.on_calendar(rough[..., :draws], block).argsort(), strict=True):
            rng, (mean, variance) = np.random.default_rng([*entropy[0], fit._streams[row]]), missed[:, row, :, None]
            known = np.isfinite(mean + variance)
            mean = np.where(known, np.maximum(mean, 1e-12), 1.0)
            scale = np.where(known, np.maximum(variance / mean - 1, 1e-9), 1.0)
            counts = np.sort(rng.poisson(np.minimum(rng.gamma(mean / scale, scale, order.shape), 1e15)))
            np.put_along_axis(paths[row], order, np.where(known, counts, np.nan), axis=1)
    paths += np.nan_to_num(fit.panel.values)[..., None]
    return np.moveaxis(paths, -1, 0)


def _rough(target: Target, each: int, case: Case, positions: Array, seed: Array, stream: Array) -> Array:
    """(time, draw): missed cases with the right dependence, of which only the ranks are used."""
    model = ask(target.model, Filters)

    def at(pair: tuple[Array, Array]) -> Array:
        keys, params = pair[0], target.params(pair[1], case)
        mean, variance = model.unreported(params, case.series)

        def error(key: Array) -> Array:
            reported, true = model.simulate(key, params, case.series)[:2]
            reported = jnp.where(jnp.isnan(case.series.values), jnp.nan, reported)
            guess, doubt = model.unreported(params, case.series._replace(values=reported))
            standard = (true - jnp.nan_to_num(reported) - guess) / jnp.sqrt(doubt)
            # A simulation may die out or explode, and then says nothing.
            return jnp.where(jnp.isfinite(standard), standard, jax.random.normal(key, standard.shape))

        return mean + jnp.sqrt(variance) * jax.vmap(error)(keys)

    found = jax.lax.map(at, (jax.random.split(key_at(seed, stream), (len(positions), each)), positions))
    return found.T.reshape(found.shape[2], -1)
