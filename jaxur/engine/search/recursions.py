"""Derivatives of a likelihood that is given period by period.

Differentiating a whole filter first builds arrays (time, direction, series) for every rate, and on a CPU moving those
about costs more than the arithmetic. Here the rates and their tangents are made inside the loop, and stay in cache.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.engine.search.lanes import Quadratic, across, coordinates, pushed
from jaxur.model import Series
from jaxur.model.optional import Recursion
from jaxur.numerics.backend import on_cpu, scan

_BLOCK, _PERIODS_AT_ONCE = 16, 4
_IN_RANGE = {"allow_negative_indices": False}


class Filter:
    """An objective's recursion on `cases`, at the positions `x`. All arrays have the series in their last axis."""

    def __init__(self, objective: Any, recursion: Recursion, x: Float[Array, "p series"], cases: Any) -> None:
        self.objective, self.recursion, self.x, self.cases = objective, recursion, x, cases
        self.length = len(cases.series.values)
        self.paths = [leaf if len(leaf) == self.length else None for leaf in jax.tree.leaves(cases.series)]
        (self.params, first), (self.d_params, d_first) = pushed(self._begin, (x,), (coordinates(x),))
        self.first = first, d_first

    def expected(self) -> Quadratic:
        """A CPU takes a block of periods at a time, which stays in its cache, and stops after the last observation."""
        size = math.gcd(self.length, _BLOCK) if on_cpu() else self.length
        blocks = jax.tree.map(lambda path: path.reshape(-1, size, *path.shape[1:]), self._periods())

        def period(density: Array, jacobians: list[Array], scores: list[Array], weights: list[Array]) -> Any:
            information = sum((weight * J)[:, None] * J for J, weight in zip(jacobians, weights, strict=True))
            return density.astype(float), _dot(scores, jacobians), information

        def add_block(index: Array | int, carry: tuple[Any, Any]) -> tuple[Any, Any]:
            periods = jax.tree.map(lambda path: path[index], blocks)
            state, (prediction, jacobian) = scan(self._forward, carry[0], periods)
            densities, scores = self._scores(periods[0], prediction)
            weights = self._each_period(self.objective.information, periods[0], prediction)
            return state, _summed(period, carry[1], densities, *map(jax.tree.leaves, (jacobian, scores, weights)))

        nothing = jnp.zeros(self.x.shape[1]), jnp.zeros_like(self.x), jnp.zeros_like(coordinates(self.x))
        needed = -(-self._observed_periods() // size) if size < self.length else 1
        value, gradient, information = jax.lax.fori_loop(0, needed, add_block, (self.first, nothing))[1]
        return Quadratic(-value, -gradient.T, information.T)

    def observed(self) -> Quadratic:
        """A pass forwards for the states and a pass backwards for their adjoints, both with their tangents."""

        def forward(state: Any, paths: Any) -> tuple[Any, Any]:
            following, predicted = self._forward(state, paths)
            return following, (state, predicted)

        def backward(carry: tuple[Any, Any, Any], period: tuple[Any, ...]) -> tuple[Any, None]:
            (by_state, d_by_state), by_params, pending = carry
            paths, (state, d_state), jacobian, scores, bends = period
            d_scores = jax.tree.map(lambda *row: _dot(row, jacobian), *bends)
            at = state, self.params, by_state, scores
            along = d_state, self.d_params, d_by_state, d_scores
            by_state, by_rates = zip(*pushed(functools.partial(self._pull_step, paths), at, along), strict=True)
            # The rates' adjoints wait one round, or XLA would compute them again for each coefficient.
            return (by_state, self._add_rates(by_params, *pending), (paths, by_rates)), None

        periods, needed = self._periods(), self._observed_periods()
        states, (prediction, jacobian) = _scan_first(needed, forward, self.first, periods)[1]
        (densities, scores), bend = jax.linearize(functools.partial(self._scores, self.paths), prediction)
        bends = [bend(unit)[1] for unit in _units(prediction)]

        any_period = jax.tree.map(lambda path: path[0], periods)
        rates = pushed(functools.partial(self._rates, any_period), (self.params,), (self.d_params,))
        zeros = jax.tree.map(jnp.zeros_like, (self.first, (self.params, self.d_params), rates))
        start, given = (*zeros[:2], (any_period, zeros[2])), (periods, states, jacobian, scores, bends)
        by_state, by_params, pending = _scan_first(needed, backward, start, given, reverse=True)[0]
        adjoints, d_adjoints = zip(self._add_rates(by_params, *pending), by_state, strict=True)
        gradient, hessian = pushed(_pull(self._begin), (self.x, adjoints), (coordinates(self.x), d_adjoints))
        return Quadratic(-densities.sum(axis=0), -gradient.T, -0.5 * (hessian + hessian.swapaxes(0, 1)).T)

    def _observed_periods(self) -> Array:
        """Up to the last observation of any series."""
        seen = ~jnp.isnan(self.cases.series.values).all(axis=1)
        return jnp.max(jnp.arange(self.length) + 1, where=seen, initial=0)

    def _begin(self, x: Array) -> tuple[Any, Any]:
        params = across(self.objective.params)(x, self.cases)
        return params, across(self.recursion.first)(params)

    def _periods(self) -> tuple[Any, Any]:
        """The paths, and the paths one period on."""
        return self.paths, jax.tree.map(lambda path: jnp.concatenate([path[1:], path[-1:]]), self.paths)

    def _period(self, paths: list[Array | None]) -> Series:
        leaves, structure = jax.tree.flatten(self.cases.series)
        cut = [leaf if path is None else path[None] for leaf, path in zip(leaves, paths, strict=True)]
        return jax.tree.unflatten(structure, cut)

    def _rates(self, paths: tuple[Any, Any], params: Any) -> Any:
        return across(self.recursion.rates)(params, *map(self._period, paths))

    def _step(self, paths: tuple[Any, Any], state: Any, rates: Any) -> tuple[Any, Any]:
        return across(self.recursion.step)(state, rates, self._period(paths[0]))

    def _forward(self, state: tuple[Any, Any], paths: tuple[Any, Any]) -> tuple[Any, Any]:
        """The next state and the prediction, each with its tangents."""

        def step(state: Any, params: Any) -> tuple[Any, Any]:
            return self._step(paths, state, self._rates(paths, params))

        following, predicted = zip(*pushed(step, (state[0], self.params), (state[1], self.d_params)), strict=True)
        return following, predicted

    def _pull_step(self, paths: tuple[Any, Any], state: Any, params: Any, by_state: Any, scores: Any) -> Any:
        return jax.vjp(functools.partial(self._step, paths), state, self._rates(paths, params))[1]((by_state, scores))

    def _add_rates(self, by_params: Any, paths: tuple[Any, Any], by_rates: tuple[Any, Any]) -> Any:
        pull = _pull(functools.partial(self._rates, paths))
        return jax.tree.map(jnp.add, by_params, pushed(pull, (self.params, by_rates[0]), (self.d_params, by_rates[1])))

    def _scores(self, paths: Any, prediction: Any) -> tuple[Array, Any]:
        densities, pull = jax.vjp(functools.partial(self._each_period, self.objective.log_densities, paths), prediction)
        return densities, pull(jnp.ones_like(densities))[0]

    def _each_period(self, function: Callable[[Any, Any], Any], paths: Any, prediction: Any) -> Any:
        """Mapping over the series alone would move them to the first axis."""

        def one(paths: Any, prediction: Any) -> Any:
            alone = jax.tree.map(lambda array: array[None], prediction)
            found = across(function)(alone, self.cases._replace(series=self._period(paths)))
            return jax.tree.map(lambda array: array[0], found)

        return jax.vmap(one)(paths, prediction)


def _scan_first(count: Array, step: Callable[[Any, Any], Any], start: Any, items: Any, reverse: bool = False) -> Any:
    """`scan`, where only the first `count` items matter. A CPU skips the others, and leaves their outputs 0."""
    if not on_cpu():
        return scan(step, start, items, reverse=reverse)
    step, length = jax.jit(step), len(jax.tree.leaves(items)[0])

    def item(index: Any) -> Any:
        return jax.tree.map(lambda path: jax.lax.dynamic_index_in_dim(path, index, 0, False, **_IN_RANGE), items)

    def advance(done: Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        index = count - 1 - done if reverse else done
        carry, output = step(state[0], item(index))
        stored = functools.partial(jax.lax.dynamic_update_index_in_dim, index=index, axis=0, **_IN_RANGE)
        return carry, jax.tree.map(stored, state[1], output)

    room = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), jax.eval_shape(step, start, item(0))[1])
    return jax.lax.fori_loop(0, count, advance, (start, room))


def _pull(function: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda at, adjoint: jax.vjp(function, at)[1](adjoint)[0]


def _units(tree: Any) -> list[Any]:
    """For each leaf, the tree that is 1 there and 0 elsewhere."""
    leaves, structure = jax.tree.flatten(tree)
    return [
        jax.tree.unflatten(structure, [jnp.full_like(leaf, i == j) for j, leaf in enumerate(leaves)])
        for i in range(len(leaves))
    ]


def _dot(weights: Any, tree: Any) -> Any:
    return sum(weight * leaf for weight, leaf in zip(weights, jax.tree.leaves(tree), strict=True))


def _summed(term: Callable[..., Any], start: Any, *paths: Any) -> Any:
    """`start` plus the sum over the periods. A CPU takes a few at a time, whose sum stays in its registers."""
    if not on_cpu():
        return jax.tree.map(lambda total, terms: total + terms.sum(axis=0), start, jax.vmap(term)(*paths))

    def add(total: Any, period: Any) -> tuple[Any, None]:
        return jax.tree.map(jnp.add, total, term(*period)), None

    return jax.lax.scan(add, start, paths, unroll=_PERIODS_AT_ONCE)[0]
