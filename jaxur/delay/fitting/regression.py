"""A fit as arrays: a latent Gaussian model whose rows are independent given their predictors.

    log mean of row t         = mean_offset[t] + mean_design[t] · b[:m]
    predictor of its column c = delay_offset[t, c] + delay_design[t, c] · b[m:]

Each stratum has its own b, which is the sum of a part of its own and, when pooled, a part that all strata share.
The coefficients are independent and normal, and their variances and the dispersions follow from the `scales`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxur.delay.fitting.columns import Cells


class Prior(NamedTuple):
    """The log-density power·h − rate·exp(growth·h) − ½ precision·(h − centre)² of a scale's logarithm h."""

    centre: Any
    precision: Any = 0.0
    power: Any = 0.0
    rate: Any = 0.0
    growth: Any = 0.0

    @classmethod
    def normal(cls, mean: float, sd: float) -> "Prior":
        return cls(mean, sd**-2)

    @classmethod
    def log_normal(cls, median: float, sd: float = 1.0) -> "Prior":
        return cls.normal(np.log(median), sd)

    @classmethod
    def half_normal(cls, sd: float) -> "Prior":
        return cls(np.log(sd / 2), power=1.0, rate=0.5 / sd**2, growth=2.0)

    @classmethod
    def exponential(cls, rate: float) -> "Prior":
        return cls(np.log(0.1 / rate), power=1.0, rate=rate, growth=1.0)

    @classmethod
    def chi(cls, freedom: float) -> "Prior":
        return cls(0.5 * np.log(freedom), power=freedom, rate=0.5, growth=2.0)

    def log_density(self, h: Array) -> Array:
        return jnp.sum(
            self.power * h - self.rate * jnp.exp(self.growth * h) - self.precision * (h - self.centre) ** 2 / 2
        )

    def curvature(self, h: Array) -> Array:
        return self.precision + self.rate * self.growth**2 * jnp.exp(self.growth * h)


class Regression(NamedTuple):
    """`own` and `shared` hold a row of spectra for each scale, and a last row of variances that are fixed."""

    cells: Cells
    mean_offset: Float[np.ndarray, "stratum time"]
    mean_design: Float[np.ndarray, "time m"]
    delay_offset: Float[np.ndarray, "time column"]
    delay_design: Float[np.ndarray, "time column n"]
    own: Float[np.ndarray, "scale+1 m+n"]
    shared: Float[np.ndarray, "scale+1 m+n"] | None
    dispersion_design: Float[np.ndarray, "2 scale dispersion"]
    dispersion_offset: Float[np.ndarray, "time dispersion"]
    level: Float[np.ndarray, "stratum time"]
    prior: Prior

    def predictors(self, b: Float[Array, "*batch stratum m+n"]) -> Float[Array, "*batch stratum time 1+column"]:
        offset = self.mean_offset[..., None], self.delay_offset
        change = self.change(b)
        return jnp.concatenate([change[..., :1] + offset[0], change[..., 1:] + offset[1]], axis=-1)

    def change(self, b: Array) -> Array:
        split = self.mean_design.shape[1]
        # With a design on the right, XLA would copy it at every step.
        mean = jnp.tensordot(self.mean_design[:, None], b[..., :split], (2, -1))
        delay = jnp.tensordot(self.delay_design, b[..., split:], (2, -1))
        return jnp.moveaxis(jnp.concatenate([mean, delay], axis=1), (0, 1), (-2, -1))

    def dispersions(self, scales: Any) -> Float[Array, "*batch stratum time dispersion"]:
        """A constant plus a multiple of the `level` of the counts before each row."""
        constant, slope = (scales @ design for design in self.dispersion_design)
        return (
            self.dispersion_offset + constant[..., None, None, :] + self.level[:, :, None] * slope[..., None, None, :]
        )


def deviations(spectra: Any, scales: Array) -> Array:
    """The prior standard deviation of each coefficient."""
    return jnp.sqrt(jnp.exp(2 * scales) @ spectra[:-1] + spectra[-1])


class Expansion(NamedTuple):
    """Each row's log-likelihood, with its gradient and negative Hessian in the row's predictors."""

    value: Float[Array, " time"]
    gradient: Float[Array, "time 1+column"]
    curvature: Float[Array, "time 1+column 1+column"]


def pulled_back(expansion: Expansion, jacobian: Float[Array, "time column column"] | None) -> Expansion:
    """From the predictors of blocks to those of their columns. The curvature omits a term whose mean is 0."""
    if jacobian is None:
        return expansion
    whole = jnp.pad(jacobian, ((0, 0), (1, 0), (1, 0))).at[:, 0, 0].set(1.0)
    gradient = jnp.einsum("tc,tcj->tj", expansion.gradient, whole)
    return Expansion(expansion.value, gradient, whole.mT @ expansion.curvature @ whole)


class OpenRows(NamedTuple):
    """A stratum's last rows, draws of their parameters, and the source of their random numbers."""

    rng: np.random.Generator
    cells: Cells
    predictors: Float[np.ndarray, "draw time 1+column"]
    dispersions: Float[np.ndarray, "draw time dispersion"]


@dataclass(frozen=True)
class Rows(ABC):
    """How a row's counts depend on its predictors (time, 1 + column) and dispersions (time, dispersion)."""

    brief: bool = field(default=False, kw_only=True)

    def prepare(self, cells: Cells, predictors: Array, dispersions: Array) -> Any:
        """Whatever must be searched for, and is then held fixed under differentiation."""
        return None

    @abstractmethod
    def expand(self, cells: Cells, predictors: Array, dispersions: Array, prepared: Any) -> Expansion: ...

    @abstractmethod
    def outstanding(self, strata: Iterable[OpenRows], repeats: int) -> list[Float[np.ndarray, "draw repeat time"]]:
        """For each stratum, what is still to come beyond its counts: `repeats` draws for each of the parameters'."""

    @abstractmethod
    def replicate(
        self, rng: np.random.Generator, predictors: np.ndarray, dispersions: np.ndarray
    ) -> Float[np.ndarray, "draw time column"]:
        """Whole new rows."""

    @abstractmethod
    def shares(self, predictors: np.ndarray, dispersions: np.ndarray) -> Float[np.ndarray, "draw time column"]:
        """The expected share of a row's total in each column."""

    @abstractmethod
    def totals(self, predictors: np.ndarray, dispersions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and negative binomial size of each row's total."""


def draw_negbin(rng: np.random.Generator, mean: Any, size: Any) -> np.ndarray:
    mean, size = np.broadcast_arrays(mean, np.maximum(size, 1e-12))
    return rng.poisson(np.minimum(mean * rng.standard_gamma(size) / size, 1e15)).astype(float)
