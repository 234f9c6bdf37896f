"""The two regressions together: a count is the common curve times its series' share, with Poisson noise."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from jaxur.pooled.fitting import tuning
from jaxur.pooled.fitting.curve import Curve, common_curve
from jaxur.pooled.fitting.regression import Rate, Regression
from jaxur.pooled.fitting.shares import Shares
from jaxur.pooled.fitting.tuning import Constants

_libraries = functools.cache(ThreadpoolController)


class Settings(NamedTuple):
    """`cycle` is the season's length in periods, or None."""

    cycle: float | None
    smoothing: float
    constants: Constants


class Pool:
    """`counts` is (series, time), and each series has one. They come in an order that has nothing to do with them."""

    def __init__(self, counts: np.ndarray, settings: Settings) -> None:
        self.counts, self.settings = counts, settings
        self.curve = Curve(common_curve(counts), *settings)
        self.regressions = functools.cache(self._regressions)

    def ahead(self, horizons: range) -> tuple[Rate, Rate]:
        """The curve (horizon,) and the shares (series, horizon), that many periods after the last."""
        curve = np.array([self.curve.predict(self.regressions(step)[0], step) for step in horizons])[..., -1]
        # Only the nearest horizon's regression has seen the latest surprise.
        curve[:, 1] = np.maximum.accumulate(curve[:, 1])
        if len(self.counts) == 1:
            return Rate(*curve.T), Rate(np.ones((1, len(horizons))), np.zeros((1, len(horizons))))
        blocks = [
            [shares.predict(self.regressions(step)[1], step, -1) for step in horizons] for shares in self._blocks()
        ]
        return Rate(*curve.T), Rate(*np.concatenate(blocks, axis=2).transpose(1, 2, 0))

    def one_step(self, learnt: "Pool") -> Rate:
        """Each count's rate (series, time) given the earlier ones, by the regressions of `learnt`. NaN at first."""
        of_curve, of_shares = learnt.regressions(1)
        median, spread = self.curve.predict(of_curve, 1)
        shares = np.stack([np.ones((1, len(median))), np.zeros((1, len(median)))])
        if len(self.counts) > 1:
            shares = np.concatenate([block.predict(of_shares, 1) for block in self._blocks()], axis=1)
        kept, rates = shares.shape[2], np.full((2, len(self.counts), len(median) + 1), np.nan)
        rates[..., -kept:] = shares[0] * median[-kept:], np.hypot(shares[1], spread[-kept:])
        return Rate(*rates[..., :-1])

    def _regressions(self, horizon: int) -> tuple[Regression, Regression]:
        with _libraries().limit(limits=1, user_api="blas"):  # The matrices are small, and idle threads would spin.
            return self.curve.regression(horizon), self._sample.regression(horizon)

    @functools.cached_property
    def _sample(self) -> Shares:
        return self._shares(self.counts[:: -(-len(self.counts) // tuning.SERIES_AT_ONCE)])

    def _blocks(self) -> Iterator[Shares]:
        if len(self.counts) <= tuning.SERIES_AT_ONCE:
            return iter([self._sample])
        return map(
            self._shares, np.split(self.counts, range(tuning.SERIES_AT_ONCE, len(self.counts), tuning.SERIES_AT_ONCE))
        )

    def _shares(self, counts: np.ndarray) -> Shares:
        return Shares(counts, self.curve.filled, len(self.counts), self.settings.cycle)
