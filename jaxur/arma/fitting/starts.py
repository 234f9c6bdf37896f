"""Starting values for misreported ARMA: a grid of ω and q, each completed to match the moments of the data."""

import itertools
from typing import NamedTuple

import numpy as np

from jaxur.arma.fitting import tuning
from jaxur.arma.fitting.screening import regress
from jaxur.model import Series
from jaxur.model.statistics import statistic

# Pairs of ω and the share of the reports' unpredictable variance that misreporting causes.
_GRID = np.array([*itertools.product((0.06, 0.25, 0.5, 0.75, 0.94), (0.45, 0.8, 0.95))])


class Moments(NamedTuple):
    """The coefficients of a `Regression`, the mean square of its fitted values, and its residuals' autocovariances."""

    of_values: np.ndarray
    of_offset: np.ndarray
    level_square: np.ndarray
    covariances: np.ndarray


@statistic
def moments_of(batch: Series, lags: int) -> Moments:
    of_values, of_offset, residuals = regress(batch)
    level_square = batch.values.__array_namespace__().nanmean((batch.values - residuals) ** 2, axis=1)
    return Moments(of_values, of_offset, level_square, _autocovariances(residuals, lags))


def starting_values(
    moments: Moments, p: int, r: int, under: bool, fixed: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Arrays (series, start), with `kept` = E Y / E X in place of the mean."""
    level_square, covariances = moments.level_square, moments.covariances[:, None, :]
    total = covariances[..., 0]
    omega, share = _GRID.T
    if "omega" in fixed:
        omega, share = fixed["omega"][:, None], np.unique(share) if fixed["omega"].any() else share[:1]
    unpredictable = total - np.abs(covariances[..., 1:]).max(axis=-1, initial=0) / tuning.STEEPEST_START
    noise = share * np.maximum(unpredictable, 0.03 * total)

    # With Y = (c + d)·X, where d is the centred factor of misreporting, this is the standard deviation of d/c.
    relative = np.sqrt(noise / (level_square[:, None] + total - noise))
    rest = np.sqrt(omega * (1 - omega)) + 1e-9
    q = 1 - relative / (rest + omega * relative) if under else 1 + relative / np.maximum(rest - omega * relative, 1e-9)
    q = fixed["q"][:, None] if "q" in fixed else np.clip(q, *((0.05, 0.999) if under else (1.001, 20)))
    kept = 1 - omega * (1 - q)
    ratio = omega * (1 - omega) * ((1 - q) / kept) ** 2
    noise = np.minimum((level_square[:, None] + total) * ratio / (1 + ratio), noise)

    true = (covariances - noise[..., None] * (np.arange(p + r + 1) == 0)) / kept[..., None] ** 2
    ar, ma, variance = _from_covariances(true, p, r)
    coefficients = {f"{kind}{i + 1}": x[..., i] for kind, x in (("ar", ar), ("ma", ma)) for i in range(x.shape[-1])}
    return coefficients | {"variance": variance, "omega": omega + 0 * variance, "q": q + 0 * variance, "kept": kept}


def _autocovariances(residuals: np.ndarray, lags: int) -> np.ndarray:
    xp = residuals.__array_namespace__()
    seen, centred, length = ~xp.isnan(residuals), xp.nan_to_num(residuals), residuals.shape[1]
    covariances = [
        xp.einsum("nt,nt->n", centred[:, lag:], centred[:, : length - lag])
        / xp.maximum(xp.count_nonzero(seen[:, lag:] & seen[:, : length - lag], axis=1), 1)
        for lag in range(lags + 1)
    ]
    return xp.stack(covariances, axis=1)


def _from_covariances(covariances: np.ndarray, p: int, r: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Levinson's recursion, kept stationary, and a small moving average for the autocorrelation that it leaves."""
    ar, variance = covariances[..., :0], covariances[..., 0]
    for k in range(1, p + 1):
        partial = (covariances[..., k] - (ar * covariances[..., k - 1 : 0 : -1]).sum(axis=-1)) / variance
        partial = np.clip(partial, -tuning.STEEPEST_START, tuning.STEEPEST_START)[..., None]
        ar, variance = (
            np.concatenate([ar - partial * ar[..., ::-1], partial], -1),
            variance * (1 - partial[..., 0] ** 2),
        )
    whitening = np.concatenate([np.ones_like(covariances[..., :1]), -ar], axis=-1)
    lags = np.abs(np.arange(1, r + 1)[:, None, None] + np.subtract.outer(*2 * [np.arange(p + 1)]))
    ma = np.einsum("...i,...j,...kij->...k", whitening, whitening, covariances[..., lags]) / variance[..., None]
    ma = ma / np.maximum(np.abs(ma).sum(axis=-1, keepdims=True) / 0.7, 1)
    return ar, ma, variance / (1 + (ma**2).sum(axis=-1))
