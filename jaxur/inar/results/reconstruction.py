"""The hidden counts behind an INAR fit, given every report."""

import functools
from typing import Self

import numpy as np
import pandas as pd

from jaxur.engine.running.keys import Stream, key_data
from jaxur.errors import tail_probability, whole_number
from jaxur.inar.results import result_kernels as kernels
from jaxur.results.fit import Fit

_PARAMETER_DRAWS = 24


class Reconstruction(Fit):
    def reconstruct(self, level: float = 0.95, *, seed: int = 0, parameter_uncertainty: bool = True) -> pd.DataFrame:
        """The true counts: series, time, reported, mean, median, lower, upper, viterbi, under_reported.

        All are given every report. `viterbi` is the likeliest path at the estimates, and `under_reported` the
        probability that the period was under-reported.
        """
        tail = tail_probability(level)
        positions, levels = (
            self._positions(_PARAMETER_DRAWS * parameter_uncertainty, seed),
            np.array([[0.5, tail, 1 - tail]]),
        )
        mean, thinned, median, lower, upper = self._widened(parameter_uncertainty)._paths(
            kernels.smoothed, 5, positions, levels
        )
        band = {"mean": mean, "median": median, "lower": lower, "upper": upper}
        return self._over_time(reported=self.panel.values, **band, viterbi=self._viterbi, under_reported=thinned)

    def sample_paths(self, draws: int = 1000, *, seed: int = 0, parameter_uncertainty: bool = True) -> np.ndarray:
        """Whole paths of the true counts given all reports, as an array (draw, series, time)."""
        draws, rows = whole_number("draws", draws), self._fitted_rows
        positions = self._positions(min(draws, _PARAMETER_DRAWS) * parameter_uncertainty, seed)
        paths, grids = (
            np.full((draws, *self.panel.values.shape), np.nan),
            self._widened(parameter_uncertainty)._outcome.grid,
        )
        each = -(-draws // positions.shape[1])
        for block in self._problem.blocks(rows, draws):
            arguments = positions, key_data(seed, Stream.HIDDEN_PATHS), self._streams
            found = self._problem.evaluate(kernels.paths, block, grids, *arguments, static=(each,), width=8)
            paths[:, block] = np.moveaxis(self._problem.on_calendar(found[..., :draws], block), -1, 0)
        return paths

    def pseudo_residuals(self) -> pd.DataFrame:
        """series, time, lower, upper, residual: P(Y < y) and P(Y ≤ y) given the other reports;  Φ⁻¹ of the mean."""
        lower, upper = self._left_out
        return self._over_time(lower=lower, upper=upper, residual=self._residuals("pseudo", 0))

    def _residuals(self, kind: str, seed: int) -> np.ndarray:
        from scipy.special import ndtri

        return (
            ndtri(self._left_out.mean(axis=0).clip(1e-16, 1 - 1e-16))
            if kind == "pseudo"
            else super()._residuals(kind, seed)
        )

    @functools.cached_property
    def _left_out(self) -> np.ndarray:
        return np.where(self._problem.seen, self._paths(kernels.left_out_probabilities, 2), np.nan)

    @functools.cached_property
    def _viterbi(self) -> np.ndarray:
        informed = np.cumsum(self._problem.seen[:, ::-1], axis=1)[:, ::-1] > 0
        return np.where(informed, self._paths(kernels.viterbi, 1)[0], np.nan)

    def _widened(self, wanted: bool) -> Self:
        """Draws of the parameters can put the hidden counts higher than the estimates do."""
        sizes = np.array(self._problem.grids.grid_sizes())
        grid = self._outcome.grid
        wider = np.take(sizes, np.searchsorted(sizes, grid + 24), mode="clip")
        return type(self)(self._problem, self._outcome._replace(grid=wider), self._streams) if wanted else self
