"""How near the main kernels come to a core's peak, which a large matrix product stands for.

Each elementwise operation in a kernel's trace counts as one, a division or a logarithm too.
"""

import functools
import re
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from endemic import CASES
from jax.extend.core import jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr
from threadpoolctl import threadpool_limits

import jaxur
from jaxur.bdi.windows import estimate
from jaxur.engine.running.programs import from_host
from jaxur.engine.search.derivatives import expected_quadratic, in_float32, observed_quadratic
from jaxur.engine.search.recursions import _BLOCK
from jaxur.inference.problem import Problem

ARITHMETIC = re.compile("add|add_any|sub|mul|div|neg|max|min|abs|exp|log|log1p|r?sqrt|integer_pow|select_n|reduce_sum")
TURNS, REPEATS, LENGTH = 16, 30, 416


def operations(jaxpr: Any) -> int:
    """The one loop of unknown length is that over the blocks of a series, which here has no missing end."""
    total = 0
    for equation in jaxpr.eqns:
        sizes = [variable.aval.size for variable in (*equation.invars, *equation.outvars)]
        rounds = LENGTH // _BLOCK if equation.primitive.name == "while" else equation.params.get("length", 1)
        inner = rounds * sum(map(operations, jaxprs_in_params(equation.params)))
        total += max(sizes) if ARITHMETIC.fullmatch(equation.primitive.name) else inner
    return total


def seconds(task: Callable[[], Any]) -> float:
    task()
    began = time.process_time()
    for _ in range(REPEATS):
        task()
    return (time.process_time() - began) / REPEATS


@functools.cache
def peak(dtype: type) -> float:
    matrix = np.ones((1024, 1024), dtype)
    with threadpool_limits(1):
        return 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix)


def report(name: str, dtype: type, kernel: Callable[[Any], Any], turns: Any) -> None:
    def in_turns(turns: Any) -> Any:
        return jax.lax.map(kernel, turns)

    with jax.enable_x64(True):
        trace = jax.make_jaxpr(in_turns)(turns).jaxpr
    rate = operations(dce_jaxpr(trace, [True] * len(trace.outvars))[0]) / seconds(lambda: from_host(in_turns)(turns))
    print(f"{name}: {rate / 1e9:.0f} billion operations a second, {rate / peak(dtype):.0%} of the peak", flush=True)


def quadratic(target: Any, shared: Any, dtype: type, turn: tuple[Any, Any]) -> Any:
    given = turn[0], shared._replace(series=shared.series._replace(values=turn[1]))
    return expected_quadratic(target, *in_float32(given)) if dtype is np.float32 else observed_quadratic(target, *given)


def main() -> None:
    for case, (model, truth) in CASES.items():
        counts = jaxur.simulate(model, truth, length=LENGTH, replicates=32).reported
        for name, dtype, lanes in ("scoring", np.float32, 32), ("Hessian", np.float64, 8):
            problem = Problem.bind(model, counts[:lanes])
            cases = problem.cases(np.arange(lanes))
            position = problem.position(np.tile([truth[x] for x in problem.names], (lanes, 1)), cases.basis)
            turns = np.stack([position] * TURNS), np.stack([cases.series.values] * TURNS)
            report(f"{case}, {name}", dtype, functools.partial(quadratic, problem.target(), cases, dtype), turns)
    blocks = np.stack([counts.astype(float)] * TURNS)
    report("indicators", np.float64, lambda block: estimate(52, True, block, 39), blocks)


if __name__ == "__main__":
    main()
