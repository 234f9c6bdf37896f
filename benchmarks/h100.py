"""Compile for an NVIDIA H100 on a machine that has none, and count the kernels that the program would launch.

This needs JAX's CUDA plugin and NVIDIA's compiler, which are best kept in an environment of their own:

    pip install . jax-cuda13-plugin jax-cuda13-pjrt nvidia-cuda-nvcc nvidia-nvvm nvidia-nvjitlink nvidia-cuda-runtime
"""

import functools
import os
import re
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import jax
from jax.experimental import topologies

# The SXM card's figures, in the fields of XLA's GpuTargetConfigProto (its specs/h100_sxm.txtpb has them all).
CARD = """platform_name: "CUDA" device_description_str: "NVIDIA H100 80GB HBM3" gpu_device_info {
  cuda_compute_capability { major: 9 } core_count: 132 fpus_per_core: 128 clock_rate_ghz: 1.98
  device_memory_size: 84942979072 memory_bandwidth: 3352320000000 l2_cache_size: 52428800
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  thread_dim_limit_x: 1024 thread_dim_limit_y: 1024 thread_dim_limit_z: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448 shared_memory_per_core: 233472
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}"""
WITHOUT_LAUNCH = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "add-dependency"}
INSTRUCTION = re.compile(r"^\s+(?:ROOT )?%\S+ = .*?[\])}] ([a-z][a-z-]*)\((.*)$", re.MULTILINE)


class Cost(NamedTuple):
    """A loop whose length depends on the data counts once in `launches`. `rounds` has one pass of each outer one."""

    launches: int
    rounds: list[int]
    peak_bytes: int


@functools.cache
def card() -> Any:
    """None without the plugin. Call this before JAX first computes anything."""
    os.environ.setdefault("JAX_SKIP_CUDA_CONSTRAINTS_CHECK", "1")
    try:
        return topologies.get_topology_desc(platform="cuda", target_config=CARD, topology="1x1x1").devices[0]
    except (RuntimeError, NotImplementedError):
        return None


def compile_for_card(function: Callable[..., Any], shapes: Any) -> Any:
    on_card = jax.sharding.NamedSharding(jax.sharding.Mesh([card()], "card"), jax.sharding.PartitionSpec())
    placed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=on_card), shapes)
    jax.clear_caches()  # of traces that were tuned for the CPU
    with jax.enable_x64(True), mock.patch.object(jax, "default_backend", lambda: "gpu"):
        return jax.jit(function).lower(*placed).compile({"xla_gpu_autotune_level": 0})


def cost(program: Any) -> Cost:
    text, rounds = program.as_text(), []
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL))

    def launches(name: str, outer: bool) -> int:
        total = 0
        for operation, rest in INSTRUCTION.findall(bodies[name]):
            called = re.findall(r"%([\w.-]+)", rest.partition(")")[2])
            called = [name for name in called if name in bodies]
            if operation == "while":
                trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', rest)
                once = sum(launches(name, outer and bool(trips)) for name in called)
                rounds.extend([once] * (outer and not trips))
                total += once * int(trips[1]) if trips else once
            elif operation in ("call", "conditional"):
                total += max(launches(name, outer) for name in called)
            else:
                total += operation not in WITHOUT_LAUNCH and not operation.endswith("-done")
        return total

    memory = program.memory_analysis()
    peak = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    return Cost(launches(re.search(r"^ENTRY %(\S+)", text, re.MULTILINE)[1], True), rounds, peak)
