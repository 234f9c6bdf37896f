"""The two small remainders from which the count densities are assembled without cancellation."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)

_STIRLING_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_SHIFT = 8
_ARTANH_SERIES = tuple(1 / n for n in range(17, 1, -2))


def as_floats(*values: ArrayLike) -> list[Array]:
    """The values in their common floating type. Integers and Python numbers do not widen it."""
    arrays = [jnp.asarray(value) for value in values]
    dtype = jnp.result_type(float, *arrays)
    return [array.astype(dtype) for array in arrays]


def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    """The series here fall off so fast that float32 is exact to rounding with the lower half of their terms."""
    coefficients = coefficients if x.dtype == jnp.float64 else coefficients[len(coefficients) // 2 :]
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


def stirling_error(inverse: Array) -> Array:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π, as a function of 1/x so that it is smooth at x = ∞."""
    rest, factor = stirling_parts(inverse)
    return rest - jnp.log(factor)


@jax.jit
def stirling_parts(inverse: Array) -> tuple[Array, Array]:
    """`stirling_error` is the first less the logarithm of the second, so a sum of several needs that logarithm once.

    Below x = 8 the argument is moved up by 8, to where the asymptotic series is exact to rounding.
    """
    small = inverse > 1 / _SHIFT
    v = jnp.where(small, inverse, 1.0)
    growth = 1 + _SHIFT * v
    # The factors (1 + kv)/growth of the rising factorial, paired so that none overflows.
    u = v / growth
    w = 1 / growth
    outer = (w + u) * (w + 7 * u)
    rising = outer * (outer + 5 * u * u) * (outer + 8 * u * u) * (w + 4 * u)
    shift = (1 / v + 0.5) * jnp.log(growth) - _SHIFT
    z = jnp.where(small, u, inverse)
    return z * _horner(_STIRLING_SERIES, z * z) + jnp.where(small, shift, 0.0), jnp.where(small, rising, 1.0)


@jax.jit
def log1p_remainder(x: Array, one_plus_x: Array) -> Array:
    """(x − log(1 + x)) / x², which is ½ at 0. The caller supplies 1 + x, which it knows better near x = −1."""
    near_zero = jnp.abs(x) < 0.25
    near = jnp.where(near_zero, x, 0.0)
    half = 1 / (2 + near)
    s = near * half
    series = half * (1 - 2 * s * half * _horner(_ARTANH_SERIES, s * s))
    inverse = 1 / jnp.where(near_zero, 1.0, x)
    direct = inverse * (1 - inverse * jnp.log(jnp.where(near_zero, 1.0, one_plus_x)))
    return jnp.where(near_zero, series, direct)
