"""Gaussian priors on curves, each turned so that its coefficients are independent.

A curve is `basis @ coefficients`, and coefficient i has the variance Σ_k scale_k² spectra[k, i].
"""

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.linalg import eigh, null_space

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline


class Curve(NamedTuple):
    basis: np.ndarray
    spectra: np.ndarray


def modes(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors. Rounding would decide the vectors' signs, and with them a seed's draws."""
    values, vectors = eigh(matrix)
    first_clear = (np.abs(vectors) > 1e-6).argmax(axis=0) if len(values) else []
    return values, vectors * np.sign(vectors[first_clear, np.arange(len(values))])


def independent(length: int) -> Curve:
    return Curve(np.eye(length), np.ones((1, length)))


def contrasts(length: int) -> Curve:
    """Independent effects that sum to zero."""
    return Curve(null_space(np.ones((1, length))), np.ones((1, length - 1)))


@lru_cache(maxsize=64)
def random_walk(length: int, damping: float) -> Curve:
    """A centred level that takes independent steps (first scale) and follows an AR(1) slope (second scale)."""
    steps = np.tri(length, length - 1, -1)
    steps = steps - steps.mean(axis=0)
    values, vectors = modes(_autoregression(length - 1, damping) / (1 - damping**2))
    return Curve(steps @ vectors, np.stack([np.ones(length - 1), values]))


@lru_cache(maxsize=64)
def shocks_and_drift(length: int, memory: float, rank: int | None = None) -> Curve:
    """Independent shocks (first scale) on a stationary AR(1) (second scale), or their `rank` smoothest modes."""
    values, vectors = modes(_autoregression(length, memory))
    keep = slice(None if rank is None else -rank, None)
    return Curve(vectors[:, keep], np.stack([np.ones(length), values])[:, keep])


def cubic_spline(at: np.ndarray, fitted: int, knots: int) -> Curve:
    """A natural spline with even knots over the first `fitted` points, centred there and linear past them.

    The first scale is that of its curvature, and the second that of its straight line.
    """
    from scipy.interpolate import CubicSpline

    places = np.linspace(at[0], max(at[fitted - 1], at[0] + 1), knots)
    spline = CubicSpline(places, np.eye(knots), bc_type="natural")
    inside = np.minimum(at, places[-1])
    return _penalised(spline(inside) + (at - inside)[:, None] * spline(places[-1], 1), spline, fitted)


def cyclic_spline(phase: np.ndarray, fitted: int, knots: int) -> Curve:
    """A spline over phases 0 to 1 whose ends meet. The last knot is the first one again."""
    from scipy.interpolate import CubicSpline

    heights = np.eye(knots - 1)[np.arange(knots) % (knots - 1)]
    spline = CubicSpline(np.linspace(0, 1, knots), heights, bc_type="periodic")
    basis, spectra = _penalised(spline(phase % 1), spline, fitted)
    return Curve(basis, spectra[:1] + spectra[1:])


def _penalised(basis: np.ndarray, spline: "CubicSpline", fitted: int) -> Curve:
    """Penalise ∫f″², scaled to the size of the basis as mgcv does, so that a scale means what it does in jagam."""
    bend, width = spline(spline.x, 2), spline.x[1] - spline.x[0]
    left, right = bend[:-1], bend[1:]
    penalty = width / 6 * (2 * left.T @ left + 2 * right.T @ right + left.T @ right + right.T @ left)
    penalty *= np.linalg.norm(basis[:fitted], np.inf) ** 2 / np.linalg.norm(penalty, 1)
    centred = null_space(basis[:fitted].sum(axis=0, keepdims=True))
    values, vectors = modes(centred.T @ penalty @ centred)
    straight = values < 1e-9 * values[-1]
    return Curve(basis @ centred @ vectors, np.stack([~straight / np.where(straight, 1, values), straight]))


def _autoregression(length: int, memory: float) -> np.ndarray:
    return memory ** np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
