"""Compiled programs, each made once for its function, static arguments and shapes."""

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jaxur.engine.running import program_cache
from jaxur.engine.running.devices import cores, devices
from jaxur.engine.running.memory import short_of_maps
from jaxur.engine.running.progress import beneath_other_bars
from jaxur.numerics.backend import double_precision

_MOST_KEPT = 128
# A job needs about this many, and they are too few to be worth counting the memory maps.
_FEWEST_KEPT = 16
_CPU_OPTIONS: dict[str, Any] = {
    # Lighter optimisation, and the older emitters where XLA still has them, compile sooner and run as fast.
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    # The series lie side by side, so they fill the widest vectors that a processor has.
    "xla_cpu_prefer_vector_width": 512,
    # A loop then copies fewer of the arrays that it carries.
    "xla_cpu_copy_insertion_use_region_analysis": True,
    # The cores are already busy with other chunks, so splitting a program over them only costs.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# The first pass makes two kernels of each long sum. The others rework a loop again for each one around it.
_SLOW_PASSES = (
    "tree_reduction_rewriter,while-loop-invariant-code-motion,while-loop-constant-sinking,simplify-while-loops"
)
# Without optimisation a program compiles in half the time. Its own arithmetic then takes several times as long.
_BRIEF_OPTIONS = _CPU_OPTIONS | {
    "xla_backend_optimization_level": 0,
    "xla_cpu_copy_insertion_use_region_analysis": False,
    "xla_disable_hlo_passes": f"cpu-parallel-task-assigner,{_SLOW_PASSES}",
}

_programs: OrderedDict[Hashable, Future] = OrderedDict()
_lock = threading.Lock()


def compiled(
    function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any, device: Any, brief: bool = False
) -> "Program":
    """`function(*static, *arrays)` for arrays of these shapes, on a device or a mesh of them.

    Threads that ask at once share one compilation. A `brief` job would not repay the optimising of its program. That
    changes the rounding, so it must follow from the size of the whole job, and never from a clock or the cache.
    """
    key = function, static, jax.tree.structure(shapes), program_cache.array_types(shapes), device, brief
    with _lock:
        first_to_ask = key not in _programs
        program = _programs.setdefault(key, Future())
        _programs.move_to_end(key)
        if first_to_ask:
            _drop_oldest()
    if first_to_ask:
        try:
            with beneath_other_bars("Compiling"):
                program.set_result(Program(function, static, shapes, device, brief))
        except BaseException as error:
            program.set_exception(error)
            with _lock:
                _programs.pop(key, None)
    return program.result()


def _drop_oldest() -> None:
    crowded = len(_programs) > _FEWEST_KEPT and short_of_maps()
    kept = max(len(_programs) // 2, _FEWEST_KEPT) if crowded else _MOST_KEPT
    while len(_programs) > kept:
        _programs.popitem(last=False)


def from_host(function: Callable[..., Any], static: int = 0) -> Callable[..., Any]:
    """Compile in double precision, for NumPy arrays in and out. The first `static` arguments are not arrays."""

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        arrays = jax.tree.map(np.asarray, arguments[static:])
        shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype), arrays)
        return jax.device_get(compiled(function, arguments[:static], shapes, devices()[0])(*arrays))

    return run


class Program:
    """Takes and returns trees of arrays."""

    def __init__(
        self, function: Callable[..., Any], static: tuple[Hashable, ...], shapes: Any, device: Any, brief: bool = False
    ) -> None:
        used = list(device.devices.flat) if isinstance(device, Mesh) else [device]
        if isinstance(device, Mesh):
            # A program that is spread over devices gets no shortcut, which the cache sees by the `partial`.
            function, device = functools.partial(function), used[0]
        # A GPU would otherwise round the factors of a float32 product to ten bits.
        with double_precision(), jax.default_device(device), jax.default_matmul_precision("highest"):
            wanted = _BRIEF_OPTIONS if brief else _CPU_OPTIONS
            options = functools.partial(_cpu_options, wanted) if device.platform == "cpu" else lambda: None
            self.executable, self._outputs = program_cache.executable((function, static, shapes), options, wanted, used)

    def __call__(self, *arguments: Any) -> Any:
        with double_precision():
            return jax.tree.unflatten(self._outputs, self.executable(*jax.tree.leaves(arguments)))

    def memory_analysis(self) -> Any:
        return self.executable.memory_analysis()


def _cpu_options(wanted: dict[str, Any]) -> dict[str, Any]:
    # XLA would cut a program into 32 parts to compile side by side, and each costs a copy of it.
    return {name: wanted[name] for name in _known_options()} | {"xla_cpu_parallel_codegen_split_count": cores()}


@functools.cache
def _known_options() -> dict[str, Any]:
    """Those that this release of XLA knows. It names the first that it does not."""
    options, trial = dict(_CPU_OPTIONS), jax.jit(lambda x: x).lower(0)
    while True:
        try:
            trial.compile(options)
        except jax.errors.JaxRuntimeError as error:
            known = {name: value for name, value in options.items() if name not in str(error)}
            if known == options:
                return {}
            options = known
        else:
            return options
