"""Moving averages and rolling sums, told from counts by the cycles that they lack.

A window of k periods wipes out every cycle whose length divides k. The noise of counts has cycles of all lengths.
"""

from functools import lru_cache

import numpy as np

_LATEST = 366  # periods that are judged
_LEAST_CHANGES = 20
_LONGEST_WINDOW = 53
_ROUNDING_NOISE = (0.0, 0.1, 0.4, 1.5)  # beside the noise of the counts behind the average
# The log-likelihood ratio that a window needs. A week is by far the commonest, so it needs less.
_NEEDED, _NEEDED_FOR_A_WEEK = 8.0, 5.5
_EASED_IF_SMOOTH, _NEEDED_IN_DAYS = 1.5, 4.0
_DEPTH = 0.55  # of the power in the gaps, as a share of the median
_SMOOTH_DAYS, _LEAST_BENDS, _LEAST_LEVEL = 120, 12, 3
# As a share of the noise of Poisson counts. Those of an illness that lasts, where 80% carry over, have this much.
_LEAST_NOISE = 0.15


def averaged(values: np.ndarray) -> np.ndarray:
    """For each row of (series, time): the window of which it is a moving average or a rolling sum, or 0."""
    values = np.asarray(values, float)[:, -_LATEST:]
    windows = np.zeros(len(values), int)
    rows = _undo_little(values)
    if len(rows):
        lengths, ratios, is_deep = _likelihood_ratios(_standardised(values[rows]))
        is_smooth = _smoother_than_counts(values[rows])[:, None]
        ratios = np.where(is_deep | is_smooth, ratios, 0)  # rounding fills the gaps of small averages
        margins = ratios - np.where(lengths == 7, _NEEDED_FOR_A_WEEK - _EASED_IF_SMOOTH * is_smooth, _NEEDED)
        windows[rows] = np.where(margins.max(axis=1) > 0, lengths[np.where(margins > 0, ratios, 0).argmax(axis=1)], 0)
    return windows


def averaged_days(values: np.ndarray) -> np.ndarray:
    """Which rows of daily values are averages, by two further tests that need only a few weeks."""
    found, latest = too_smooth(values), values[:, -_SMOOTH_DAYS:]
    if len(rows := _undo_little(latest)):
        found[rows] |= _evidence_of_a_week(latest[rows]) > _NEEDED_IN_DAYS
    return found


def too_smooth(values: np.ndarray) -> np.ndarray:
    """Which rows of daily values go up and down, but with far less noise than counts have. Two weeks can show that."""
    from scipy.special import chdtri

    changes, levels = np.diff(values[:, -_SMOOTH_DAYS:]), values[:, -_SMOOTH_DAYS:][:, 1:-1]
    noise = np.diff(changes) ** 2 / (6 * np.maximum(levels, 1))
    is_judged = (levels >= _LEAST_LEVEL) & ~np.isnan(noise)
    number, total = is_judged.sum(axis=1), noise.sum(axis=1, where=is_judged)
    found = (number >= _LEAST_BENDS) & (total < _LEAST_NOISE * number)
    found[found] = total[found] < _LEAST_NOISE * chdtri(number[found], 0.99)
    return found & ((changes > 0).sum(axis=1) >= 2) & ((changes < 0).sum(axis=1) >= 2)


def denominator(values: np.ndarray) -> int:
    """The least k for which all the values are whole numbers over k, as far as their decimals go; or 0."""
    values = np.unique(values[np.isfinite(values)])
    decimals = next((n for n in range(6) if np.allclose(values, values.round(n), rtol=0, atol=1e-9)), 6)
    for k in range(2, min(_LONGEST_WINDOW, 10**decimals - 1) + 1):
        slack = k * 0.501 * 10.0**-decimals
        if (np.abs(k * values - np.round(k * values)) <= slack).all():
            fits_by_chance = min(2 * slack + np.gcd(k, 10**decimals) / 10**decimals, 1)
            return k if fits_by_chance ** np.count_nonzero(values % 1) < 1e-3 else 0
    return 0


def _undo_little(values: np.ndarray) -> np.ndarray:
    """Independent counts undo half of each change in the next period. An average undoes none, but for its rounding."""
    changes = np.diff(values)
    changes[~np.isfinite(changes)] = 0
    undone = -np.einsum("st,st->s", changes[:, 1:], changes[:, :-1])
    squares = np.einsum("st,st->s", changes, changes)
    by_chance = 3 / np.sqrt(max(changes.shape[1], 1))
    rows = np.flatnonzero(undone <= np.minimum(0.4 * squares, by_chance * squares + changes.shape[1] / 4))
    return rows[np.count_nonzero(changes[rows], axis=1) >= _LEAST_CHANGES]


def _evidence_of_a_week(values: np.ndarray) -> np.ndarray:
    """The log-likelihood ratio that each change on the log scale is undone seven periods later.

    The spectrum of a short series is too coarse to show that. A season of about 14 periods would pass too.
    """
    changes = np.nan_to_num(np.diff(np.log1p(np.maximum(values, 0)))).T
    best = []
    for whiteners in _whiteners(len(changes)):
        squares = (whiteners @ changes) ** 2 + 1e-18
        volumes = np.log(np.diagonal(whiteners, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
        best.append((volumes - len(changes) / 2 * np.log(squares.sum(axis=1))).max(axis=0))
    kurtosis = ((squares**2).mean(axis=1) / squares.mean(axis=1) ** 2).min(axis=0)
    return (best[0] - best[1]) * 3 / np.maximum(kurtosis, 3)


@lru_cache(maxsize=8)
def _whiteners(length: int) -> list[np.ndarray]:
    """For the changes of an average (plain, rounded, or of autocorrelated counts) and of counts, with any trend."""
    lag = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    walk, noise = 2.0 * (lag == 0), 2.0 * (lag == 0) - (lag == 1)
    week, lasting = (2 * r**lag - r ** np.abs(lag - 7) - r ** (lag + 7) + 0.015 * walk for r in (0.0, 0.5))
    of_counts = walk, walk + noise, 0.15 * walk + noise, 0.005 * walk + noise, 2 * 0.4**lag, 2 * 0.8**lag
    trends = [10 + size * np.exp(-((lag / 10) ** 2) / 2) for size in (0.02, 1, 30)]
    return [
        np.linalg.inv(np.linalg.cholesky([own + trend for own in models for trend in trends]))
        for models in ((week, week + noise / 2, lasting), of_counts)
    ]


def _smoother_than_counts(values: np.ndarray) -> np.ndarray:
    bends = np.diff(values, 2)
    return np.nansum(bends**2 / (6 * np.abs(values[:, 1:-1]) + 1), axis=1) < 0.4 * np.isfinite(bends).sum(axis=1)


def _standardised(values: np.ndarray) -> np.ndarray:
    """The changes without their trend, on one scale and clipped, so that no single step or spike decides."""
    changes = np.diff(values)
    known = np.isfinite(changes)

    def smoothed(array: np.ndarray) -> np.ndarray:
        for _ in range(2):  # scipy.ndimage would take longer to import than a small fit takes
            sums = np.pad(array, ((0, 0), (8, 7)), "symmetric").cumsum(axis=1)
            array = (sums[:, 15:] - sums[:, :-15]) / 15
        return array

    weights = np.maximum(smoothed(known.astype(float)), 1e-6)
    changes = np.where(known, changes - smoothed(np.where(known, changes, 0)) / weights, 0)
    return np.clip(changes / np.maximum(smoothed(np.abs(changes)) / weights, 0.05), -3.5, 3.5)


def _likelihood_ratios(changes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each model's window, Whittle's ratio (series, model) against a smooth spectrum, and whether its gaps are deep."""
    kept, trends, lengths, gains = _spectra(changes.shape[1])
    power = np.log(np.abs(np.fft.rfft(changes)[:, kept]) ** 2 + 1e-9)
    power = np.exp(power - power @ trends @ trends.T)
    # The peaks of a season or of weekdays are cut down, since only the gaps speak for a window.
    power = np.minimum(power, 5 * np.median(power, axis=1, keepdims=True))
    ratios = power.shape[1] * np.log(power.sum(axis=1, keepdims=True) / (power @ (1 / gains)))
    # Where few periods hold all the change, the frequencies repeat each other's evidence.
    kurtosis = (changes**4).mean(axis=1) / ((changes**2).mean(axis=1) ** 2 + 1e-12)
    gaps = gains <= np.quantile(gains, 0.25, axis=0)
    is_deep = power @ (gaps / gaps.sum(axis=0)) < _DEPTH * np.median(power, axis=1, keepdims=True)
    return lengths, ratios * (3 / np.maximum(kurtosis, 3))[:, None], is_deep


@lru_cache(maxsize=8)
def _spectra(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The frequencies to use, a basis of smooth log spectra, and each model's window and gains beside that basis."""
    angles = 2 * np.pi * np.fft.rfftfreq(length)
    kept = (angles > 2 * np.pi / 24) & (angles < np.pi)
    differencing = 2 - 2 * np.cos(angles[kept])
    trends = np.linalg.qr(np.stack([np.ones_like(differencing), differencing, np.log(differencing)], axis=1))[0]
    windows = np.arange(2, min(max(length // 4, 7), _LONGEST_WINDOW) + 1)
    lengths, rounding = (grid.ravel() for grid in np.meshgrid(windows, _ROUNDING_NOISE))
    leakage = 2 * lengths / length + 0.02
    gains = np.log(2 - 2 * np.cos(np.outer(angles[kept], lengths)) + leakage + np.outer(differencing, rounding))
    return kept, trends, lengths, np.exp(gains - trends @ (trends.T @ gains))
