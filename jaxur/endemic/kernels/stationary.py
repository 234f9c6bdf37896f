"""Stationary moments of the endemic-epidemic model, and the models that share them.

Every function takes numbers or arrays, in NumPy. A model that is not stationary gives NaN, with a warning.
"""

import warnings
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxur.errors import InputError, JaxurWarning, option

if TYPE_CHECKING:
    import pandas as pd


class StationaryMoments(NamedTuple):
    """Of the reports. Each lag after the first multiplies the autocorrelation by `decay`."""

    mean: Any
    variance: Any
    lag_one: Any
    decay: Any

    def autocorrelation(self, lag: ArrayLike) -> Any:
        lags = np.abs(lag)
        return np.where(lags == 0, 1.0, self.lag_one * self.decay ** np.maximum(lags - 1, 0))[()]


class Constants(NamedTuple):
    nu: Any
    phi: Any
    kappa: Any
    psi: Any
    r_eff: Any


def stationary_moments(
    *, nu: ArrayLike, phi: ArrayLike, kappa: ArrayLike, psi: ArrayLike, reporting: ArrayLike = 1.0
) -> StationaryMoments:
    """The moments of the reports in the long run. They exist if (φ + κ)² + ψφ² < 1, and are NaN otherwise.

    Args:
        nu: The mean number of true cases that no earlier case explains.
        phi: The new cases that each true case causes in the next step.
        kappa: The share of one step's mean that carries over to the next.
        psi: The overdispersion of the true counts. 0 is the Poisson model.
        reporting: The probability that a case is reported.

    Returns:
        A named tuple of mean, variance, lag_one and decay, which also offers `autocorrelation(lag)`.

    Example:
        >>> float(jaxur.endemic.stationary_moments(nu=10, phi=0.5, kappa=0, psi=0.1, reporting=0.25).mean)
        5.0
    """
    pi = _probability("reporting", reporting)
    return _moments(pi, *(np.asarray(value, float) for value in (nu, phi, kappa, psi)))


def _moments(pi: np.ndarray, nu: np.ndarray, phi: np.ndarray, kappa: np.ndarray, psi: np.ndarray) -> StationaryMoments:
    xi = phi + kappa
    slack = 1 - xi**2 - psi * phi**2
    if (explosive := slack <= 0).any():
        message = (
            f"{explosive.sum()} of {explosive.size} models are not stationary, as (φ + κ)² + ψφ² ≥ 1, and give NaN."
        )
        warnings.warn(message, JaxurWarning, stacklevel=3)
        xi = np.where(explosive, np.nan, xi)
        slack = np.where(explosive, np.nan, slack)
    mu = nu / (1 - xi)
    innovation = (mu + psi * mu**2) / slack
    variance = pi**2 * (1 - xi**2 + phi**2) * innovation + pi * (1 - pi) * mu
    with np.errstate(invalid="ignore"):  # At ν = 0 there are no cases, and no autocorrelation.
        lag_one = pi**2 * phi * (1 - kappa * xi) * innovation / variance
    return StationaryMoments(pi * mu, variance, lag_one, xi[()])


def equivalent_model(
    *, nu: ArrayLike, phi: ArrayLike, kappa: ArrayLike, psi: ArrayLike, reporting: ArrayLike, new_reporting: ArrayLike
) -> Constants:
    """The model whose reports have the same mean, variance and autocorrelations at another reporting probability.

    Args:
        nu: The mean number of true cases that no earlier case explains.
        phi: The new cases that each true case causes in the next step.
        kappa: The share of one step's mean that carries over to the next.
        psi: The overdispersion of the true counts. 0 is the Poisson model.
        reporting: The probability that a case is reported.
        new_reporting: The other probability. A model always exists for a higher one. For a lower one κ or ψ may come
            out negative, and a warning says so.

    Returns:
        A named tuple of nu, phi, kappa, psi and r_eff.

    Example:
        >>> twin = jaxur.endemic.equivalent_model(nu=10, phi=0.5, kappa=0.2, psi=0.1, reporting=0.5, new_reporting=1)
        >>> round(float(twin.nu), 1), round(float(twin.phi + twin.kappa), 1)
        (5.0, 0.7)
    """
    moments = stationary_moments(nu=nu, phi=phi, kappa=kappa, psi=psi, reporting=reporting)
    matched = _matching(moments, _probability("new_reporting", new_reporting))
    if (impossible := np.isfinite(moments.mean) & ~_is_model(matched)).any():
        warnings.warn(
            f"For {impossible.sum()} of {impossible.size}, no model with the new reporting probability has these "
            "moments: κ or ψ comes out negative. Fitting with that probability keeps them in range.",
            JaxurWarning,
            stacklevel=2,
        )
    return matched


def debias(naive: Any, reporting: ArrayLike) -> "pd.DataFrame":
    """Correct a fit that assumed full reporting, without fitting again.

    Args:
        naive: Such a fit with constant parameters, or a table or mapping of its estimates.
        reporting: The true probability that a case is reported: one value, or one a series.

    Returns:
        A table of nu, phi, kappa, psi and r_eff, and of whether those are a `valid` model.

    Example:
        >>> corrected = jaxur.endemic.debias({"nu": 5, "phi": 0.4, "kappa": 0.3, "psi": 0.1}, reporting=0.5)
        >>> corrected["nu"].round(1).item(), corrected["phi"].item() > 0.4
        (10.0, True)
    """
    import pandas as pd

    estimates = getattr(naive, "estimates", naive)
    table = (
        estimates
        if isinstance(estimates, pd.DataFrame)
        else pd.DataFrame({k: np.atleast_1d(v) for k, v in dict(estimates).items()})
    )
    if not {"nu", "phi"} <= set(table.columns) or getattr(getattr(naive, "model", None), "steps_per_report", 1) > 1:
        raise InputError(
            "De-biasing needs constant nu and phi, and one step a report. Otherwise fit with ", option("reporting"), "."
        )
    if hasattr(naive, "panel") and (naive.panel.covariates["reporting"] != 1).any():
        raise InputError("This fit already allows for under-reporting. De-bias one that was made with reporting=1.")
    if isinstance(reporting, pd.Series):
        reporting = reporting.reindex(table.index)
    values = {name: np.asarray(table.get(name, 0.0)) for name in ("nu", "phi", "kappa", "psi")}
    corrected = equivalent_model(**values, reporting=1.0, new_reporting=reporting)
    return pd.DataFrame(corrected._asdict(), table.index).assign(valid=_is_model(corrected))


def predicted_bias(
    *,
    nu: ArrayLike,
    phi: ArrayLike,
    kappa: ArrayLike,
    psi: ArrayLike,
    reporting: ArrayLike,
    method: Literal["ignore", "multiply"] = "ignore",
) -> Constants:
    """How wrong the estimates from a long series are if the under-reporting is not modelled.

    Args:
        nu: The mean number of true cases that no earlier case explains.
        phi: The new cases that each true case causes in the next step.
        kappa: The share of one step's mean that carries over to the next.
        psi: The overdispersion of the true counts. 0 is the Poisson model.
        reporting: The probability that a case is reported.
        method: Whether the counts are fitted as they are, or multiplied by 1/π first.

    Returns:
        Estimate minus truth, in a named tuple of nu, phi, kappa, psi and r_eff.

    Example:
        >>> bias = jaxur.endemic.predicted_bias(nu=10, phi=0.5, kappa=0.2, psi=0.1, reporting=0.5)
        >>> round(float(bias.nu), 1), bool(bias.r_eff < 0)
        (-5.0, True)
    """
    if method not in ("ignore", "multiply"):
        raise InputError(f"method is {method!r}; it must be 'ignore' or 'multiply'.")
    moments = stationary_moments(nu=nu, phi=phi, kappa=kappa, psi=psi, reporting=reporting)
    factor = 1 / np.asarray(reporting) if method == "multiply" else 1.0
    limit = _matching(moments._replace(mean=factor * moments.mean, variance=factor**2 * moments.variance), np.ones(()))
    truth = nu, phi, kappa, psi, np.divide(phi, np.subtract(1, kappa))
    return Constants(*(estimate - np.asarray(true) for estimate, true in zip(limit, truth, strict=True)))


def _matching(moments: StationaryMoments, pi: np.ndarray) -> Constants:
    mu, xi = moments.mean / pi, moments.decay
    variance = (moments.variance - (1 - pi) * moments.mean) / pi**2
    a = 1 - xi**2
    with np.errstate(invalid="ignore", divide="ignore"):
        eta = moments.lag_one * moments.variance / (pi**2 * variance)
        phi = 2 * eta * a / (a + np.sqrt(a**2 + 4 * a * eta * (xi - eta)))
        psi = (variance * a - mu * (a + phi**2)) / (variance * phi**2 + mu**2 * (a + phi**2))
        return Constants(mu * (1 - xi), phi, xi - phi, psi, phi / (1 - xi + phi))


def _is_model(constants: Constants) -> np.ndarray:
    return np.all(np.broadcast_arrays(*(value >= -1e-12 for value in constants)), axis=0)


def _probability(name: str, value: ArrayLike) -> np.ndarray:
    values = np.asarray(value, float)
    if (wrong := ~((values > 0) & (values <= 1))).any():
        raise InputError(f"{name} is {values[wrong][0]:g}, but a reporting probability lies in (0, 1].")
    return values
