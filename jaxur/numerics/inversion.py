"""Gamma and Poisson draws at a fixed cost, for forecasts, which need millions of them.

A rejection sampler loops until its slowest element is accepted. These invert the distribution function instead, by
the Cornish-Fisher expansion of the gamma law, which is also the Poisson's by their duality. Their distribution
functions are within 0.001 of the exact ones, which a million draws would barely show. `samplers` has exact ones.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt64

_SUMMED_BELOW = 6.0
_TERMS = 24


def uniforms(
    seed: UInt64[Array, ""], index: Array | int, count: int, shape: tuple[int, ...], places: Array | None = None
) -> list[Array]:
    """The `index`-th set of `count` float32 arrays inside (0, 1), from the SplitMix64 sequence that starts at `seed`.

    JAX's own generator would take a third of a forecast's time. This one is a few operations, fused with their use.
    `places` reorders each array's entries, at no cost.
    """
    words = -(-count // 2)
    found = (bits(seed, index * words + word, shape, places) for word in range(words))
    return [_uniform(half) for x in found for half in (x >> 32, x)][:count]


def bits(
    seed: UInt64[Array, ""], index: Array | int, shape: tuple[int, ...], places: Array | None = None
) -> UInt64[Array, "..."]:
    """The `index`-th array of that shape in the sequence."""
    size = math.prod(shape)
    places = jnp.arange(size, dtype=jnp.uint64).reshape(shape) if places is None else places.astype(jnp.uint64)
    x = seed + (places + jnp.uint64(index) * size) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> 27)) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> 31)


def seeds_of(key: PRNGKeyArray, count: int) -> UInt64[Array, " count"]:
    """Without a call of JAX's own generator, each of which adds two dozen kernels to compile."""
    return bits(jax.lax.bitcast_convert_type(jax.random.key_data(key)[-2:], jnp.uint64), 0, (count,))


def keys_of(seed: UInt64[Array, ""], index: Array | int, shape: tuple[int, ...]) -> PRNGKeyArray:
    """The other way round."""
    data = jax.lax.bitcast_convert_type(bits(seed, index, shape), jnp.uint32)
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def normals(
    seed: UInt64[Array, ""], shape: tuple[int, ...], index: Array | int = 0, places: Array | None = None
) -> Array:
    """By Box and Muller's method, in the widest floating type, so that every backend draws the same."""
    radius, angle = (uniform.astype(float) for uniform in uniforms(seed, index, 2, shape, places))
    return jnp.sqrt(-2 * jnp.log(radius)) * jnp.cos(2 * np.pi * angle)


def gamma_from(three: Sequence[Array], psi: Array) -> Float[Array, "..."]:
    """A gamma variable with mean 1 and variance psi, which may be 0, from three uniform ones.

    The expansion is taken at the shape 1/psi + 2, where it is accurate. Each further uniform lowers the shape by 1.
    """
    z, psi = _normal(three[0]), psi.astype(jnp.float32)
    e, zz = jnp.sqrt(psi / (1 + 2 * psi)), z * z
    series = (((12 * zz - 243) * zz - 923) * zz + 1472) * (1 / 204120)
    series = z * ((9 * zz + 256) * zz - 433) * (1 / 38880) + e * series
    series = (16 - (3 * zz + 7) * zz) * (1 / 810) + e * series
    series = z * (zz - 7) * (1 / 36) + e * series
    relative = 1 + e * (z + e * ((zz - 1) * (1 / 3) + e * series))
    lowering = jnp.exp(psi * jnp.log(three[1]) + psi / (1 + psi) * jnp.log(three[2]))
    return jnp.maximum(relative, 0.0) * (1 + 2 * psi) * lowering


def poisson_from(uniform: Array, mean: Array) -> Float[Array, "..."]:
    """The Poisson quantile, in the type of `mean`. A mean that is not finite gives NaN."""
    low = jnp.minimum(mean, _SUMMED_BELOW).astype(jnp.float32)
    mass = jnp.exp(-low)
    left, summed = uniform - mass, jnp.zeros_like(mass * uniform)
    for k in range(1, _TERMS + 1):
        # Rounding may leave a remainder that the masses to come can never use up.
        summed += (left > 0) & (mass > 1e-7)
        mass *= low * (1 / k)
        left -= mass

    z, sd = _normal(uniform), jnp.sqrt(jnp.maximum(mean, _SUMMED_BELOW))
    e, zz = 1 / sd.astype(jnp.float32), z * z
    skew = 1 / 3 + zz * (1 / 6) + e * (e * ((3 * zz + 7) * zz - 16) * (1 / 810) - z * (zz + 2) * (1 / 72))
    expanded = jnp.maximum(jnp.floor(mean + sd * z + skew), 0.0)
    return jnp.where(mean < _SUMMED_BELOW, summed, jnp.where(jnp.isfinite(mean), expanded, jnp.nan))


def _uniform(bits: Array) -> Array:
    return ((bits.astype(jnp.uint32) >> 9).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-23


def _normal(uniform: Array) -> Array:
    return 2**0.5 * jax.lax.erf_inv(2 * uniform - 1)
