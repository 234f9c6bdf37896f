"""Fit simulated series where they were drawn. Only a few statistics of each come back."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import map_chunks
from jaxur.engine.running.devices import steered_on_device
from jaxur.engine.running.resident import Resident, on_host
from jaxur.inference.problem import Drawn, Problem
from jaxur.inference.target import Case, Target
from jaxur.model import Model, SearchHints, ask

_CHUNK_SIZE = 64


def stays_on_device(source: Model, *estimators: Model | None) -> bool:
    """An estimator without a model needs a panel, and so does one that has to check that it is given counts."""

    def takes_them(model: Model | None) -> bool:
        if model is None or (model.counts and not source.counts):
            return False
        return (hints := ask(model, SearchHints)).starts_in_jax or bool(hints._statistics)

    return steered_on_device() and all(map(takes_them, estimators))


def with_drawn(problem: Problem, paths: Resident, exploded: float) -> Problem:
    """The problem of fitting `paths`, each from its first observed period on, with the gaps that `problem` has.

    Its panel only stands in for them, with 0 for a path of zeros, `exploded` for one that is not finite, and else 1.
    """
    everyone = np.arange(len(problem.panel))
    arguments = problem.cases(everyone), paths
    values, *summary = map_chunks(_take_in, (problem.target(),), arguments, chunk_size=_CHUNK_SIZE, keep=True)
    statistics, finite, nonzero = on_host(summary)
    stand_ins = np.where(finite, nonzero, exploded)
    replaced = problem.take(everyone, np.where(problem.seen, stand_ins[:, None], np.nan))
    replaced.drawn = Drawn(values, statistics)
    return replaced


def _take_in(target: Target, case: Case, path: Array) -> tuple[Array, dict[str, Any], Array, Array]:
    seen = ~jnp.isnan(case.series.values)
    values = jnp.where(seen, jnp.pad(path, (0, len(seen) - len(path))), jnp.nan)
    batch, fixed = jax.tree.map(lambda array: array[None], (case.series._replace(values=values), case.fixed))
    statistics = {function.__name__: function(batch, *settings) for function, *settings in target.hints._statistics}
    if target.hints.starts_in_jax:
        statistics["start"] = {name: jnp.atleast_2d(x) for name, x in target.likelihood.start(batch, fixed).items()}
    own = jax.tree.map(lambda array: array[0], statistics)
    return values, own, (jnp.isfinite(values) == seen).all(), (jnp.abs(values) > 0).any()
