"""Run a function over many series in chunks of one shape, on every core or device."""

import functools
import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxur.engine.devices import cores, memory_load, out_of_memory
from jaxur.engine.programs import compiled
from jaxur.numerics.backend import on_cpu

Static = tuple[Hashable, ...]

# An accelerator takes a CPU's chunk times one of these. Few sizes mean few programs as a search's series drop out.
_WIDENINGS = (1, 8, 64, 512)
_most_that_fits: dict[Hashable, int] = {}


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

    `chunk_size` is what suits a CPU core. An accelerator takes more, and a chunk that memory cannot hold is halved.
    """
    leaves, structure = jax.tree.flatten(arguments)
    rows = np.arange(max(map(len, leaves))) if rows is None else rows
    devices = jax.local_devices()
    program_key = function, static, tuple(leaf.shape[1:] for leaf in leaves)
    size = _widened(chunk_size, -(-len(rows) // len(devices)))
    size = min(size, _most_that_fits.get(program_key, size))
    share = min(size, -(-len(rows) // max(cores() if on_cpu() else 1, len(devices)))) if batched else size

    def attempt(wanted: np.ndarray, size: int, device: Any) -> Any:
        program = compile_chunk(function, static, arguments, size, batched, device)
        if size > 1 and (load := memory_load(program, device)) > 1:
            _most_that_fits[program_key] = max(size >> math.ceil(math.log2(load)), 1)
            return None
        filled = np.resize(wanted, size)
        chunk = jax.tree.unflatten(structure, [leaf[filled if len(leaf) > 1 else 0 * filled] for leaf in leaves])
        chunk = (np.int32(len(wanted)), *chunk) if batched else chunk
        with jax.enable_x64(True):
            return jax.tree.map(lambda array: np.asarray(array)[: len(wanted)], program(*chunk))

    def run(index: int) -> list[Any]:
        left, parts = rows[index * share : (index + 1) * share], list[Any]()
        while len(left):
            fitting = min(size, _most_that_fits.get(program_key, size))
            try:
                part = attempt(wanted := left[:fitting], fitting, devices[index % len(devices)])
            except Exception as error:
                if fitting == 1 or not out_of_memory(error):
                    raise
                part, _most_that_fits[program_key] = None, min(fitting // 2, _most_that_fits.get(program_key, size))
            if part is not None:
                left, parts = left[fitting:], [*parts, part]
                if advance:
                    advance(len(wanted))
        return parts

    count = -(-len(rows) // share)
    threads = max(cores(), len(devices)) if on_cpu() else 2 * len(devices)
    groups = _workers(threads).map(run, range(count)) if count > 1 else [run(0)]
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *(part for group in groups for part in group))


def compile_chunk(
    function: Callable[..., Any], static: Static, arguments: Any, chunk_size: int, batched: bool, device: Any = None
) -> Callable[..., Any]:
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct((chunk_size, *array.shape[1:]), array.dtype), arguments)
    if batched:
        shapes = jax.ShapeDtypeStruct((), np.int32), *shapes
    else:
        function, static = _vmapped, (function, static)
    return compiled(function, static, shapes, device or jax.local_devices()[0])


def in_background(task: Callable[..., Any], *arguments: Any) -> None:
    """For compiling ahead. Errors are left to surface where the program is needed."""
    if on_cpu():  # An accelerator's chunk sizes are not known ahead.
        _background().submit(task, *arguments)


def _widened(chunk_size: int, series: int) -> int:
    if on_cpu():
        return chunk_size
    return chunk_size * next((factor for factor in _WIDENINGS if chunk_size * factor >= series), _WIDENINGS[-1])


def _vmapped(function: Callable[..., Any], static: Static, *chunk: Any) -> Any:
    if len(jax.tree.leaves(chunk)[0]) == 1:
        # Under vmap a loop traces slowly, and a branch runs both its sides.
        return jax.tree.map(
            lambda array: jax.numpy.asarray(array)[None],
            function(*static, *jax.tree.map(lambda array: array[0], chunk)),
        )
    return jax.vmap(functools.partial(function, *static))(*chunk)


@functools.cache
def _workers(threads: int) -> ThreadPoolExecutor:
    # vmap alone keeps CPU cores poorly busy, while threads that each run a chunk use them all.
    return ThreadPoolExecutor(threads, "jaxur")


@functools.cache
def _background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, "jaxur-compile")
