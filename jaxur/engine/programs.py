"""Compiled programs, kept in memory and in the folder JAXUR_PROGRAM_CACHE, which the command line sets.

JAX's own persistent cache is consulted only after tracing, which takes as long as loading everything else. This one
is keyed by what the trace depends on: the function, its static arguments, the shapes, and jaxur's source.
Programs that hold other code, such as a user's model or optimiser, are therefore never stored.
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
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from pathlib import Path
from typing import Any

import jax
import jaxlib

from jaxur.engine.cpu_programs import CpuProgram, suits

_OWN_CODE = "jaxur."
_KEPT_IN_MEMORY = 128
_KEPT_ON_DISK = 300

_programs: OrderedDict[Hashable, Future] = OrderedDict()
_lock = threading.Lock()


def compiled(
    function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any, device: Any
) -> Callable[..., Any]:
    """`function(*static, *arrays)` for arrays of these shapes. Threads that ask at once share one compilation."""
    leaves, structure = jax.tree.flatten(shapes)
    key = function, static, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves), device
    with _lock:
        first_to_ask = key not in _programs
        program = _programs.setdefault(key, Future())
        _programs.move_to_end(key)
        if len(_programs) > _KEPT_IN_MEMORY:
            _programs.popitem(last=False)
    if first_to_ask:
        try:
            path = _path(key)
            program.set_result(_load(path, device) or _compile(function, static, shapes, device, path))
        except BaseException as error:
            program.set_exception(error)
            with _lock:
                _programs.pop(key, None)
    return program.result()


def _compile(
    function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any, device: Any, path: Path | None
) -> Any:
    with jax.enable_x64(True), jax.default_device(device):
        lowered = jax.jit(functools.partial(function, *static), keep_unused=True).lower(*shapes)
        if suits(device):
            program = CpuProgram.compile(lowered, device)
            # Calls into LAPACK are bound while lowering, and would fail in a process that only loads them.
            return program if "lapack_" in lowered.as_text() else _store(path, program)
        return lowered.compile()


def _path(key: tuple[Any, ...]) -> Path | None:
    if not (folder := os.environ.get("JAXUR_PROGRAM_CACHE")):
        return None
    try:
        description = repr(
            (
                jax.default_backend(),
                _describe(key[:2]),
                _describe_tree(key[2]),
                key[2:],
                key[-1].device_kind,
                _environment(),
            )
        )
    except _ForeignCode:
        return None
    return Path(folder) / f"{hashlib.sha256(description.encode()).hexdigest()[:40]}.program"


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
def _environment() -> str:
    sources = hashlib.sha256()
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        sources.update(file.read_bytes())
    # Nodes of a cluster may share a home folder and differ in their instruction sets.
    processor = platform.machine() + platform.processor()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    versions = jax.__version__, jaxlib.__version__, *map(importlib.metadata.version, ("numpyro", "optax"))
    return repr((sources.hexdigest(), versions, os.environ.get("XLA_FLAGS"), processor))


def _load(path: Path | None, device: Any) -> Any:
    if path is None:
        return None
    try:
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            return None
        return CpuProgram.restore(pickle.loads(stored[32:]), device)
    except Exception:  # Whatever is wrong with the file, compiling again mends it.
        return None


def _store(path: Path | None, program: Any) -> Any:
    if path is None:
        return program
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        content = pickle.dumps(program.store())
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        Path(file.name).replace(path)
        for old in sorted(path.parent.glob("*.program"), key=lambda file: file.stat().st_mtime)[:-_KEPT_ON_DISK]:
            old.unlink()
    return program
