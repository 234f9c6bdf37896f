"""Steer a descent from the host: hand out pools of searches, and every few rounds regroup those that still run."""

import functools
from typing import Any

import jax
import numpy as np

from jaxur.engine.chunks import put, widened
from jaxur.engine.descent import Phase, Searches, Stop, descend
from jaxur.engine.devices import cores, devices
from jaxur.engine.memory import require_room, within_memory
from jaxur.engine.programs import compiled
from jaxur.engine.settings import Settings
from jaxur.engine.threads import in_parallel
from jaxur.numerics.backend import on_cpu

_TURNS_A_POOL = 16
_ROUNDS_A_CALL = 8


class Pools:
    """For the series of `data`, each with `starts` searches in a row."""

    def __init__(self, data: Any, starts: int, settings: Settings) -> None:
        self._data, self._starts, self._settings = data, starts, settings
        # Searches so heavy that they go one at a time come back after every step, to report progress or be stopped.
        self._heavy = settings.chunk_size == 1

    def descend(self, phase: Phase, searches: Searches, stop: Stop) -> Searches:
        searches = jax.tree.map(np.array, searches)
        lanes, size = self._sizes(phase, len(searches.running))
        group = self._starts if phase.rivals and self._starts <= size else 1
        stop = _typed(stop._replace(rounds=1 if self._heavy else _ROUNDS_A_CALL))
        step = functools.partial(self._step_pool, phase, lanes, size, group, searches, stop)
        while (firsts := group * np.flatnonzero(searches.running.reshape(-1, group).any(axis=1))).size:
            needed = -(-len(firsts) // (size // group))
            # As many pools as keep the cores level, but none that would leave its lanes mostly empty.
            count = min(cores() * -(-needed // cores()), -(-len(firsts) * group // lanes), len(firsts))
            count = len(firsts) if self._heavy and on_cpu() else max(count, needed)
            list(in_parallel(step, enumerate(np.array_split(firsts, count))))
        return searches

    def compile(self, phase: Phase, searches: Searches) -> None:
        lanes, size = self._sizes(phase, len(searches.running))
        pool = self._pool(searches, np.zeros(1, int), 1, size, _typed(Stop(0, 0)))
        compiled(descend, (phase, lanes), _shapes(pool), devices()[0])

    def _sizes(self, phase: Phase, searches: int) -> tuple[int, int]:
        """The lanes and the places of a pool."""
        if not on_cpu():
            lanes = widened(self._settings.chunk_size, searches)
            return lanes, lanes
        lanes = phase.lanes_on_cpu(self._settings.chunk_size, self._data)
        if self._heavy:
            return lanes, _TURNS_A_POOL if phase.rivals else 1
        return lanes, _TURNS_A_POOL * max(lanes, self._settings.chunk_size)

    def _step_pool(
        self, phase: Phase, lanes: int, size: int, group: int, searches: Searches, stop: Stop, part: tuple[int, Any]
    ) -> None:
        device, rows = devices()[part[0] % len(devices())], (part[1][:, None] + np.arange(group)).ravel()
        pool = self._pool(searches, rows, group, size, stop)

        def attempt(lanes: int) -> Searches:
            program = compiled(descend, (phase, lanes), _shapes(pool), device)
            require_room(program, device, lanes)
            return jax.tree.map(lambda array: np.asarray(array)[: len(rows)], program(*pool))

        stepped = within_memory((phase, size), lanes, attempt)
        taken = int((stepped.steps - searches.steps[rows]).sum())
        put(searches, rows, stepped)
        if self._settings.advance:
            self._settings.advance(taken)

    def _pool(self, searches: Searches, rows: np.ndarray, group: int, size: int, stop: Stop) -> tuple[Any, ...]:
        """Only matrices stay shared. Copying the rest costs little, and spares a program for each way to share."""
        owners = rows[::group] // self._starts

        def filled(array: np.ndarray) -> np.ndarray:
            whole = np.zeros((size, *array.shape[1:]), array.dtype)
            whole[: len(array)] = array
            return whole

        def own(array: np.ndarray) -> np.ndarray:
            shared = len(array) == 1 and array.ndim > 2 and array.shape[1] != array.shape[2]
            return array if shared else filled(array[owners if len(array) > 1 else 0 * owners])

        places = np.arange(size)
        series = np.where(places < len(rows), places // group, places)
        return jax.tree.map(lambda array: filled(array[rows]), searches), series, jax.tree.map(own, self._data), stop


def _typed(stop: Stop) -> Stop:
    return Stop(np.float64(stop.gap), np.int64(stop.steps), np.bool_(stop.patient), np.int64(stop.rounds))


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), tree)
