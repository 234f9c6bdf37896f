"""The two small remainders from which the count densities are assembled without cancellation."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)

_STIRLING_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_STIRLING_SLOPES = tuple(power * term for power, term in zip(range(13, 0, -2), _STIRLING_SERIES, strict=True))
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


@jax.custom_jvp
def reciprocal(x: Array) -> Array:
    """JAX's own derivative of a quotient would divide again, which costs as much as ten products."""
    return 1 / x


reciprocal.defjvp(lambda x, dx: (inverse := reciprocal(*x), -inverse * inverse * dx[0]))


@jax.jit
def stirling_parts(inverse: Array) -> tuple[Array, Array]:
    """Stirling's error log Γ(x) − (x − ½) log x + x − ½ log 2π is the first less the logarithm of the second.

    So a sum of several needs that logarithm once. As a function of 1/x it is smooth at x = ∞. Below x = 8 the argument
    is moved up by 8, to where the asymptotic series is exact to rounding.
    """
    small = inverse > 1 / _SHIFT
    v = jnp.where(small, inverse, 1.0)
    growth = 1 + _SHIFT * v
    # The factors (1 + kv)/growth of the rising factorial, paired so that none overflows.
    w = reciprocal(growth)
    u = v * w
    outer = (w + u) * (w + 7 * u)
    rising = outer * (outer + 5 * u * u) * (outer + 8 * u * u) * (w + 4 * u)
    shift = (reciprocal(v) + 0.5) * jnp.log(growth) - _SHIFT
    z = jnp.where(small, u, inverse)
    return z * _horner(_STIRLING_SERIES, z * z) + jnp.where(small, shift, 0.0), jnp.where(small, rising, 1.0)


@jax.jit
def stirling_slope(inverse: Array) -> Array:
    """The derivative of Stirling's error by 1/x. `poles` is the sum of 1/(x + k) for k from 1 to 7."""
    small = inverse > 1 / _SHIFT
    v = jnp.where(small, inverse, 1.0)
    growth = 1 + _SHIFT * v
    x, w = reciprocal(v), reciprocal(growth)
    z, s = jnp.where(small, v * w, inverse), (x + 4) ** 2
    series = _horner(_STIRLING_SLOPES, z * z)
    poles = (((7 * s - 70) * s + 147) * s - 36) * reciprocal((x + 4) * (s - 1) * (s - 4) * (s - 9))
    return jnp.where(small, w * w * series + x * (0.5 * (1 + w) + x * (poles - jnp.log(growth))), series)


@jax.jit
def log1p_remainder(x: Array, one_plus_x: Array) -> Array:
    """(x − log(1 + x)) / x², which is ½ at 0. The caller supplies 1 + x, which it knows better near x = −1."""
    near_zero = jnp.abs(x) < 0.25
    inverse = reciprocal(jnp.where(near_zero, 2 + x, x))
    s = jnp.where(near_zero, x, 0.0) * inverse
    series = 1 - 2 * s * inverse * _horner(_ARTANH_SERIES, s * s)
    return inverse * jnp.where(near_zero, series, 1 - inverse * jnp.log(jnp.where(near_zero, 1.0, one_plus_x)))
