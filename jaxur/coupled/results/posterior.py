"""The result of sampling a coupled model."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxur.coupled.fitting.system import System
from jaxur.coupled.results import outputs
from jaxur.coupled.results.forecasting import draw_forecast
from jaxur.engine.running.keys import Stream, key_data
from jaxur.engine.storage.kinds import stored
from jaxur.errors import tail_probability, whole_number
from jaxur.inference.problem import Problem
from jaxur.results.arviz import ReportDraws
from jaxur.results.forecast import Forecast
from jaxur.results.posterior import Posterior, Samples


@stored("coupled_posterior", "_whole _all_samples cut _values scales _shown")
class CoupledPosterior(Posterior):
    """Each series has its own draws, and draw i of all of them belongs together.

    `scales` holds thinned draws of the standard deviation of each random effect and walk.
    """

    def __init__(
        self,
        whole: Problem,
        samples: Samples,
        cut: tuple[str, ...],
        values: np.ndarray,
        scales: dict[str, np.ndarray],
        shown: np.ndarray | None = None,
    ) -> None:
        self._whole, self._all_samples, self._values, self.scales = whole, samples, values, scales
        self._shown = np.arange(len(whole.panel)) if shown is None else shown
        own = samples if shown is None else Samples(*(array[shown] for array in samples))
        super().__init__(whole if shown is None else whole.take(shown), own, cut, whole.streams[self._shown])

    def take(self, positions: Any) -> "CoupledPosterior":
        shown = self._shown[self._rows(positions)]
        return CoupledPosterior(self._whole, self._all_samples, self.cut, self._values, self.scales, shown)

    def derived(self, name: str, level: float = 0.95) -> pd.DataFrame:
        """As for any posterior. "r_eff" is the whole system's, repeated for each series."""
        self._require_derived(name)
        tail, system = tail_probability(level), self._system
        if name == "r_eff":
            draws = [outputs.generations(system, values).dominant()[0][:, None] for values in self._values]
        else:
            draws = [outputs.regional_path(system, values, name)[:, self._shown] for values in self._values]
        bands = np.where(self._samples.status == "", np.quantile(draws, [0.5, tail, 1 - tail], axis=0), np.nan)
        return self._over_time(estimate=bands[0].T, lower=bands[1].T, upper=bands[2].T)

    def forecast_draws(
        self, horizon: int, *, draws: int = 1000, seed: int = 0, covariates: Mapping[str, Any] | None = None
    ) -> Forecast:
        """Each draw is one future of all series, from the posterior predictive law."""
        horizon, draws = whole_number("horizon", horizon), whole_number("draws", draws)
        used = np.linspace(0, len(self._values) - 1, min(draws, 250, len(self._values))).astype(int)
        scales = {name: values[used] for name, values in self.scales.items()}
        chosen = self._system, self._values[used], scales, self._shown, self._samples.status == ""
        return draw_forecast(*chosen, horizon, draws, seed, covariates, residual_shocks=True)

    @property
    def _joint_energy(self) -> np.ndarray:
        return self._samples.energy[0]

    def _report_draws(self, seed: int) -> ReportDraws:
        """For the draws that were kept whole. A replicate is drawn given the earlier reports of all series."""
        from scipy.stats import nbinom

        system = self._system
        order = np.argsort(system.ranks)
        mean, variance = (moment[:, order] for moment in outputs.one_step(system, self._values)[:2])
        counts = self._whole.panel.values[order]
        scored = np.isfinite(mean + counts) & (self._all_samples.status == "")[order, None]
        mean = np.where(scored, np.maximum(mean, 1e-12), 1.0)
        size = mean**2 / np.fmax(variance - mean, 1e-9 * mean**2)
        law, rng = nbinom(size, size / (size + mean)), np.random.default_rng(key_data(seed, Stream.REPLICATES)[0])
        found = np.where(scored, [law.logpmf(counts), law.rvs(random_state=rng)], np.nan)[
            :, :, system.ranks[self._shown]
        ]
        kept = np.linspace(0, self._samples.energy[0].size - 1, len(self._values)).astype(int)
        return ReportDraws(kept, *found.swapaxes(1, 2))

    @functools.cached_property
    def _system(self) -> System:
        return System(self._whole)

    def _derived_shapes(self) -> dict[str, Any]:
        return outputs.derived_shapes(self._system)
