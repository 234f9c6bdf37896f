"""From a panel to the model's joint draws, and to each count's law given the earlier ones."""

from statistics import NormalDist

import numpy as np

from jaxur.data import Panel
from jaxur.engine.running.keys import Stream, key_data, name_numbers
from jaxur.pooled.fitting import tuning
from jaxur.pooled.fitting.days import WEEK, Days, repeats_weekly, weeks_needed
from jaxur.pooled.fitting.pool import Pool, Settings
from jaxur.pooled.fitting.regression import Rate
from jaxur.pooled.kernels.likelihood import mean_and_dispersion
from jaxur.results.forecast import blocks_of_series

_HIGHEST_RATE, _FURTHEST_LOG = 1e15, 6.0


class Forecaster:
    """The series with a count, at `rows`, are taken in an order that their names decide.

    The `gap` of periods without any count at the end is forecast too, unless the counts are taken `to_the_end`.
    """

    def __init__(self, panel: Panel, daily: bool, settings: Settings, to_the_end: bool = False) -> None:
        seen, order = ~np.isnan(panel.values), np.argsort(name_numbers(panel.names))
        self.shape, self.rows = seen.shape, order[seen.any(axis=1)[order]]
        self.gap = 0 if to_the_end else int(seen.any(axis=0)[::-1].argmax())
        counts = panel.values[self.rows, : seen.shape[1] - self.gap]
        without_cases = np.nansum(counts, axis=1) == 0
        self.least = (
            without_cases * tuning.FIRST_CASES * tuning.MOST_AT_RISK / max(without_cases.sum(), tuning.MOST_AT_RISK)
        )
        self.days = Days(counts) if daily else None
        self.pool = Pool(counts if self.days is None else self.days.totals, settings)

    def draw(self, horizon: int, draws: int, seed: int) -> np.ndarray:
        """(draw, series, horizon). Each draw has one path of the common curve."""
        rng = np.random.default_rng(key_data(seed, Stream.FORECAST)[0])
        wanted = range(self.gap + 1, self.gap + horizon + 1)
        steps = wanted if self.days is None else range(1, weeks_needed(wanted[-1]) + 1)
        curve, shares = self.pool.ahead(steps)
        # The noise of drawing the curve would not average out over the series, so its draws are spread evenly.
        evenly = np.array([NormalDist().inv_cdf((rank + 0.5) / draws) for rank in range(draws)])
        common = _rates(curve, evenly[_walks(rng, (), steps, draws).argsort().argsort()])
        counts = np.full((self.shape[0], horizon, draws), np.nan)
        for block in blocks_of_series(len(self.rows), horizon, draws):
            rows = slice(block[0], block[-1] + 1)
            rates = common * _rates(Rate(*(x[rows] for x in shares)), _walks(rng, (len(block),), steps, draws))
            rates = rates if self.days is None else self.days.divided(rates, rows, wanted, rng)
            counts[self.rows[rows]] = rng.poisson(rates.clip(self.least[rows, None, None], _HIGHEST_RATE))
        return np.moveaxis(counts, -1, 0)

    def one_step(self, learnt: "Forecaster") -> Rate:
        """(series, time), by the regressions of `learnt`. A day is predicted from the weeks before its own."""
        median, spread = self.pool.one_step(learnt.pool)
        length, rates = self.shape[1] - self.gap, np.full((2, *self.shape), np.nan)
        if self.days is not None:
            median = (median[..., None] * self.days.pattern[:, None] / WEEK).reshape(len(median), -1)[:, -length:]
            spread = np.sqrt(spread.repeat(WEEK, axis=1)[:, -length:] ** 2 + self.days.dispersion[:, None])
        rates[:, self.rows, :length] = median, spread
        return Rate(*rates)


def moments(rate: Rate) -> tuple[np.ndarray, np.ndarray]:
    mean, dispersion = mean_and_dispersion(*rate, np.exp)
    return mean, mean + dispersion * mean**2


def is_daily(panel: Panel) -> bool:
    return panel.calendar.unit == "day" or (panel.calendar.unit is None and repeats_weekly(panel.values))


def _walks(rng: np.random.Generator, shape: tuple[int, ...], steps: range, draws: int) -> np.ndarray:
    """Standard normal errors (..., step, draw) that build up as a random walk's do."""
    moves = rng.standard_normal((*shape, len(steps), draws)) * np.sqrt(np.diff(steps, prepend=0))[:, None]
    return moves.cumsum(axis=-2) / np.sqrt(steps)[:, None]


def _rates(rate: Rate, normal: np.ndarray) -> np.ndarray:
    """The cubic is within 3% of the quantiles of Student's t with five degrees of freedom, from 0.5% to 99.5%."""
    errors = rate.spread[..., None] * normal * (1.05 + 0.075 * normal * normal)
    return rate.median[..., None] * np.exp(errors.clip(-_FURTHEST_LOG, _FURTHEST_LOG))
