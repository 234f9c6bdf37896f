"""Steer a descent from the host: hand out pools of searches, and every few rounds regroup those that still run."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from jaxur.engine.running.chunks import put, widened
from jaxur.engine.running.devices import cores, devices
from jaxur.engine.running.memory import require_room, within_memory
from jaxur.engine.running.programs import Program, compiled
from jaxur.engine.running.threads import in_parallel
from jaxur.engine.search.descent import Phase, Queue, Searches, Stop, evaluate, step
from jaxur.engine.search.settings import Settings
from jaxur.numerics.backend import double_precision, on_cpu

_CHUNKS_A_POOL, _PLACES_FOR_HEAVY, _LANES_OF_A_STEP = 64, 16, 16
_ROUNDS_A_POOL, _LARGE_POOL = 8, 1280


class Pools:
    """For the series of `data`, each with `starts` searches in a row."""

    def __init__(self, data: Any, starts: int, settings: Settings) -> None:
        self._data, self._starts, self._settings = data, starts, settings
        # Searches so heavy that they go one at a time come back after every step, to report progress or be stopped.
        self._heavy = settings.chunk_size == 1
        # Describing a program's shapes takes as long as a round of a few searches.
        self._programs: dict[Hashable, Program] = {}

    def descend(self, phase: Phase, searches: Searches, stop: Stop) -> Searches:
        searches = jax.tree.map(np.array, searches)
        lanes, size = self._sizes(phase, len(searches.running))
        group = self._starts if phase.prune and self._starts <= size else 1
        run = functools.partial(self._run_pool, phase, lanes, size, group, searches, stop)
        while (firsts := group * np.flatnonzero(searches.running.reshape(-1, group).any(axis=1))).size:
            needed = -(-len(firsts) // (size // group))
            # As many pools as keep the cores level, but none that would leave its lanes mostly empty.
            count = min(cores() * -(-needed // cores()), -(-len(firsts) * group // lanes), len(firsts))
            count = len(firsts) if self._heavy and on_cpu() else max(count, needed)
            list(in_parallel(run, enumerate(np.array_split(firsts, count))))
        return searches

    def compile(self, phase: Phase, searches: Searches) -> None:
        lanes, size = self._sizes(phase, len(searches.running))
        pool, series, data = self._pool(searches, np.zeros(1, int), 1, size)
        given = Queue.of(pool.running, size), pool.proposal, series, data
        compiled(evaluate, (phase.evaluation, lanes), _shapes(given), devices()[0])

    def _sizes(self, phase: Phase, searches: int) -> tuple[int, int]:
        """The lanes and the places of a pool. All phases have as many places, so that they share their `step`."""
        chunk_size = self._settings.chunk_size
        if not on_cpu():
            return (widened(chunk_size, searches),) * 2
        places = max(_CHUNKS_A_POOL * chunk_size, _LARGE_POOL * self._settings.large_pools)
        places = _PLACES_FOR_HEAVY if self._heavy else places
        return phase.lanes_on_cpu(chunk_size, self._data), places

    def _run_pool(
        self, phase: Phase, lanes: int, size: int, group: int, searches: Searches, stop: Stop, part: tuple[int, Any]
    ) -> None:
        device, rows = devices()[part[0] % len(devices())], (part[1][:, None] + np.arange(group)).ravel()
        steering = jax.tree.map(np.asarray, phase.rule(Stop(np.float64(stop.gap), np.int64(stop.steps), stop.patient)))
        first, owners, cases = self._pool(searches, rows, group, size)

        def program(function: Callable[..., Any], static: tuple[Any, ...], arguments: Any) -> Program:
            if (key := (function, static, size, device)) not in self._programs:
                self._programs[key] = compiled(function, static, _shapes(arguments), device)
            return self._programs[key]

        def attempt(lanes: int) -> Searches:
            with double_precision():
                pool, (series, data, rule) = first, jax.device_put((owners, cases, steering), device)
            queue, width = Queue.of(pool.running, size), _LANES_OF_A_STEP if on_cpu() else size
            evaluating = program(evaluate, (phase.evaluation, lanes), (queue, pool.proposal, series, data))
            require_room(evaluating, device, lanes)
            for _ in range(1 if self._heavy else _ROUNDS_A_POOL):
                arguments = queue, evaluating(queue, pool.proposal, series, data), pool, series, rule
                pool = program(step, (width,), arguments)(*arguments)
                if not (queue := Queue.of(np.asarray(pool.running), size)).count:
                    break
            return jax.tree.map(lambda array: np.asarray(array)[: len(rows)], pool)

        stepped = within_memory((phase, size), lanes, attempt)
        taken = int((stepped.steps - searches.steps[rows]).sum())
        put(searches, rows, stepped)
        if self._settings.advance:
            self._settings.advance(taken)

    def _pool(self, searches: Searches, rows: np.ndarray, group: int, size: int) -> tuple[Searches, np.ndarray, Any]:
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
        return jax.tree.map(lambda array: filled(array[rows]), searches), series, jax.tree.map(own, self._data)


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), tree)
