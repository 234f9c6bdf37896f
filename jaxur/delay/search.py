"""The posterior of the scales: a quasi-Newton search for its mode, and draws that integrate over it.

The search runs on the host for a chunk of fits in step, and calls one compiled, vmapped function.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import ndtri

from jaxur.delay.laplace import Conditional, conditional
from jaxur.delay.problem import Each, Problem, Rows
from jaxur.engine.programs import from_host

SCALE_DRAWS = 8
DRAWS_AT_EACH = 64
_MAX_STEPS = 80
_TOLERANCE = 0.05
_LONGEST_STEP = 1.5


class Mode(NamedTuple):
    """The scales' mode and precision there, with the coefficients' conditional law."""

    scales: np.ndarray
    precision: np.ndarray
    conditional: Conditional
    converged: np.ndarray


class Posterior(NamedTuple):
    """Draws of the scales (draw, scale) and of the coefficients' parts (draw, stratum + 1, coefficient)."""

    scales: np.ndarray
    parts: np.ndarray


@partial(from_host, static=1)
def _conditionals(rows: Rows, *batch: jax.Array) -> Conditional:
    one: Callable[..., Conditional] = partial(conditional, rows)
    if len(batch[1]) > 1:
        return jax.vmap(one)(*batch)
    return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], batch)))


class Chunk:
    """Problems of one shape. Every array here has a leading axis over them."""

    def __init__(self, rows: Rows, problems: Sequence[Problem]) -> None:
        stacked = jax.tree.map(lambda *x: np.stack(x), *problems)
        with jax.enable_x64(True):
            self._rows, self._problems, self._centre = rows, jax.device_put(stacked), stacked.prior.centre
        self._parts = (stacked.mean_offset.shape[1] + 1, stacked.own.shape[2])
        self._no_noise = np.zeros((len(problems), DRAWS_AT_EACH, *self._parts))

    def at(self, scales: np.ndarray, start: np.ndarray, noise: np.ndarray | None = None) -> Conditional:
        return _conditionals(self._rows, self._problems, scales, start, self._no_noise if noise is None else noise)

    def find_mode(self) -> Mode:
        """BFGS on top of the expected information, whose own change from point to point is known."""
        scales = self._centre
        best = self.at(scales, np.zeros((len(scales), *self._parts)))
        precision, length = _finite(best.information), np.ones(len(scales))
        for count in range(_MAX_STEPS + 1):
            step = np.linalg.solve(precision, np.nan_to_num(best.gradient)[..., None])[..., 0]
            gain = (step * best.gradient).sum(axis=1) / 2
            going = gain * length > _TOLERANCE
            if not going.any() or count == _MAX_STEPS:
                break
            step *= (going * length / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1))[:, None]
            trial = self.at(scales + step, best.mode)
            better = (trial.log_density > best.log_density) & (trial.converged | ~best.converged)
            better = going & (better | (trial.converged & ~best.converged))
            far = better & (gain > 3)
            updated = _bfgs(_where(far, _finite(trial.information), precision), step, best.gradient - trial.gradient)
            precision = _where(going & trial.converged, updated, precision)
            scales, best = jax.tree.map(partial(_where, better), (scales + step, trial), (scales, best))
            length = np.where(going, np.where(better, np.minimum(2 * length, 1), length / 3), length)
        return Mode(scales, precision, best, best.converged & (gain < 2))

    def draw(self, mode: Mode, generators: Sequence[np.random.Generator], each: Each = map) -> Posterior:
        """Coefficients at scales drawn from their normal approximation. Both come in mirrored pairs."""
        values, vectors = np.linalg.eigh(mode.precision)
        root = vectors / np.sqrt(np.maximum(values, 0.5))[:, None, :]
        spread = np.stack([_mirrored_strata(rng, mode.scales.shape[1]) for rng in generators], axis=1)
        offsets = np.einsum("bij,kbj->kbi", root, spread)
        noise = np.stack(
            [rng.standard_normal((SCALE_DRAWS, DRAWS_AT_EACH // 2, *self._parts)) for rng in generators], 1
        )
        scales, parts = zip(
            *each(partial(self._draw_at, mode), offsets, np.concatenate([noise, -noise], 2)), strict=True
        )
        return Posterior(np.repeat(np.stack(scales, axis=1), DRAWS_AT_EACH, axis=1), np.concatenate(parts, axis=1))

    def _draw_at(self, mode: Mode, offset: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the normal approximation overshoots a steep side of the posterior, this steps back from it."""
        point = self.at(mode.scales + offset, mode.conditional.mode, noise)
        allowed = 4 + np.einsum("bi,bij,bj->b", offset, mode.precision, offset)
        for retreat in (0.5, 0.0):
            fine = point.converged & (mode.conditional.log_density - point.log_density < allowed)
            if (fine | ~mode.converged).all():
                break
            offset = _where(fine, offset, retreat * offset)
            nearer = self.at(mode.scales + offset, mode.conditional.mode, noise)
            point = jax.tree.map(partial(_where, fine), point, nearer)
        return mode.scales + offset, point.draws


def _where(mask: np.ndarray, new: np.ndarray, old: np.ndarray) -> np.ndarray:
    return np.where(mask.reshape(-1, *[1] * (new.ndim - 1)), new, old)


def _finite(matrices: np.ndarray) -> np.ndarray:
    identity = np.eye(matrices.shape[1])
    return _where(np.isfinite(matrices).all(axis=(1, 2)), matrices, identity) + 0.1 * identity


def _bfgs(precision: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The update with Powell's damping, which keeps it positive definite."""
    predicted = np.einsum("bij,bj->bi", precision, step)
    expected = np.maximum((step * predicted).sum(axis=1), 1e-300)
    change = np.nan_to_num(change)
    ratio = (step * change).sum(axis=1) / expected
    trust = np.where(ratio < 0.3, 0.7 / (1 - np.minimum(ratio, 0.3)), 1.0)[:, None]
    change = trust * change + (1 - trust) * predicted
    gained = change[:, :, None] * change[:, None] / np.maximum((step * change).sum(axis=1), 1e-300)[:, None, None]
    return precision + gained - predicted[:, :, None] * predicted[:, None] / expected[:, None, None]


def _mirrored_strata(rng: np.random.Generator, dimension: int) -> np.ndarray:
    """A Latin hypercube of normal points, in which each point's mirror image is one too."""
    half = SCALE_DRAWS // 2
    sizes = ndtri(0.5 + (np.arange(half) + 0.5) / SCALE_DRAWS)
    points = rng.permuted(np.tile(sizes / np.sqrt(np.mean(sizes**2)), (dimension, 1)), axis=1).T
    points = points * rng.choice([-1, 1], points.shape)
    return np.vstack([points, -points])
