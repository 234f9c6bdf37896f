"""Run a function over many series in chunks of one shape, on every core or device."""

import functools
import os
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxur.engine.programs import compiled

Static = tuple[Hashable, ...]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def padded_size(size: int, steps: int = 8) -> int:
    """The next of `steps` sizes an octave, so that similar sizes share one compiled program."""
    step = max(2 ** max(size - 1, 1).bit_length() // (2 * steps), 16)
    return -(-size // step) * step


def take(tree: Any, rows: Any) -> Any:
    """Rows of every array, except those whose one row is shared by all."""
    return jax.tree.map(lambda array: array if len(array) == 1 else array[rows], tree)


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
    batched: bool = False,
    advance: Callable[[int], None] | None = None,
) -> Any:
    """`function(*static, *arguments)` for each series, or for `rows` of them, stacked into NumPy arrays.

    The arguments are trees of NumPy arrays whose first axis runs over the series, or is 1 for what they share.
    `function` is compiled once for its identity, the static arguments and the shapes, so it must not be a fresh
    closure. It sees one series. If it is `batched`, it sees the number of series in the chunk and then the chunk,
    and should spend no time on the padding. `advance` hears of each chunk's size.
    """
    leaves, structure = jax.tree.flatten(arguments)
    rows = np.arange(max(map(len, leaves))) if rows is None else rows
    devices = jax.local_devices()
    share = min(chunk_size, -(-len(rows) // cores())) if batched else chunk_size

    def run(index: int) -> Any:
        wanted = rows[index * share : (index + 1) * share]
        filled = np.resize(wanted, chunk_size)
        chunk = jax.tree.unflatten(structure, [leaf[filled if len(leaf) > 1 else 0 * filled] for leaf in leaves])
        program = compile_chunk(function, static, arguments, chunk_size, batched, devices[index % len(devices)])
        chunk = (np.int32(len(wanted)), *chunk) if batched else chunk
        with jax.enable_x64(True):
            result = jax.tree.map(lambda array: np.asarray(array)[: len(wanted)], program(*chunk))
        if advance:
            advance(len(wanted))
        return result

    count = -(-len(rows) // share)
    parts = _workers().map(run, range(count)) if count > 1 else [run(0)]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


def compile_chunk(
    function: Callable[..., Any], static: Static, arguments: Any, chunk_size: int, batched: bool, device: Any = None
) -> Callable[..., Any]:
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct((chunk_size, *array.shape[1:]), array.dtype), arguments)
    if batched:
        shapes = jax.ShapeDtypeStruct((), np.int32), *shapes
    else:
        function, static = _vmapped, (function, static)
    return compiled(function, static, shapes, device or jax.local_devices()[0])


def overlapped(task: Callable[[Any], None], blocks: list[Any]) -> None:
    """Two blocks at a time, so that one's chunks keep the cores busy during the other's host work and stragglers."""
    if len(blocks) == 1:
        task(blocks[0])
        return
    pool = ThreadPoolExecutor(2, "jaxur-block")
    try:
        list(pool.map(task, blocks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_background(task: Callable[..., Any], *arguments: Any) -> None:
    """For compiling ahead. Errors are left to surface where the program is needed."""
    _background().submit(task, *arguments)


def _vmapped(function: Callable[..., Any], static: Static, *chunk: Any) -> Any:
    if len(jax.tree.leaves(chunk)[0]) == 1:
        # Under vmap a loop traces slowly, and a branch runs both its sides.
        return jax.tree.map(
            lambda array: jax.numpy.asarray(array)[None],
            function(*static, *jax.tree.map(lambda array: array[0], chunk)),
        )
    return jax.vmap(functools.partial(function, *static))(*chunk)


@functools.cache
def _workers() -> ThreadPoolExecutor:
    # vmap alone keeps CPU cores poorly busy, while threads that each run a chunk use them all.
    devices = jax.local_device_count()
    return ThreadPoolExecutor(max(cores(), devices) if jax.default_backend() == "cpu" else 2 * devices, "jaxur")


@functools.cache
def _background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "jaxur-compile")
