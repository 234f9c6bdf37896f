"""A robust ridge regression of counts on the log scale, whose spread has a regression of its own."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxur.pooled.fitting import tuning

Cells = np.ndarray | tuple[np.ndarray | slice | int, ...]


class Terms(NamedTuple):
    """`columns` is (..., time, term), and `prior` has the coefficients' prior means."""

    names: tuple[str, ...]
    columns: np.ndarray
    prior: np.ndarray

    @classmethod
    def of(cls, terms: Mapping[str, tuple[np.ndarray | float, float]]) -> "Terms":
        columns, prior = zip(*terms.values(), strict=True)
        return cls(tuple(terms), np.stack(np.broadcast_arrays(*columns), axis=-1), np.array(prior, float))

    def rows(self, kept: Cells) -> "Terms":
        return self._replace(columns=self.columns[kept])


class Rate(NamedTuple):
    """The median of an expected count, and the scale of its logarithm's error."""

    median: np.ndarray
    spread: np.ndarray


class Regression(NamedTuple):
    names: tuple[str, ...]
    coefficients: np.ndarray
    covariance: np.ndarray
    spread_coefficients: np.ndarray

    def predict(self, base: np.ndarray, terms: Terms, spread_terms: Terms) -> Rate:
        spread = np.exp(spread_terms.columns @ self.spread_coefficients)
        return Rate(base * np.exp(terms.columns @ self.coefficients), np.minimum(spread, tuning.WIDEST_SPREAD))


def regress(
    counts: np.ndarray, base: np.ndarray, weights: np.ndarray, terms: Terms, spread_terms: Terms, freedom: float
) -> Regression:
    """Fisher scoring for counts around `base` × exp(terms). A case with a weight of 1 is one independent error."""
    x, z = terms.columns, spread_terms.columns
    coefficients, scales = terms.prior, spread_terms.prior
    for _ in range(tuning.ROUNDS):
        mean = base * np.exp((x @ coefficients).clip(-10, 10))
        error = np.log((counts + tuning.SHIFT) / (mean + tuning.SHIFT)) * (1 + tuning.SHIFT / mean) + 0.5 / (
            mean + tuning.SHIFT
        )
        own = np.exp(2 * (z @ scales).clip(-10, 2))
        variance, squares = own + 1 / mean, error * error
        # A single case is no outlier, however few were expected.
        trust = weights * (tuning.DEGREES + 1) / (tuning.DEGREES + squares / (variance + 1 / mean**2)) / variance
        step, covariance = _step(x, trust, trust * error, coefficients - terms.prior, freedom)
        part = own / variance
        information = weights * part * part * 2 * tuning.DEGREES / (tuning.DEGREES + 3)
        widening, _ = _step(
            z, information, part * (trust * squares - weights), scales - spread_terms.prior, tuning.SPREAD_FREEDOM
        )
        coefficients, scales = coefficients + step, scales + widening.clip(-0.5, 0.5)
    return Regression(terms.names, coefficients, covariance, scales)


def _step(
    columns: np.ndarray, information: np.ndarray, scores: np.ndarray, from_prior: np.ndarray, freedom: float
) -> tuple[np.ndarray, np.ndarray]:
    covariance = np.linalg.inv((columns.T * information) @ columns + np.eye(len(from_prior)) / freedom**2)
    return covariance @ (scores @ columns - from_prior / freedom**2), covariance
