"""One period's thinning and convolution, on probabilities.

A move turns the generating function G(z) of the hidden count into G(1 − α + αz) exp(λ(z − 1)). Its derivatives in α
and λ are z − 1 times the same move applied to G′ and to G, so a gradient differentiates no matrix.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxur.inar.laws import Rates, log_counts, log_thinning, toeplitz

SMALL_GRID = 64
_BLOCK = 32
# Up to this size, a constant thinning and convolution are multiplied into one matrix, at a cost of size³.
_LARGEST_PRODUCT = 1024

Laws = Float[Array, "... state"]


class Mover(NamedTuple):
    """`matrix` thins, unless α varies. If it is `complete`, it adds the innovations too."""

    matrix: Float[Array, "state state"] | None
    complete: bool

    @classmethod
    def build(cls, rates: Rates, size: int) -> "Mover":
        if jnp.ndim(rates.alpha):
            return cls(None, False)
        thinning = jnp.exp(log_thinning(rates.alpha, size))
        if rates.psi is None and not jnp.ndim(rates.rate) and size <= _LARGEST_PRODUCT:
            return cls(thinning @ toeplitz(jnp.exp(log_counts(rates.rate, None, size)), size), True)
        return cls(thinning, False)

    def move(self, laws: Laws, now: Rates) -> Laws:
        size = laws.shape[-1]
        if self.complete:
            return _moved(laws, now.alpha, now.rate, self.matrix, None)
        matrix = jnp.exp(log_thinning(now.alpha, size)) if self.matrix is None else self.matrix
        if now.psi is None:
            return _moved(laws, now.alpha, now.rate, matrix, jnp.exp(log_counts(now.rate, None, size)))
        return convolve(_moved(laws, now.alpha, None, matrix, None), jnp.exp(log_counts(now.rate, now.psi, size)))

    def add_arrivals(self, laws: Laws, rate: Array) -> Laws:
        """What is left of a move with Poisson innovations, after `matrix`."""
        return laws if self.complete else convolve(laws, jnp.exp(log_counts(rate, None, laws.shape[-1])))


def convolve(laws: Laws, kernel: Float[Array, " state"]) -> Laws:
    """Summed term by term, since a Fourier transform would lose the tails. A large grid is taken in blocks."""
    size = len(kernel)
    if size <= SMALL_GRID or size % _BLOCK:
        return laws @ toeplitz(kernel, size)
    blocks = laws.reshape(*laws.shape[:-1], -1, _BLOCK)
    band = toeplitz(kernel, _BLOCK)
    if laws.size == size:
        return _sum_staggered(blocks @ band)
    # Block i of the result takes block i − j of the laws through the j-th square of the band.
    count = size // _BLOCK
    padded = _pad(blocks.reshape(laws.shape)[..., ::-1], 0, size).reshape(*blocks.shape[:-2], -1, _BLOCK)[..., ::-1]
    windows = jnp.stack([padded[..., count - 1 - i : 2 * count - 1 - i, :] for i in range(count)], axis=-3)
    squares = band.reshape(_BLOCK, count, _BLOCK).swapaxes(0, 1).reshape(size, _BLOCK)
    return (windows.reshape(*blocks.shape[:-1], size) @ squares).reshape(laws.shape)


def _sum_staggered(parts: Float[Array, "... block state"]) -> Laws:
    *lead, count, size = parts.shape
    flat = _pad(parts, 0, size).reshape(*lead, -1)[..., : count * (2 * size - _BLOCK)]
    return flat.reshape(*lead, count, -1)[..., :size].sum(axis=-2)


def derivative(laws: Laws) -> Laws:
    """From the coefficients of G(z) to those of G′(z)."""
    return _pad((laws * jnp.arange(laws.shape[-1], dtype=laws.dtype))[..., 1:], 0, 1)


def derivative_transposed(weights: Laws) -> Laws:
    return _pad(weights[..., :-1], 1, 0) * jnp.arange(weights.shape[-1], dtype=weights.dtype)


def difference(laws: Laws) -> Laws:
    """From the coefficients of G(z) to those of (z − 1) G(z)."""
    return _pad(laws[..., :-1], 1, 0) - laws


def difference_transposed(weights: Laws) -> Laws:
    return _pad(weights[..., 1:], 0, 1) - weights


def _pad(laws: Laws, before: int, after: int) -> Laws:
    return jnp.pad(laws, [*[(0, 0)] * (laws.ndim - 1), (before, after)])


@jax.custom_jvp
def _moved(laws: Laws, alpha: Array, rate: Array | None, matrix: Array, kernel: Array | None) -> Laws:
    """`matrix` and `kernel` hold the thinning by `alpha` and, if `rate` is given, the Poisson convolution.

    They must stay differentiable: JAX drops a custom rule when it differentiates a scan's gradient again.
    """
    return laws @ matrix if kernel is None else convolve(laws @ matrix, kernel)


@_moved.defjvp
def _moved_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Laws, Laws]:
    (laws, _, rate, *_), (d_laws, d_alpha, d_rate, *_) = primals, tangents
    moved, moved_derivative = _moved(jnp.stack([laws, derivative(laws)]), *primals[1:])
    change = d_alpha * difference(moved_derivative)
    if rate is not None:
        change += d_rate * difference(moved)
    return moved, change + _moved(d_laws, *primals[1:])
