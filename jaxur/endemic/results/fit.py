"""The result of fitting an endemic-epidemic model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.endemic.filters import Filters
from jaxur.endemic.kernels.particles import PARTICLES, filter_particles
from jaxur.endemic.results.growth import growth_table
from jaxur.endemic.results.true_paths import true_paths
from jaxur.engine.running.keys import Stream, key_at, key_data
from jaxur.errors import tail_probability, whole_number
from jaxur.inference.target import Case, Target
from jaxur.model import ask
from jaxur.numerics.quantiles import count_cdf, count_quantile
from jaxur.results.draws import FEW_DRAWS
from jaxur.results.fit import Fit, _moments
from jaxur.results.forecast import DRAWS


class EndemicFit(Fit):
    def reconstruct(self, level: float = 0.95, *, seed: int = 0, parameter_uncertainty: bool = True) -> pd.DataFrame:
        """The true counts, never below the reported ones: series, time, reported, mean, median, lower, upper.

        The cases that a report missed get the negative binomial law with their mean and variance given all reports.
        The reporting probability is taken as known, so the band leaves out any doubt in it.
        """
        tail = tail_probability(level)
        mean, variance = self._paths(_unreported, 2, self._positions(FEW_DRAWS * parameter_uncertainty, seed))
        known = np.nan_to_num(self.panel.values)
        levels = {"median": 0.5, "lower": tail, "upper": 1 - tail}
        quantiles = {name: known + count_quantile(p, mean, variance) for name, p in levels.items()}
        return self._over_time(reported=self.panel.values, mean=known + mean, **quantiles)

    def sample_paths(self, draws: int = DRAWS, *, seed: int = 0, parameter_uncertainty: bool = True) -> np.ndarray:
        """Whole paths of the true counts given all reports, as an array (draw, series, time). π is taken as known."""
        draws, positions = whole_number("draws", draws), self._positions(FEW_DRAWS * parameter_uncertainty, seed)
        return true_paths(self, positions, self._paths(_unreported, 2, positions), draws, seed)

    def growth(self, level: float = 0.95) -> pd.DataFrame:
        """`reproduction_number`, with p_above_1, growth_rate and the doubling_time or halving_time in periods.

        The last three say how the cases would go on if R stayed at its estimate and none came from outside.
        A time is NaN where it may be never: R's interval holds 1, or cases from outside would keep the series up.
        """
        return growth_table(self, level)

    def check_approximation(self, *, particles: int = PARTICLES, repeats: int = 4, seed: int = 0) -> pd.DataFrame:
        """The log-likelihood at the estimates, beside a particle filter's estimate of the exact one.

        The columns are series, approximate, particle, difference, and the Monte Carlo `std_error` of the last two,
        from `repeats` runs. Walks are held at their fitted paths.
        """
        sizes = whole_number("particles", particles), whole_number("repeats", repeats, 2)
        found, rows = np.full((len(self), 3), np.nan), self._fitted_rows
        if rows.size:
            arguments = self._position, key_data(seed, Stream.PARTICLES), self._streams
            found[rows] = self._problem.evaluate(_checked, rows, self._outcome.grid, *arguments, static=sizes, width=64)
        table = pd.DataFrame({"series": self.panel.names, "approximate": found[:, 0], "particle": found[:, 1]})
        return table.assign(difference=found[:, 0] - found[:, 1], std_error=found[:, 2])

    def _probabilities(self) -> np.ndarray:
        mean, variance = self._paths(_moments, 2, light=True)
        return np.stack([count_cdf(self.panel.values - step, mean, variance) for step in (1, 0)])


def _unreported(target: Target, case: Case, _: Array, positions: Array) -> Array:
    model = ask(target.model, Filters)

    def add(position: Array) -> Any:
        return model.unreported(target.params(position, case), case.series)

    means, variances = jax.lax.map(add, positions)
    return jnp.stack([means.mean(axis=0), variances.mean(axis=0) + means.var(axis=0)], axis=-1)


def _checked(
    target: Target, particles: int, repeats: int, case: Case, position: Array, seed: Array, stream: Array
) -> Array:
    model = ask(target.model, Filters)
    process = model.process(target.params(position, case), case.series)
    keys = jax.random.split(key_at(seed, stream), repeats)
    runs = jax.lax.map(lambda key: filter_particles(key, process, particles), keys)
    pooled = jax.nn.logsumexp(runs) - jnp.log(repeats)
    return jnp.stack([target.log_likelihood(position, case), pooled, runs.std(ddof=1) / repeats**0.5])
