"""Compile for the CPU with settings that suit filters: long loops over a few numbers.

XLA runs a loop's body as dozens of separate kernels, whose dispatch costs up to ten times the arithmetic. It compiles a
loop into one kernel if the body is below a size, but that size can be set only for the whole process, or in the
protocol buffer of one compilation. So this module calls the compiler itself. It reaches below JAX's public
interface, and is used only with the releases that it was tested on.
"""

import contextlib
import re
from typing import Any

import jax
import jaxlib
from jax.extend.backend import get_compile_options

_TESTED_RELEASES = ("0.10.",)
_FUSED_LOOP_BYTES = 2**19
_OPTIONS: dict[str, Any] = {
    # XLA's older emitters and lighter optimisation compile in half the time, and the code is as fast.
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    # The cores are already busy with other chunks.
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
    # Splitting an operation over those cores only costs.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Barriers must outlast fusion, which would otherwise repeat a density's special functions for every tangent.
_KEEPING_BARRIERS = _OPTIONS | {"xla_disable_hlo_passes": f"{_OPTIONS['xla_disable_hlo_passes']},cse_barrier_expander"}


def suits(device: Any) -> bool:
    return device.platform == "cpu" and jaxlib.__version__.startswith(_TESTED_RELEASES) and jax.process_count() == 1


class CpuProgram:
    """Takes and returns trees of arrays, like a compiled JAX function."""

    def __init__(self, executable: Any, outputs: Any, device: Any) -> None:
        self._executable, self._outputs, self._device = executable, outputs, device

    @classmethod
    def compile(cls, lowered: Any, device: Any) -> "CpuProgram":
        """`lowered` must keep its unused arguments."""
        text = lowered.as_text()

        def compiled(options: dict[str, Any]) -> "CpuProgram":
            executable = device.client.compile_and_load(text, [device], _options(device, options))
            return cls(executable, lowered.out_tree, device)

        # Inside a fused loop a barrier that was kept is an error, and one over several arrays ends the process.
        if "optimization_barrier" in text and not re.search(r"optimization_barrier(?! %[\w#]+ :)", text):
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return compiled(_KEEPING_BARRIERS)
        return compiled(_OPTIONS)

    @classmethod
    def restore(cls, stored: tuple[bytes, Any], device: Any) -> "CpuProgram":
        return cls(
            device.client.deserialize_executable(stored[0], [device], _options(device, _OPTIONS)), stored[1], device
        )

    def store(self) -> tuple[bytes, Any]:
        return self._device.client.serialize_executable(self._executable), self._outputs

    def __call__(self, *arguments: Any) -> Any:
        results = self._executable.execute_sharded(jax.device_put(jax.tree.leaves(arguments), self._device))
        return self._outputs.unflatten([shards[0] for shards in results.disassemble_into_single_device_arrays()])


def _options(device: Any, settings: dict[str, Any]) -> Any:
    options = get_compile_options(1, 1, [[device.id]], settings, detailed_logging=False, backend=device.client)
    # Joined protocol buffers merge. The path is executable_build_options, debug_options, xla_backend_extra_options.
    entry = _field(1, b"xla_cpu_small_while_loop_byte_threshold") + _field(2, str(_FUSED_LOOP_BYTES).encode())
    return type(options).ParseFromString(options.SerializeAsString() + _field(3, _field(3, _field(500, entry))))


def _field(number: int, content: bytes) -> bytes:
    return _varint(number << 3 | 2) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)
