"""A last count that falls far short of the earlier ones, as it does while its reports are still coming in."""

import math

import numpy as np

from jaxur.data.screening.stretches import Stretches, mean, windows

_HISTORY, _FEWEST_ERRORS = 70, 6
# The last count is under this share of its prediction, and chance would make it so low this seldom. Longer periods need
# more proof, since a season's turn comes within a few of them.
_SHORTFALL, _DAILY_CHANCE, _CHANCE = 0.6, 5e-3, 1.5e-3
# The counts before it belong to the finding while they are under this share of theirs.
_SLIGHT_SHORTFALL = 0.9
_FRACTION_TERMS = 40


def short_ends(values: np.ndarray, is_daily: bool) -> Stretches:
    """A real fall looks the same, so this only ever leads to a question."""
    width, gap = (7, 4) if is_daily else (2, 1)
    last, ends_early = np.full(len(values), values.shape[1] - 1), np.isnan(values[:, -1])
    last[ends_early] -= np.argmax(~np.isnan(values[ends_early, ::-1]), axis=1)
    latest = windows(values, np.arange(len(values)), last, np.array([0, -gap, -gap - 1, -7]))
    row = np.flatnonzero(latest[:, 0] + 4 < 0.8 * np.fmax.reduce(latest[:, 1:], axis=1))
    if not len(row):
        return Stretches.none()
    counts = windows(values, row, last[row], np.arange(1 - _HISTORY, 1))
    predicted = _predictions(counts, width, gap)
    counts = counts[:, -predicted.shape[2] :]
    middle = (counts + predicted) / 2
    excess = (((counts - predicted) ** 2 - middle) / (middle + 1) ** 2)[..., :-gap]
    best = np.nan_to_num(mean(excess), nan=np.inf).argmin(axis=0), np.arange(len(row))
    predicted, excess = predicted[best], excess[best]
    errors = (~np.isnan(excess)).sum(axis=1)
    noise = np.maximum(np.nan_to_num(mean(excess)), 0) * (1 + (5 * width + 10) / np.maximum(errors, 1)) + 0.01
    # The last count alone, and with those before it, whose errors are partly shared.
    seen, expected = (np.cumsum(x[:, : -gap - 1 : -1], axis=1) for x in (counts, predicted))
    size = np.sqrt(np.arange(1, gap + 1)) / noise[:, None]
    chance = np.fmin.reduce(_lower_tail(seen, expected, size), axis=1)
    found = (errors >= _FEWEST_ERRORS) & (seen[:, 0] < _SHORTFALL * expected[:, 0])
    found &= chance < (_DAILY_CHANCE if is_daily else _CHANCE)
    is_short = (counts < _SLIGHT_SHORTFALL * predicted)[:, : -gap - 3 : -1]
    return Stretches(row, last[row] + 1 - np.cumprod(is_short, axis=1).sum(axis=1), last[row]).keep(found)


@np.errstate(divide="ignore", over="ignore")  # above the mean
def _lower_tail(count: np.ndarray, expected: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The negative binomial chance of no more than `count`, or 1 if that is not below about its mean.

    This is the incomplete beta function's continued fraction. Importing SciPy's would add a tenth to a small fit.
    """
    a, b, x = size, count + 1, size / (size + expected)
    rest, log_gamma = np.ones_like(x), np.vectorize(math.lgamma, otypes=[float])
    for m in range(_FRACTION_TERMS, 0, -1):
        rest = 1 + m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)) / rest
        rest = 1 - (a + m - 1) * (a + b + m - 1) * x / ((a + 2 * m - 2) * (a + 2 * m - 1)) / rest
    front = a * np.log(x) + b * np.log1p(-x) + log_gamma(a + b) - log_gamma(a + 1) - log_gamma(b)
    return np.where(x < (a + 1) / (a + b + 2), np.exp(front) / rest, 1.0)


def _predictions(counts: np.ndarray, width: int, gap: int) -> np.ndarray:
    """(2, series, last periods): the level of `width` periods that end `gap` before, without and with its growth."""
    levels = mean(np.lib.stride_tricks.sliding_window_view(counts, width, axis=1)) + 0.1
    level, before = levels[:, width:-gap], levels[:, : -width - gap]
    predicted = np.stack([level, level * np.clip(level / before, 0.3, 3) ** ((gap + (width - 1) / 2) / width)])
    if width < 7:
        return predicted
    shares = np.pad((counts[:, 3:-3] + 0.1) / levels, ((0, 0), (3, 3)), constant_values=np.nan)
    shares[:, -gap - 3 :] = np.nan
    weekdays = np.nan_to_num(mean(shares.reshape(len(counts), -1, 7).transpose(0, 2, 1)), nan=1)
    return predicted * np.tile(weekdays, _HISTORY // 7)[:, -level.shape[1] :]
