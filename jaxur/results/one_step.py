"""The law of each of a series' last reports given the earlier ones, averaged over draws of the parameters."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.running.chunks import padded_size
from jaxur.inference.problem import Problem
from jaxur.inference.search import Outcome
from jaxur.inference.target import Case, Target
from jaxur.model import HasMoments, HasProbabilities, ask
from jaxur.numerics.quantiles import count_cdf

_FEW_PERIODS = 32


class CountLaw(NamedTuple):
    """Negative binomial laws with these moments (parameter draw, series, period)."""

    mean: np.ndarray
    variance: np.ndarray

    @property
    def expected(self) -> np.ndarray:
        return self.mean.mean(axis=0)

    def below(self, values: np.ndarray) -> np.ndarray:
        """P(Y < value), for `values` (series, period)."""
        return count_cdf(values - 1, self.mean, self.variance).mean(axis=0)

    def upto(self, values: np.ndarray) -> np.ndarray:
        return self.below(values + 1)


class FilterLaw(NamedTuple):
    """A family's own law. It is filtered anew, so a period's result holds only if the earlier values are unchanged."""

    expected: np.ndarray
    probabilities: Callable[[np.ndarray], np.ndarray]

    def below(self, values: np.ndarray) -> np.ndarray:
        return self.probabilities(values)[0].mean(axis=0)

    def upto(self, values: np.ndarray) -> np.ndarray:
        return self.probabilities(values)[1].mean(axis=0)


Law = CountLaw | FilterLaw


def one_step(problem: Problem, outcome: Outcome, positions: np.ndarray, values: np.ndarray, periods: int) -> Law:
    """For the last `periods` of `values`, which may be other reports than the ones that gave the `outcome`."""
    last = functools.partial(_last_periods, problem, outcome, positions, values)
    mean, variance = last(False, values[:, -periods:])
    if not isinstance(problem.model, HasProbabilities):
        return CountLaw(mean, variance)
    return FilterLaw(mean.mean(axis=0), functools.partial(last, True))


def _last_periods(
    problem: Problem, outcome: Outcome, positions: np.ndarray, values: np.ndarray, as_law: bool, latest: np.ndarray
) -> np.ndarray:
    """Two arrays (parameter draw, series, period): the model's probabilities, or else its moments."""
    periods, rows = latest.shape[1], np.flatnonzero(outcome.solution.succeeded)
    found = np.full((len(values), 2, positions.shape[1], periods), np.nan)
    if rows.size:
        other = problem.take(np.arange(len(values)), np.hstack([values[:, :-periods], latest]))
        # Any few periods share one program, and so do whole series of any length.
        room = other.length if periods == values.shape[1] else padded_size(max(periods, _FEW_PERIODS))
        wanted = np.arange(values.shape[1] - room, values.shape[1]) - other.first[:, None]
        arguments = outcome.basis, positions, wanted
        laws = other.evaluate(_at, rows, outcome.grid, *arguments, static=(as_law,), width=positions.shape[1])
        found[rows] = laws[..., -periods:]
    return np.moveaxis(found, 0, 2)


def _at(target: Target, as_law: bool, case: Case, basis: Array, positions: Array, periods: Array) -> Array:
    # The positions belong to the columns as they were made orthonormal over the periods that the fit saw.
    case = case._replace(basis=basis)
    method = ask(target.model, HasProbabilities).probabilities if as_law else ask(target.model, HasMoments).moments

    def one(position: Array) -> Array:
        paths = jnp.stack(jnp.broadcast_arrays(*method(target.params(position, case), case.series), case.series.values))
        return jnp.where(periods >= 0, paths[:2, periods], jnp.nan)

    return target.each(one, positions).swapaxes(0, 1)
