"""Fit simulated series where they were drawn. Only their starting values, and whether they can be fitted, come back."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import map_chunks
from jaxur.engine.running.devices import steered_on_device
from jaxur.engine.running.resident import Resident, on_host
from jaxur.inference.problem import Drawn, Problem
from jaxur.inference.target import Case, Target
from jaxur.model import SearchHints, ask

_CHUNK_SIZE = 64


def stays_on_device(*estimators: object) -> bool:
    return steered_on_device() and all(ask(model, SearchHints).starts_in_jax for model in estimators)


def with_drawn(problem: Problem, paths: Resident, exploded: float) -> Problem:
    """The problem of fitting `paths`, each from its first observed period on, with the gaps that `problem` has.

    Its panel only stands in for them, with 0 for a path of zeros, `exploded` for one that is not finite, and else 1.
    """
    everyone = np.arange(len(problem.panel))
    arguments = problem.cases(everyone), paths
    values, *summary = map_chunks(_take_in, (problem.target(),), arguments, chunk_size=_CHUNK_SIZE, keep=True)
    starts, finite, positive = on_host(summary)
    stand_ins = np.where(finite, positive, exploded)
    replaced = problem.take(everyone, np.where(problem.seen, stand_ins[:, None], np.nan))
    replaced.drawn = Drawn(values, starts)
    return replaced


def _take_in(target: Target, case: Case, path: Array) -> tuple[Array, dict[str, Array], Array, Array]:
    seen = ~jnp.isnan(case.series.values)
    values = jnp.where(seen, jnp.pad(path, (0, len(seen) - len(path))), jnp.nan)
    batch = jax.tree.map(lambda array: array[None], (case.series._replace(values=values), case.fixed))
    starts = {name: jnp.atleast_2d(value)[0] for name, value in target.likelihood.start(*batch).items()}
    return values, starts, (jnp.isfinite(values) == seen).all(), (values > 0).any()
