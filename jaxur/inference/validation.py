"""NumPyro's checks of a distribution's parameters and values, for a model's own ranges and for missing reports."""

import copy
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.batch_util import promote_batch_shape

from jaxur.inference.given import inputs_of
from jaxur.model import Model, Parameter, Params
from jaxur.numerics.hmm import IMPOSSIBLE

Law = TypeVar("Law", bound=type)


class _OrMissing(constraints.ParameterFreeConstraint):
    present: Any

    def __call__(self, x: Any) -> Any:
        return (x != x) | ((abs(x) < jnp.inf) & self.present(x))

    def feasible_like(self, prototype: Any) -> Any:
        return jnp.zeros_like(prototype)


class _CountOrMissing(_OrMissing):
    present, is_discrete = constraints.nonnegative_integer, True


class _RealOrMissing(_OrMissing):
    present = constraints.real


def report_support(counts: bool, axes: int) -> Any:
    """The support of an event with `axes` axes, in which NaN is a missing report."""
    return constraints.independent(_CountOrMissing() if counts else _RealOrMissing(), axes)


class Range(constraints.Constraint):
    """The finite values that a parameter may take."""

    def __init__(self, lower: float, upper: float, open_below: bool) -> None:
        self.lower_bound, self.upper_bound, self.open_below = lower, upper, open_below

    def __call__(self, x: Any) -> Any:
        above = x > self.lower_bound if self.open_below else x >= self.lower_bound
        return above & (x <= self.upper_bound) & (abs(x) < jnp.inf)

    def __repr__(self) -> str:
        return f"{'(' if self.open_below else '['}{self.lower_bound:g}, {self.upper_bound:g}]"

    def feasible_like(self, prototype: Any) -> Any:
        return jnp.full_like(prototype, min(max(0.1, self.lower_bound + 0.1), self.upper_bound))

    def tree_flatten(self) -> tuple[tuple[()], Any]:
        return (), ((), vars(self))


Ranges = tuple[tuple[str, float, float, bool], ...]


def ranges_of(model: Model, names: Iterable[str], others: Iterable[Parameter] = ()) -> Ranges:
    """An input, such as the reporting probability, may not equal its lower bound."""
    known = {p.name: (p.lower, p.upper, p.log_scale) for p in (*others, *model.parameters())}
    known |= {p.name: (p.lower, p.upper, True) for p, *_ in inputs_of(model)}
    return tuple((name, *known.get(name, (-jnp.inf, jnp.inf, False))) for name in names)


class Checked:
    """For a `Distribution` that keeps `ranges` as static data, and whose `get_args` gives the parameters."""

    ranges: Ranges

    @property
    def arg_constraints(self) -> dict[str, Range]:
        return {name: Range(*limits) for name, *limits in self.ranges}  # type: ignore[arg-type]

    @property
    def steps(self) -> tuple[int, ...]:
        """The leading axes that NumPyro's `scan` has added to every array, by stacking the laws of its steps."""
        raise NotImplementedError

    def _unstacked(self, data: Any) -> Any:
        """The steps share their calendar and covariates."""
        return jax.tree.map(lambda array: array[(0,) * len(self.steps)], data)

    def _possible(self, params: Params) -> tuple[Array, Params]:
        """Whether all are in range, and the parameters with harmless values for those that are not."""
        ranges = self.arg_constraints
        inside = {name: ranges[name](x) for name, x in params.items()}
        harmless = {name: jnp.where(inside[name], x, ranges[name].feasible_like(x)) for name, x in params.items()}
        return jnp.stack([mask.all() for mask in inside.values()]).all(), harmless


def stacks_in_scan(cls: Law) -> Law:
    """Tell NumPyro that the `steps` of a `Checked` distribution are the first axes of its batch."""

    def promoted(law: Any) -> Any:
        stacked = copy.copy(law)
        Distribution.__init__(stacked, law.steps + law.batch_shape, law.event_shape, validate_args=False)
        return stacked

    promote_batch_shape.register(cls, promoted)
    return cls


def or_impossible(possible: Array, log_likelihood: Array) -> Array:
    """Kernels give NaN or a stand-in for log 0 where parameters contradict each other or the data. NumPyro wants −∞."""
    return jnp.where(possible & (log_likelihood > IMPOSSIBLE / 2), log_likelihood, -jnp.inf)
