"""The curve that all series have in common, and its regression on growth, level and season."""

import numpy as np

from jaxur.pooled.fitting import tuning
from jaxur.pooled.fitting.regression import Rate, Regression, Terms, regress
from jaxur.pooled.fitting.smoothing import blurred, fading_mean, fading_sum, lagged, other_years
from jaxur.pooled.fitting.tuning import Constants

TERMS = (
    "growth",
    "surprise",
    "acceleration",
    "level",
    "saturation",
    "momentum",
    "surge",
    "rise",
    "drift",
    "season_ahead",
    "season_behind",
    "season_level",
    "holiday_ahead",
    "holiday_now",
    "sine",
    "cosine",
)


def common_curve(counts: np.ndarray) -> np.ndarray:
    """A weighted sum of the series (series, time), scaled to have about the noise of a Poisson count.

    A series weighs with the root of its size. Where it is missing, its latest share stands in. Where all are, NaN.
    """
    seen, known = ~np.isnan(counts), np.nan_to_num(counts)
    sizes = np.quantile(known, 0.95, axis=1) + 1
    weights = sizes**-0.5 * np.sqrt(sizes).mean()
    if seen.all():
        return weights @ known
    curve = np.ones(counts.shape[1])
    for _ in range(3):
        shares = (known.sum(axis=1) + 0.1) / (seen @ curve + 0.1)
        curve = weights @ known * (weights @ shares) / np.maximum((weights * shares) @ seen, 1e-300)
    gaps = np.flatnonzero(~seen.all(axis=1))
    lately = (fading_sum(known[gaps], 3) + 1e-3 * shares[gaps, None]) / (fading_sum(seen[gaps] * curve, 3) + 1e-3)
    filled = weights @ known + weights[gaps] @ (~seen[gaps] * lately * curve)
    return np.where(seen.any(axis=0), filled, np.nan)


class Curve:
    """`cycle` is the season's length in periods, or None. `smoothing` multiplies the noise that the filter expects."""

    def __init__(self, counts: np.ndarray, cycle: float | None, smoothing: float, constants: Constants) -> None:
        self.counts, self.cycle, self.constants = counts, cycle, constants
        seen = ~np.isnan(counts)
        self.filled = filled = np.interp(np.arange(len(counts)), np.flatnonzero(seen), counts[seen])
        self.logs = np.log1p(filled)
        lately = fading_mean(filled, 1)
        counting = (lately + 0.5) / (lately + 1) ** 2
        noise = np.where(seen, smoothing * constants.level_variance + counting, 1e6)
        self.level, self.growth = _filtered(self.logs, noise, constants)
        self.base = np.maximum(np.expm1(self.level), min(0.3, (filled.sum() + 0.5) / len(filled)))
        self.height = self.level - np.log1p(np.quantile(filled, 0.95))
        trough = np.min([lagged(self.level, periods) for periods in range(tuning.LONGEST_RISE)], axis=0)
        self.rise = 2 * self.level - trough - self.level.mean()
        steps = self.logs - lagged(self.logs)
        self.steadiness = (fading_sum(steps, 3) / (fading_sum(np.abs(steps), 3) + 1e-9)) ** 2
        # Before it has seen two waves, a curve knows neither its usual peak nor its season.
        self.age = min(seen.sum(), tuning.CURVE_HALF_LIFE) / tuning.TWO_WAVES
        self.youth = np.clip(2 - 2 * self.age, 0, 1) ** 2
        surprise = self.logs - lagged(self.level + constants.damping * self.growth)
        usual = 0.015 + counting
        self.volatility = np.log((fading_mean(surprise**2, 6) / usual + 0.3) / 1.3) / 2

    def regression(self, horizon: int) -> Regression:
        periods = np.arange(2, len(self.counts) - horizon)
        periods = periods[~np.isnan(self.counts[periods] + self.counts[periods + horizon])]
        # The errors of forecasts for several periods ahead overlap.
        weights = 0.5 ** ((periods - len(self.counts) / 2) / -tuning.CURVE_HALF_LIFE) / horizon
        terms, spread_terms = (each.rows(periods) for each in self._terms(horizon))
        later = self.counts[periods + horizon]
        # The errors of one wave go together, and mislead: all through a rise, they teach that growth lasts.
        freedom = self.constants.freedom * self.age**0.7
        return regress(later, self.base[periods], weights, terms, spread_terms, freedom)

    def predict(self, regression: Regression, horizon: int) -> Rate:
        """From each period, the curve `horizon` periods later."""
        median, spread = regression.predict(self.base, *self._terms(horizon))
        return Rate(median, spread * (1 + np.sqrt(horizon) / len(self.counts)))

    def _terms(self, horizon: int) -> tuple[Terms, Terms]:
        """Columns are scaled so that one prior standard deviation suits them all."""
        constants, growth, height, youth = self.constants, self.growth, self.height, self.youth
        reach = (constants.damping ** np.arange(1, horizon + 1)).sum()
        rising = np.maximum(growth, 0)
        terms = dict.fromkeys(TERMS, (np.zeros(len(growth)), 0.0)) | {
            "growth": (reach * np.tanh(growth), 1.1),  # The faster growth is, the less of it lasts.
            "surprise": (3 * (self.logs - self.level), 0.0),
            "acceleration": (reach * (growth - lagged(growth, 2)), 0.0),
            "level": (0.14 * reach * (height - height.mean()), -constants.reversion),
            "saturation": (reach * rising * np.minimum(np.exp(height), 1.5), -constants.saturation * (1 - youth / 2)),
            "momentum": (youth * reach * np.tanh(growth) * self.steadiness, constants.momentum),
            "surge": (youth * reach * np.tanh(rising) ** 2, -constants.surge),
            "rise": (youth * 0.06 * reach**2 * self.rise, -constants.rise),
            "drift": (np.full(len(growth), 0.1 * reach), 0.0),
        }
        spread_terms = {
            "intercept": (2.0, np.log(0.075 * min(horizon, 12) ** 0.8) / 2),
            "volatility": (self.volatility, 0.2),
            "speed": (3 * np.abs(growth), 0.0),
            "growth": (3 * growth, 0.0),
            "height": (0.3 * height, -0.2),
            "turn": (5 * np.abs(growth - lagged(growth)), 0.2),
            "sparse": (1 / (1 + self.base / 5), 0.7),
        }
        return Terms.of(terms | self._seasonal(horizon, reach)), Terms.of(spread_terms)

    def _seasonal(self, horizon: int, reach: float) -> dict[str, tuple[np.ndarray, float]]:
        """What the other years did at this time: smoothly, in single periods such as holidays, and as one wave."""
        if self.cycle is None or len(self.logs) < self.cycle + 2:
            return {}
        smooth = blurred(self.logs, max(self.cycle / 26, 0.7))
        sums, years = other_years(np.stack([smooth, self.logs - smooth]), self.cycle, (-1, 0, horizon))
        (before, _), (now, bump_now), (ahead, bump_ahead) = sums / (years + 1)
        repeats = self.constants.season
        terms = {
            "season_ahead": (ahead - now, repeats),
            "season_behind": (reach * (now - before), -repeats / 2),
            "season_level": (0.2 * min(horizon, 8) * (now - self.level * years / (years + 1)), repeats / 2),
            "holiday_ahead": (2 * bump_ahead, repeats / 2),
            "holiday_now": (2 * bump_now, -repeats / 2),
        }
        if len(self.logs) >= 1.5 * self.cycle:
            angle, size = 2 * np.pi * np.arange(len(self.logs)) / self.cycle, 0.2 * min(horizon, 8)
            terms |= {"sine": (size * np.sin(angle), 0.0), "cosine": (size * np.cos(angle), 0.0)}
        return terms


def _filtered(logs: np.ndarray, noise: np.ndarray, constants: Constants) -> np.ndarray:
    """The Kalman filter's level and growth (2, time), for a level that moves with a damped growth."""
    damping, shock = constants.damping, constants.growth_variance
    level, growth, of_level, between, of_growth = float(logs[0]), 0.0, 1.0, 0.0, 2 * shock
    states = []
    for value, variance in zip(logs.tolist(), noise.tolist(), strict=True):
        growth, of_growth = damping * growth, damping**2 * of_growth + shock
        level, of_level = level + growth, of_level + 2 * damping * between + of_growth + constants.level_variance
        between = damping * between + of_growth
        gain, growth_gain, error = of_level / (of_level + variance), between / (of_level + variance), value - level
        level, growth = level + gain * error, growth + growth_gain * error
        of_level, between, of_growth = (1 - gain) * of_level, (1 - gain) * between, of_growth - growth_gain * between
        states.append((level, growth))
    return np.transpose(states)
