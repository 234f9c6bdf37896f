"""Run a function over many series in chunks of one shape, on every core or device."""

import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxur.engine.running.devices import devices, on_same_device, steered_on_device
from jaxur.engine.running.memory import require_room, within_memory
from jaxur.engine.running.programs import compiled
from jaxur.engine.running.resident import call_on_devices
from jaxur.engine.running.threads import in_parallel
from jaxur.numerics.backend import on_cpu

Static = tuple[Hashable, ...]

# An accelerator runs up to this many of a CPU core's chunks side by side.
WIDER = 512


def padded_size(size: int, steps: int = 8) -> int:
    """The next of `steps` sizes an octave, so that similar sizes share one compiled program."""
    step = max(2 ** max(size - 1, 1).bit_length() // (2 * steps), 16)
    return rounded_up(size, step)


def rounded_up(size: int, step: int) -> int:
    return -(-size // step) * step


def take(tree: Any, rows: Any) -> Any:
    """Rows of every array, except those whose one row is shared by all."""
    return jax.tree.map(lambda array: array if len(array) == 1 else array[rows], tree)


def among(tree: Any, rows: np.ndarray, series: int) -> Any:
    """`take` for rising `rows` of that many `series`. If they are all, nothing is copied."""
    return tree if len(rows) == series else take(tree, rows)


def stack(trees: Sequence[Any]) -> Any:
    """One tree whose arrays have a row for each."""
    return jax.tree.map(lambda *arrays: np.stack(arrays), *trees)


def put(tree: Any, rows: Any, values: Any) -> None:
    for array, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        array[rows] = value


def map_chunks(
    function: Callable[..., Any],
    static: Static,
    arguments: tuple[Any, ...],
    *,
    chunk_size: int,
    rows: np.ndarray | None = None,
    keep: bool = False,
    brief: bool = False,
    advance: Callable[[int], None] | None = None,
) -> Any:
    """`function(*static, *arguments)` for each series, or for `rows` of them, stacked into NumPy arrays.

    The arguments are trees of NumPy or `resident` arrays whose first axis runs over the series, or is 1 for what they
    share. `function` sees one series. It is compiled once for its identity, the static arguments and the shapes, so it
    must not be a fresh closure. Results to `keep` stay resident, for another call. `advance` hears of finished series.

    `chunk_size` is what suits a CPU core. An accelerator takes more, and a chunk that memory cannot hold is halved.
    `brief` is as in `compiled`.
    """
    leaves, structure = jax.tree.flatten(arguments)
    if steered_on_device():
        # The numbers give the results their length where every argument is shared.
        picked = (np.arange(max(map(len, leaves))), *arguments) if rows is None else (rows, *take(arguments, rows))
        options: Any = {"width": WIDER * chunk_size, "keep": keep, "advance": advance}
        return call_on_devices(_in_turns, (function, static, chunk_size), picked, **options)

    rows, used = np.arange(max(map(len, leaves))) if rows is None else rows, devices()
    key = function, static, tuple(leaf.shape[1:] for leaf in leaves)
    size = widened(chunk_size, -(-len(rows) // len(used)))

    # Looking a program up hashes the model, which takes as long as running a small chunk.
    program_for = functools.cache(functools.partial(compile_chunk, function, static, arguments))

    def attempt(waiting: np.ndarray, device: Any, size: int) -> Any:
        program = program_for(size, device, brief)
        require_room(program, device, size)
        filled = np.resize(waiting, size)
        chunk = jax.tree.unflatten(structure, [leaf[filled if len(leaf) > 1 else 0 * filled] for leaf in leaves])
        return min(size, len(waiting)), jax.tree.map(lambda array: np.asarray(array)[: len(waiting)], program(*chunk))

    def run(index: int) -> list[Any]:
        waiting, parts = rows[index * size : (index + 1) * size], list[Any]()
        while len(waiting):
            count, part = within_memory(key, size, functools.partial(attempt, waiting, used[index % len(used)]))
            waiting, parts = waiting[count:], [*parts, part]
            if advance:
                advance(count)
        return parts

    groups = in_parallel(run, range(-(-len(rows) // size)))
    return _concatenated((part for group in groups for part in group), len(rows))


def compile_chunk(
    function: Callable[..., Any],
    static: Static,
    arguments: Any,
    chunk_size: int,
    device: Any = None,
    brief: bool = False,
) -> Callable[..., Any]:
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct((chunk_size, *array.shape[1:]), array.dtype), arguments)
    return compiled(_side_by_side, (function, static), shapes, device or devices()[0], brief)


def in_background(task: Callable[..., Any], *arguments: Any) -> None:
    """For compiling ahead. Errors are left to surface where the program is needed."""
    if on_cpu() and not steered_on_device():  # Otherwise the sizes are not known ahead.
        _background().submit(on_same_device(task), *arguments)


def widened(chunk_size: int, series: int) -> int:
    """The chunk that the host hands to a device. Few sizes mean few programs."""
    if on_cpu():
        return chunk_size
    return chunk_size * next((factor for factor in (1, 8, 64) if chunk_size * factor >= series), WIDER)


def _concatenated(parts: Iterable[Any], rows: int) -> Any:
    """Each part is let go as soon as it is copied, so the results are never in memory twice."""
    whole, first = None, 0
    for part in parts:
        if not first:
            whole = jax.tree.map(lambda array: np.empty((rows, *array.shape[1:]), array.dtype), part)
        count = len(jax.tree.leaves(part)[0])
        put(whole, slice(first, first + count), part)
        first += count
    return whole


def _in_turns(
    function: Callable[..., Any], static: Static, chunk_size: int, width: int, rows: int, _: Any, *arguments: Any
) -> Any:
    """One device's `rows` series. An accelerator takes them at once, and a CPU a chunk at a time."""
    leaves, structure = jax.tree.flatten(arguments)
    lanes = min(1 << (chunk_size.bit_length() - 1), width) if on_cpu() else width
    own = [leaf if len(leaf) == rows else None for leaf in leaves]

    def one(taken: list[Any]) -> Any:
        given = [leaf[0] if row is None else row for leaf, row in zip(leaves, taken, strict=True)]
        return function(*static, *jax.tree.unflatten(structure, given))

    turns = jax.numpy.arange(rows), own
    return jax.lax.map(lambda turn: one(turn[1]), turns, batch_size=lanes if lanes > 1 else None)


def _side_by_side(function: Callable[..., Any], static: Static, *chunk: Any) -> Any:
    if len(jax.tree.leaves(chunk)[0]) == 1:
        # Under vmap a loop traces slowly, and a branch runs both its sides.
        return jax.tree.map(
            lambda array: jax.numpy.asarray(array)[None],
            function(*static, *jax.tree.map(lambda array: array[0], chunk)),
        )
    return jax.vmap(functools.partial(function, *static))(*chunk)


@functools.cache
def _background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "jaxur-compile")
