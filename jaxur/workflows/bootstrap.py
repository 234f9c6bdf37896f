"""The parametric bootstrap: simulate from a fit, and fit again."""

import warnings
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import map_chunks
from jaxur.engine.running.keys import Stream, key_at, key_data
from jaxur.engine.running.progress import Advance, progress_bar
from jaxur.errors import InputError, JaxurWarning, whole_number
from jaxur.inference.drawn import stays_on_device, with_drawn
from jaxur.inference.problem import Problem
from jaxur.inference.search import search
from jaxur.inference.target import Case, Target
from jaxur.model import JointLaw, Simulates, ask
from jaxur.results.bootstrap import Bootstrap
from jaxur.results.fit import Fit, fit_of


def bootstrap(fit: Fit, replicates: int = 500, *, seed: int = 0, progress: bool | None = None) -> Bootstrap:
    """Get intervals by refitting simulated copies of each series, which miss the same periods as it does.

    Args:
        fit: The result of `jaxur.fit`. Refits use its `optimizer`, `max_steps` and `precision`. A loaded fit uses
            jaxur's own optimiser.
        replicates: How many copies to make of each series.
        seed: The seed of the random draws.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        A `Bootstrap`. Its `summary()` has the intervals, and its `draws` (series, replicate, parameter) are NaN
        where a refit failed.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.25)
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> panel = jaxur.simulate(model, truth, length=416, replicates=3).panel
        >>> jaxur.bootstrap(jaxur.fit(model, panel), replicates=8).draws.shape
        (3, 8, 5)
    """
    if not isinstance(fit, Fit):
        raise InputError("bootstrap takes the result of jaxur.fit.")
    names = fit._problem.names
    draws = np.full((len(fit), whole_number("replicates", replicates, 2), len(names)), np.nan)
    for rows, numbers, (refit,) in refits(fit, [fit], draws.shape[1], seed, progress):
        draws[rows, numbers] = refit.estimates[names].to_numpy()
    result = Bootstrap(draws, fit.estimates[names])
    if (failed := int(result.failures[fit.succeeded].sum())) > 0.05 * draws.shape[1] * fit.succeeded.sum():
        warnings.warn(f"{failed:,} refits failed, and the intervals rest on the others.", JaxurWarning, stacklevel=2)
    return result


def refits(
    source: Fit, models: Sequence[Fit], replicates: int, seed: int, progress: bool | None
) -> Iterator[tuple[np.ndarray, np.ndarray, list[Fit]]]:
    """Simulate from `source` and fit as each of `models` was fitted. Yields blocks: series, replicate numbers, fits."""
    if source._no_replicates:
        raise InputError(source._no_replicates)
    fitted = source._fitted_rows
    total = len(fitted) * replicates
    with progress_bar(f"Refitting {total:,} simulated series", total * len(models), progress) as advance:
        if source._is_joint:
            ask(source.model, JointLaw)
            for number in range(replicates * bool(fitted.size)):
                yield fitted, np.full(len(fitted), number), [source._replicate(seed, number).take(fitted)]
                advance(len(fitted))
            return
        for block in source._problem.blocks(np.arange(total)):
            rows, numbers = fitted[block // replicates], block % replicates
            copies, everyone = source.take(rows), np.arange(len(block))
            arguments = copies._solution.position, key_data(seed, Stream.BOOTSTRAP), copies._streams, numbers
            if stays_on_device(source.model, *(fit.model for fit in models)):
                inputs = copies._problem.cases(everyone), *arguments
                drawn = map_chunks(_simulate, (copies._problem.target(),), inputs, chunk_size=64, keep=True)
                problems = (with_drawn(fit._problem.take(rows), drawn, np.inf) for fit in models)
            else:
                drawn = copies._problem.evaluate(_simulate, everyone, 0 * everyone, *arguments)
                values = np.where(copies._problem.seen, copies._problem.on_calendar(drawn, everyone), np.nan)
                problems = (fit._problem.take(rows, values) for fit in models)
            yield rows, numbers, [_refit(*pair, advance) for pair in zip(models, problems, strict=True)]


def _refit(fit: Fit, problem: Problem, advance: Advance) -> Fit:
    return fit_of(problem, search(problem, advance, method=fit._method))


def _simulate(target: Target, case: Case, position: Array, seed: Array, stream: Array, number: Array) -> Array:
    key = jax.random.fold_in(key_at(seed, stream), number)
    reported = ask(target.model, Simulates).simulate(key, target.params(position, case), case.series).reported
    # A path that exploded must fail its refit, and not pass as one with missing values.
    return jax.numpy.nan_to_num(reported.astype(float), nan=np.inf, posinf=np.inf)
