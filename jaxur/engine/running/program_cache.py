"""Keep programs between runs, in the folder JAXUR_PROGRAM_CACHE.

Machine code is kept under a key of the lowered program. JAX's persistent cache would do that too, but its settings
belong to the host program, and it never replaces a damaged entry.

Tracing and lowering take longer than loading that code. So a shortcut names it, under a key of all that a trace depends
on: the function, its static arguments, the shapes and jaxur's source. Other code, such as a user's model, gets none.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import re
import zlib
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxur.engine.running.compiling import machine_code
from jaxur.engine.storage.whole_files import replacing
from jaxur.numerics.backend import on_cpu

_OWN_CODE = "jaxur."
_MOST_BYTES = 2**30
_SETTINGS = "jax_default_matmul_precision", "jax_threefry_partitionable", "jax_default_prng_impl"
_COMPILER_SETTINGS = re.compile("optimization|memory_fitting|partitioner")
_OWN_FILES = "*.program", "*.code", "xla-*/*-cache"  # the last are those of earlier releases


def executable(
    call: tuple[Callable[..., Any], tuple[Hashable, ...], Any],
    options: Callable[[], dict[str, Any] | None],
    settings: Any,
    devices: list[Any],
) -> tuple[Any, Any]:
    """The machine code of a `call` (function, static arguments, shapes) on flat lists, and its result's structure.

    It is compiled with the `options` that follow from `settings`, unless an earlier run has done that.
    """
    if (folder := _folder()) is None:
        lowered, structure = _lowered(*call)
        return machine_code(lowered, options()), structure
    target = _target(settings, devices)
    load = functools.partial(deserialize_and_load, backend=devices[0].client, execution_devices=devices)
    shortcut = _shortcut(folder, *call, target)
    if shortcut and (kept := _load(shortcut, functools.partial(_follow, folder, load))):
        return kept

    lowered, structure = _lowered(*call)
    # The text does not hold a callback's function, nor the values of constants that JAX has made into arguments.
    is_whole = "callback" not in (text := lowered.as_text()) and "jax.const" not in text
    if is_whole and (used := _used_arguments(lowered)) is not None:
        path: Path | None = _named(folder, (text, used, array_types(call[2]), target), ".code")
    else:
        path = shortcut and shortcut.with_suffix(".code")
    if path is None:
        return machine_code(lowered, options()), structure
    if (code := _load(path, load)) is None:
        code = machine_code(lowered, options())
        _store(path, lambda: serialize(code))
    if shortcut:
        _store(shortcut, lambda: (path.name, structure, "@lapack_" in text))
    return code, structure


def _follow(folder: Path, load: Callable[..., Any], name: str, structure: Any, calls_lapack: bool) -> Any:
    if calls_lapack:
        _bind_lapack()
    return None if (code := _load(folder / name, load)) is None else (code, structure)


@functools.cache
def _bind_lapack() -> None:
    """JAX binds its routines when it first lowers a call to one. Code that runs before then would crash."""
    jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((1, 1), "float32"))


def _lowered(function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any) -> tuple[Any, Any]:
    leaves, structure = jax.tree.flatten(shapes)
    outputs = []

    def program(*arrays: Any) -> list[Any]:
        results, found = jax.tree.flatten(function(*static, *jax.tree.unflatten(structure, arrays)))
        outputs.append(found)
        return results

    # With `keep_unused`, JAX 0.12 holds on to the machine code after the program has been dropped.
    return jax.jit(program).lower(*leaves), outputs[0]


def _used_arguments(lowered: Any) -> list[str] | None:
    """The text leaves the others out, and does not say which remain. None if JAX does not name them."""
    main = next(part for part in lowered.compiler_ir().body.operations if part.sym_name.value == "main")
    names = [str(argument.location) for argument in main.arguments]
    return names if all(re.fullmatch(r'loc\("arrays\[\d+]"\)', name) for name in names) else None


def _folder() -> Path | None:
    """What JAX has loaded from a cache of the host's cannot be serialised again, and need not be."""
    name, config = os.environ.get("JAXUR_PROGRAM_CACHE", ""), jax.config.values
    host_keeps_them = config["jax_compilation_cache_dir"] and config["jax_enable_compilation_cache"]
    return _prepared(Path(name)) if name and not host_keeps_them else None


@functools.cache
def _prepared(folder: Path) -> Path:
    """Make the folder private, and drop its oldest programs when they take too much room."""
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        files = [(file.stat(), file) for pattern in _OWN_FILES for file in folder.glob(pattern)]
        room = _MOST_BYTES
        for facts, file in sorted(files, key=lambda entry: -entry[0].st_mtime):
            if (room := room - facts.st_size) < 0:
                file.unlink()
    return folder


def _target(settings: Any, devices: list[Any]) -> tuple[Any, ...]:
    """What machine code depends on, beside its program."""
    hardware = _processor(), [(device.id, device.device_kind) for device in devices], devices[0].client.platform_version
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    efforts = sorted((name, str(value)) for name, value in jax.config.values.items() if _COMPILER_SETTINGS.search(name))
    return settings, hardware, flags, efforts, _versions()


@functools.cache
def _processor() -> str:
    """Nodes of a cluster may share a home folder and differ in their instruction sets."""
    processor = platform.machine()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return processor


def _named(folder: Path, description: Any, suffix: str) -> Path:
    return folder / f"{hashlib.sha256(repr(description).encode()).hexdigest()[:40]}{suffix}"


def _shortcut(
    folder: Path, function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any, target: Any
) -> Path | None:
    structure = jax.tree.structure(shapes)
    try:
        code = _describe((function, static)), _describe_tree(structure)
    except _ForeignCode:
        return None
    settings = [jax.config.values.get(name) for name in _SETTINGS], on_cpu()
    return _named(folder, (code, structure, array_types(shapes), settings, target, _sources()), ".program")


def array_types(shapes: Any) -> tuple[Hashable, ...]:
    """Machine code checks even those that it does not use."""
    return tuple((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(shapes))


class _ForeignCode(Exception):
    pass


def _describe(item: Any) -> Any:
    """Like `repr`, but whole, and without the addresses that change from run to run."""
    if isinstance(item, tuple):
        return type(item).__name__, [_describe(part) for part in item]
    if callable(item) or dataclasses.is_dataclass(item):
        home = item if hasattr(item, "__qualname__") else type(item)
        if not home.__module__.startswith(_OWN_CODE) or "<" in home.__qualname__:
            raise _ForeignCode
    if hasattr(item, "__qualname__"):
        return item.__module__, item.__qualname__
    if dataclasses.is_dataclass(item):
        return type(item).__name__, [_describe(getattr(item, name)) for name in item.__dataclass_fields__]
    return repr(item)


def _describe_tree(structure: Any) -> list[Any]:
    """NumPyro orders a distribution's arrays by the hashes of their names, which differ from process to process."""
    described = [part for child in structure.children() for part in _describe_tree(child)]
    kind = (structure.node_data() or [tuple])[0]
    if issubclass(kind, tuple | list | dict | type(None)):
        return described
    if not (kind.__module__.startswith("numpyro.") and hasattr(kind, "gather_pytree_data_fields")):
        raise _ForeignCode
    return [kind.gather_pytree_data_fields(), kind.gather_pytree_aux_fields(), *described]


@functools.cache
def _sources() -> str:
    sources = hashlib.sha256()
    for folder, inner, names in os.walk(Path(__file__).parents[2]):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        for name in sorted(name for name in names if name.endswith(".py")):
            sources.update(Path(folder, name).read_bytes())
    return sources.hexdigest()


@functools.cache
def _versions() -> tuple[str, ...]:
    return tuple(map(importlib.metadata.version, ("jax", "jaxlib", "numpyro", "optax")))


def _load(path: Path, build: Callable[..., Any]) -> Any:
    """None if anything is wrong with the file, which is then made and stored anew."""
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        return build(*pickle.loads(zlib.decompress(stored[32:])))
    except Exception:
        return None


def _store(path: Path, parts: Callable[[], tuple[Any, ...]]) -> None:
    """A program that cannot be kept only costs its making next time."""
    with contextlib.suppress(Exception):
        content = zlib.compress(pickle.dumps(parts()), 1)
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with replacing(path) as stream:
            stream.write(hashlib.sha256(content).digest() + content)
