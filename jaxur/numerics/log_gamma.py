"""log Γ for inner loops: a shifted Stirling series whose first derivatives are as cheap as its value.

The absolute error is about 10⁻¹⁰ plus rounding. Differences cancel as the usual ones do, so arguments should stay
below 10⁸ or so; the densities in this package have no such limit.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .special import HALF_LOG_TWO_PI


def _pairs(x: Array) -> tuple[Array, Array, Array]:
    """x(x + 5), (x + 1)(x + 4) and (x + 2)(x + 3), whose product takes Γ(x) to Γ(x + 6)."""
    outer = x * (x + 5)
    return outer, outer + 4, outer + 6


@jax.custom_jvp
@jax.jit
def log_gamma(x: Array) -> Array:
    a, b, c = _pairs(x)
    v = 1 / (x + 6)
    w = v * v
    series = v * (1 / 12 - w * (1 / 360 - w * (1 / 1260 - w / 1680)))
    return (x + 5.5) * jnp.log(x + 6) - (x + 6) + HALF_LOG_TWO_PI + series - jnp.log(a * b * c)


@jax.custom_jvp
@jax.jit
def digamma(x: Array) -> Array:
    a, b, c = _pairs(x)
    v = 1 / (x + 6)
    w = v * v
    series = v / 2 + w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w / 240)))
    return jnp.log(x + 6) - series - (2 * x + 5) * (b * c + a * (b + c)) / (a * b * c)


@jax.custom_jvp
@jax.jit
def trigamma(x: Array) -> Array:
    a, b, c = (1 / pair for pair in _pairs(x))
    v = 1 / (x + 6)
    w = v * v
    series = v + w / 2 + v * w * (1 / 6 - w * (1 / 30 - w * (1 / 42 - w / 30)))
    return series + (2 * x + 5) ** 2 * (a * a + b * b + c * c) - 2 * (a + b + c)


@jax.jit
def _tetragamma(x: Array) -> Array:
    a, b, c = (1 / pair for pair in _pairs(x))
    v = 1 / (x + 6)
    w = v * v
    series = w * (1 + v + w * (1 / 2 - w * (1 / 6 - w * (1 / 6 - w * 0.3))))
    return (2 * x + 5) * (6 * (a * a + b * b + c * c) - 2 * (2 * x + 5) ** 2 * (a**3 + b**3 + c**3)) - series


log_gamma.defjvp(lambda x, dx: (log_gamma(*x), digamma(*x) * dx[0]))
digamma.defjvp(lambda x, dx: (digamma(*x), trigamma(*x) * dx[0]))
trigamma.defjvp(lambda x, dx: (trigamma(*x), _tetragamma(*x) * dx[0]))
