"""Cholesky factors and triangular solves of one matrix or of a stack of them.

On a CPU, jaxlib spreads a stack over the thread pool that the program itself runs on and waits for it, so two such
calls at once can block each other for ever. There the matrices are taken one at a time, also under `vmap`.
That rule cannot be differentiated, so both functions bring their own derivatives.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array

from jaxur.numerics.backend import on_cpu


@jax.custom_jvp
def cholesky(matrices: Array) -> Array:
    return _each(partial(jax.lax.linalg.cholesky, symmetrize_input=False), matrices)


@cholesky.defjvp
def _cholesky_change(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    lower = cholesky(*primals)
    whitened = solve_lower(lower, solve_lower(lower, *tangents).mT)
    return lower, lower @ (jnp.tril(whitened) + jnp.tril(whitened, -1)) / 2


def solve_lower(factors: Array, right: Array, *, transposed: bool = False) -> Array:
    def solve(transposed: bool, _: object, right: Array) -> Array:
        return _each(partial(solve_triangular, lower=True, trans=int(transposed)), factors, right)

    def multiply(x: Array) -> Array:
        matrices = jnp.tril(factors).mT if transposed else jnp.tril(factors)
        return matrices @ x if x.ndim == factors.ndim else (matrices @ x[..., None])[..., 0]

    return jax.lax.custom_linear_solve(multiply, right, partial(solve, transposed), partial(solve, not transposed))


def upper_factor(symmetric: Array) -> Array:
    """U with UᵀU = `symmetric`. LAPACK reads by columns, so this and `solve_rows` hand it transposes."""
    return _each(lambda matrix: cholesky(matrix.T).T, symmetric)


def solve_rows(upper: Array, rows: Array, *, transposed: bool = False) -> Array:
    """`rows` U⁻¹, or `rows` U⁻ᵀ."""
    return _each(lambda factor, right: solve_lower(factor.T, right.T, transposed=transposed).T, upper, rows)


def _each(function: Callable[..., Array], *arrays: Array) -> Array:
    one = sequential_vmap(lambda *x: function(*x)) if on_cpu() else function
    if arrays[0].ndim == 2:
        return one(*arrays)
    return jax.vmap(one)(*arrays) if len(arrays[0]) > 1 else one(*(x[0] for x in arrays))[None]
