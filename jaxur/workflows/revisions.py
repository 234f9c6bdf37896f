"""What the latest counts will be once they are revised, as a forecast needs it."""

from typing import NamedTuple

import numpy as np

from jaxur.data import Panel, Triangle
from jaxur.engine.running.keys import Stream, key_data, name_ranks
from jaxur.results.imputed import Nowcasted

_HALF_LIFE = 8
_OPEN_PERIODS, _PAST_PERIODS = 8, 60
# A revision counts as far as its count is above the noise of counting, and no further than this from the usual one.
_NOISY_COUNT, _LARGEST_DEPARTURE = 30, 0.4
# So many periods draw a series' revisions towards those of all series.
_PRIOR_PERIODS = 2
_SERIES_FOR_THE_ENSEMBLE = 20


class Latest(NamedTuple):
    """The `median` counts, the counts reported `so_far`, and `draws` (draw, series, time) of the last periods."""

    median: Panel
    so_far: Panel
    draws: np.ndarray

    @classmethod
    def of(cls, so_far: Panel, draws: np.ndarray) -> "Latest":
        values = so_far.values.copy()
        values[:, values.shape[1] - draws.shape[2] :] = np.sort(draws, axis=0)[len(draws) // 2]
        return cls(so_far.with_values(values), so_far, draws)


def latest_counts(triangle: Triangle, draws: int, seed: int) -> Latest:
    """Weeks that are mostly in get the revisions of the weeks before them. Days and long delays need a nowcast."""
    so_far = triangle.known_at()
    if triangle.unit != "day" and (revised := _revised(triangle, so_far, draws, seed)) is not None:
        return Latest.of(so_far, revised)
    from jaxur.delay import ChainLadder
    from jaxur.delay.nowcast import nowcast

    model = None if len(triangle) <= _SERIES_FOR_THE_ENSEMBLE else ChainLadder()
    return of_nowcast(nowcast(triangle, model, draws=draws, seed=seed), draws, so_far)


def of_nowcast(nowcast: Nowcasted, draws: int, so_far: Panel | None = None) -> Latest:
    triangle = nowcast.triangle
    so_far = triangle.known_at() if so_far is None else so_far
    first = int(so_far.times.get_loc(triangle.times[0]))
    length = len(so_far.calendar) - first
    start = min(int(np.argmin(triangle.complete.all(axis=0))) if not triangle.complete.all() else length, length - 1)
    recent = nowcast.draws[np.arange(draws) % len(nowcast.draws), :, start:length]
    return Latest.of(so_far, np.round(recent))


def _revised(triangle: Triangle, so_far: Panel, draws: int, seed: int) -> np.ndarray | None:
    """The chain ladder on the log scale, pooled over the series. None if under half of a new count is in."""
    stop = len(so_far.calendar)
    rows = np.arange(max(stop - _PAST_PERIODS, 0), stop)
    signed = triangle.signed[:, rows]
    ages = (~np.isnan(signed)).sum(axis=2) - 1
    untimed = np.isnan(signed) | triangle.censored[:, rows] | (rows < triangle.first_timed)[:, None]
    versions = np.where(untimed, np.nan, np.maximum(np.nancumsum(signed, axis=2), 0))
    reported = np.where(ages < 0, np.nan, so_far.values[:, rows])
    logs, periods = np.log1p(reported), min(_OPEN_PERIODS, len(rows))
    spreads = np.zeros((2, len(triangle), periods))
    for column, row in enumerate(range(len(rows) - periods, len(rows))):
        at_this_age = np.take_along_axis(versions[:, :row], ages[:, row, None, None].clip(0), axis=2)[..., 0]
        shift, common, own = _usual_revision(at_this_age, logs[:, :row])
        is_open = ~triangle.complete[:, rows[row]]
        logs[:, row] += is_open * shift
        spreads[:, :, column] = is_open * common, is_open * own
        if np.median(shift) > np.log(2):
            return None
    rng = np.random.default_rng(key_data(seed, Stream.ENSEMBLE)[0])
    shared, apart = rng.standard_normal((draws, 1, 1)), rng.standard_normal((draws, len(triangle), 1))
    counts = np.empty((draws, len(triangle), periods), np.float32 if np.nanmax(reported, initial=0) < 1e6 else float)
    floor = reported[:, -periods:] * ~(signed < 0).any()
    apart = apart[:, name_ranks(triangle.names)]
    for column in range(periods):
        drawn = (
            logs[:, column - periods] + shared[..., 0] * spreads[0, :, column] + apart[..., 0] * spreads[1, :, column]
        )
        counts[..., column] = np.maximum(np.expm1(drawn).round(), floor[:, column])
    return counts


def _usual_revision(versions: np.ndarray, final_logs: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """From earlier periods (series, time) on the log scale: each series' mean, the common spread, and its own."""
    revisions, sizes = final_logs - np.log1p(versions), (versions + np.expm1(final_logs)) / 2
    fading = 0.5 ** (np.arange(versions.shape[1])[::-1] / _HALF_LIFE)
    weights = np.nan_to_num(fading * sizes / (sizes + _NOISY_COUNT))
    if not weights.any():
        return np.zeros(len(versions)), 0.0, np.zeros(len(versions))
    usual = np.quantile(revisions[weights > 0], 0.5, weights=weights[weights > 0], method="inverted_cdf")
    revisions = np.nan_to_num(revisions).clip(usual - _LARGEST_DEPARTURE, usual + _LARGEST_DEPARTURE)

    def by_series(values: np.ndarray) -> np.ndarray:
        pooled = (weights * values).sum() / weights.sum()
        return ((weights * values).sum(axis=1) + _PRIOR_PERIODS * pooled) / (weights.sum(axis=1) + _PRIOR_PERIODS)

    errors = revisions - (mean := by_series(revisions))[:, None]
    of_period = weights.sum(axis=0)
    common = (weights * errors).sum(axis=0) / np.maximum(of_period, 1e-300)
    return mean, float(np.sqrt(of_period @ common**2 / of_period.sum())), np.sqrt(by_series((errors - common) ** 2))
