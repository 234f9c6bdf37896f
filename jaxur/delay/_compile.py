"""Compilation with settings that suit programs made of hundreds of small array operations."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

from jaxur.numerics.backend import on_cpu

# On a CPU these cut the compile time of a fit to about a quarter, and the program runs no slower.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
}


@cache
def _options() -> dict[str, Any] | None:
    if not on_cpu():
        return None
    try:
        jax.jit(lambda x: x, compiler_options=CPU_OPTIONS)(0)
    except jax.errors.JaxRuntimeError:  # This release of XLA no longer knows one of them.
        return None
    return CPU_OPTIONS


def quick_jit(function: Callable[..., Any], static_argnums: tuple[int, ...] = ()) -> Callable[..., Any]:
    """`jax.jit` in double precision for a function that is called from the host, and returns NumPy arrays."""

    @cache
    def compiled() -> Callable[..., Any]:
        return jax.jit(function, static_argnums=static_argnums, compiler_options=_options())

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(compiled()(*arguments))

    return run
