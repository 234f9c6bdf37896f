"""Daily counts are learnt as weekly totals, which are then divided among the days again."""

import numpy as np

from jaxur.pooled.fitting import tuning
from jaxur.pooled.fitting.smoothing import fading_sum

WEEK = 7


def in_weeks(counts: np.ndarray) -> np.ndarray:
    """(..., week, day), such that the last week ends with the last day."""
    padding = np.full((*counts.shape[:-1], -counts.shape[-1] % WEEK), np.nan)
    return np.concatenate([padding, counts], axis=-1).reshape(*counts.shape[:-1], -1, WEEK)


def repeats_weekly(counts: np.ndarray) -> bool:
    """Whether undated counts (series, time) plainly follow a pattern of seven periods, by an F statistic."""
    logs = np.log1p(np.nansum(counts, axis=0))
    if len(logs) < 4 * WEEK:
        return False
    departures = (logs - _centred_means(logs[None])[0])[3:-3]
    weeks = departures[len(departures) % WEEK :].reshape(-1, WEEK)
    return bool(
        len(weeks) * weeks.mean(axis=0).var(ddof=1) > tuning.PLAIN_PATTERN * weeks.var(axis=0, ddof=1).mean() + 1e-12
    )


class Days:
    """`totals` is (series, week), `pattern` (series, day) has the mean 1, and `dispersion` is that of single days."""

    def __init__(self, counts: np.ndarray) -> None:
        days, trend = in_weeks(counts), in_weeks(_centred_means(counts))
        usable = ~np.isnan(days + trend)

        def lately(values: np.ndarray) -> np.ndarray:
            return fading_sum(np.where(usable, values, 0.0).swapaxes(1, 2), tuning.WEEKDAY_HALF_LIFE)[..., -1]

        cases, expected = lately(days), lately(trend)
        common = (cases.sum(axis=0) + tuning.WEEKDAY_PRIOR_CASES) / (expected.sum(axis=0) + tuning.WEEKDAY_PRIOR_CASES)
        pattern = (cases + tuning.WEEKDAY_PRIOR_CASES * common) / (expected + tuning.WEEKDAY_PRIOR_CASES)
        self.pattern = pattern / pattern.mean(axis=1, keepdims=True)
        covered = (~np.isnan(days) * self.pattern[:, None]).sum(axis=2)
        self.totals = WEEK * np.nansum(days, axis=2) / np.where(covered > 0, covered, np.nan)
        self.latest = days[:, -1, -tuning.LATEST_DAYS :]
        mean = trend * self.pattern[:, None]
        # A day's own count is a seventh of its trend, and has a part in its weekday's factor.
        excess, information = (1.4 * (days - mean) ** 2 - mean) / (mean + 10) ** 2, (mean / (mean + 10)) ** 2
        self.dispersion = ((lately(excess).sum(axis=1) + 0.1) / (lately(information).sum(axis=1) + 2)).clip(1e-4, 1)

    def divided(self, rates: np.ndarray, rows: slice, days: range, rng: np.random.Generator) -> np.ndarray:
        """The rates (series, day, draw) of the `days` after the last, from those of enough weeks after it."""
        latest = self.totals[rows, -1, None, None]
        now = rng.gamma(np.nan_to_num(latest) + 0.5, size=rates[:, :1].shape)
        logs = np.log(np.concatenate([np.where(np.isnan(latest), rates[:, :1], now), rates], axis=1) / WEEK + 1e-12)
        logs += self._latest_shift(logs, rows)[:, None, None]
        week, past_middle = np.divmod(np.array(days) + WEEK // 2, WEEK)
        between = logs[:, week] + past_middle[:, None] / WEEK * (logs[:, week + 1] - logs[:, week])
        smooth = np.exp(between) * self.pattern[rows, :, None][:, (np.array(days) - 1) % WEEK]
        dispersion = self.dispersion[rows, None, None]
        return smooth * rng.gamma(1 / dispersion, dispersion, smooth.shape)

    def _latest_shift(self, logs: np.ndarray, rows: slice) -> np.ndarray:
        """A week's total hides how it ended. This is the log of its last days over the path, as far as that is sure."""
        now, ahead = np.median(logs[:, :2], axis=2).T[..., None]
        path = np.exp(now + (ahead - now) * (np.arange(-tuning.LATEST_DAYS, 0) + 1 + WEEK // 2) / WEEK)
        expected = (path * self.pattern[rows, -tuning.LATEST_DAYS :] * ~np.isnan(self.latest[rows])).sum(axis=1)
        doubt, noise = logs[:, 1].var(axis=1), 1 / (expected + 1e-9) + self.dispersion[rows] / tuning.LATEST_DAYS
        return doubt / (doubt + noise) * np.log((np.nansum(self.latest[rows], axis=1) + 1) / (expected + 1))


def weeks_needed(days: int) -> int:
    return (days + WEEK // 2) // WEEK + 1


def _centred_means(counts: np.ndarray) -> np.ndarray:
    padded = np.pad(counts, ((0, 0), (WEEK // 2, WEEK // 2)), constant_values=np.nan)
    return np.lib.stride_tricks.sliding_window_view(padded, WEEK, axis=1).mean(axis=2)
