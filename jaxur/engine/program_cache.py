"""Keep programs between runs, in the folder JAXUR_PROGRAM_CACHE.

JAX's persistent cache holds the machine code, but is consulted only after tracing, which takes as long as loading
everything else. So traces are kept too, by `jax.export`, under a key of all that they depend on: the function, its
static arguments, the shapes and jaxur's source. A trace of other code, such as a user's model, is never kept.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.metadata
import os
import pickle
import platform
import tempfile
import threading
import warnings
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxur.numerics.backend import on_cpu

_OWN_CODE = "jaxur."
_MOST_BYTES = 2**30
_SETTINGS = "jax_default_matmul_precision", "jax_threefry_partitionable", "jax_default_prng_impl"

_lock = threading.Lock()
_in_use = {"folder": ""}


def traced(
    function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any, device: Any
) -> tuple[Callable[..., Any], Callable[[], Any]]:
    """The function on flat lists of arrays, and a way to get the structure of its result once it has been lowered."""
    leaves, structure = jax.tree.flatten(shapes)
    outputs = []

    def program(*arrays: Any) -> list[Any]:
        results, found = jax.tree.flatten(function(*static, *jax.tree.unflatten(structure, arrays)))
        outputs.append(found)
        return results

    if (path := _path(function, static, shapes, device)) is None:
        return program, lambda: outputs[0]
    if (kept := _load(path)) is None:
        exported = jax.export.export(jax.jit(program), platforms=[_platform(device)])(*leaves)
        _store(path, exported, outputs[0])
        kept = exported, outputs[0]
    return kept[0].call, lambda: kept[1]


def _platform(device: Any) -> str:
    return jax.export.default_export_platform() if device.platform == "gpu" else device.platform


def _folder() -> Path | None:
    """This also points JAX's own cache there, unless the user has given it a place."""
    name = os.environ.get("JAXUR_PROGRAM_CACHE", "")
    with _lock:
        earlier, _in_use["folder"] = _in_use["folder"], name
        if name not in (earlier, ""):
            with contextlib.suppress(OSError):
                _prepare(Path(name))
        if name != earlier and jax.config.values["jax_compilation_cache_dir"] in (None, _machine_code(earlier)):
            jax.config.update("jax_compilation_cache_dir", _machine_code(name))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
            compilation_cache.reset_cache()
            # An entry that cannot be read or written only costs a compilation.
            warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return Path(name) if name else None


def _machine_code(folder: str) -> str | None:
    """Nodes of a cluster may share a home folder and differ in their instruction sets."""
    processor = platform.machine()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return str(Path(folder) / f"xla-{hashlib.sha256(processor.encode()).hexdigest()[:8]}") if folder else None


def _prepare(folder: Path) -> None:
    """Make the folder private, and drop its oldest programs when they take too much room."""
    folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    files = [(file.stat(), file) for pattern in ("*.program", "xla-*/*-cache") for file in folder.glob(pattern)]
    room = _MOST_BYTES
    for facts, file in sorted(files, key=lambda entry: -entry[0].st_mtime):
        if (room := room - facts.st_size) < 0:
            file.unlink()


def _path(function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any, device: Any) -> Path | None:
    if (folder := _folder()) is None:
        return None
    leaves, structure = jax.tree.flatten(shapes)
    try:
        code = _describe((function, static)), _describe_tree(structure)
    except _ForeignCode:
        return None
    arrays = structure, [(leaf.shape, leaf.dtype) for leaf in leaves]
    settings = [jax.config.values.get(name) for name in _SETTINGS], on_cpu()
    description = repr((code, arrays, settings, device.platform, _sources()))
    return folder / f"{hashlib.sha256(description.encode()).hexdigest()[:40]}.program"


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
def _sources() -> tuple[str, ...]:
    sources = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        sources.update(file.read_bytes())
    return sources.hexdigest(), *map(importlib.metadata.version, ("jax", "jaxlib", "numpyro", "optax"))


def _load(path: Path) -> tuple[Any, Any] | None:
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        serialised, outputs = pickle.loads(stored[32:])
        return jax.export.deserialize(serialised), outputs
    except Exception:  # Whatever is wrong with the file, tracing again mends it.
        return None


def _store(path: Path, exported: Any, outputs: Any) -> None:
    with contextlib.suppress(OSError, pickle.PicklingError, AttributeError):
        content = pickle.dumps((exported.serialize(), outputs))
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        Path(file.name).replace(path)
