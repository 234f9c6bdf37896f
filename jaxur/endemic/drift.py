"""Whether ν and φ follow their formulas alone, or random walks too. That decides how the model is fitted."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import jax
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxur.data.predictor import Predictor
from jaxur.endemic.filters import Filters
from jaxur.endemic.fitting import tuning
from jaxur.endemic.fitting.starts import starting_values
from jaxur.endemic.fitting.walk_likelihood import likeliest_walks
from jaxur.endemic.fitting.walk_priors import walk_priors, walk_starts
from jaxur.endemic.fitting.walk_search import search_walks
from jaxur.endemic.kernels.walk_waves import Waves
from jaxur.endemic.kernels.walks import Walks
from jaxur.endemic.results.fit import EndemicFit
from jaxur.endemic.results.walk_fit import WalkFit
from jaxur.inference.search import Search
from jaxur.model import Parameter, Params, Series

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True)
class Steady:
    """No walk: the engine's own search finds the maximum of the likelihood."""

    fit_type: ClassVar[type] = EndemicFit

    model: Filters
    nu: Predictor
    phi: Predictor

    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    def starts(self, batch: Series) -> dict[str, np.ndarray]:
        counts, reporting = batch.values, batch.known["reporting"]
        starts = starting_values(counts, reporting, self.model.steps_per_report, self.model.feedback)
        if self.nu.formula.constant:
            nu = {}
        else:
            shape = counts.__array_namespace__().log((counts + 0.5) / reporting)
            nu = self.nu.following(shape, tuning.ENDEMIC_SHARES, starts["nu"], batch)
        return starts | nu | self.phi.start(starts["phi"], batch)

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        return {}

    def search(self, usual: Search) -> Search:
        return usual

    def log_prior(self, params: Params) -> Array | float:
        """Of the parameters that stand for walks."""
        return 0.0

    def lacks_walks(self, params: Params) -> bool:
        """If so, a likelihood integrates them out, and a simulation draws them."""
        return False

    def with_paths(self, params: Params, series: Series) -> Params:
        return params

    def drawn(self, key: PRNGKeyArray, params: Params, series: Series) -> tuple[PRNGKeyArray, Params]:
        """With new walks if they are lacking, and the key that is left."""
        return key, params

    def continued(self, seed: Array, params: Params, origin: Array, horizon: int) -> Params:
        return params


@dataclass(frozen=True)
class Walking(Steady):
    """Laplace's approximation integrates the walks' knots out. They travel as `params["latent"]`."""

    fit_type: ClassVar[type] = WalkFit

    walks: Walks

    def starts(self, batch: Series) -> dict[str, np.ndarray]:
        return walk_starts(self.nu, self.phi, batch, self.model.steps_per_report)

    def priors(self, series: Series) -> dict[str, "Distribution"]:
        return walk_priors(self.nu, self.phi, series, self.model.steps_per_report)

    def search(self, usual: Search) -> Search:
        return search_walks

    def lacks_walks(self, params: Params) -> bool:
        return "latent" not in params

    def with_paths(self, params: Params, series: Series) -> Params:
        if f"{self.walks.names[0]}.walk" in params:
            return params
        return params | self.walks.paths(self._latent(params, series), len(series.values))

    def drawn(self, key: PRNGKeyArray, params: Params, series: Series) -> tuple[PRNGKeyArray, Params]:
        if not self.lacks_walks(params):
            return key, params
        key, walk_key = jax.random.split(key)
        steps = jax.random.normal(walk_key, (self.walks.size(len(series.values)),), series.values.dtype)
        return key, params | {"latent": self.walks.from_steps(steps, params)}

    def continued(self, seed: Array, params: Params, origin: Array, horizon: int) -> Params:
        return params | self.walks.continued(seed, params, origin, horizon)

    def _latent(self, params: Params, series: Series) -> Array:
        return params["latent"] if "latent" in params else likeliest_walks(self.model, params, series)


@dataclass(frozen=True)
class Sampled(Walking):
    """For NUTS, each walk is a sum of waves, whose weights are parameters."""

    waves: Waves

    def parameters(self) -> tuple[Parameter, ...]:
        return self.waves.parameters()

    def log_prior(self, params: Params) -> Array:
        return self.waves.log_prior(params) + self.model.scale_floor(params)

    def lacks_walks(self, params: Params) -> bool:
        return False

    def _latent(self, params: Params, series: Series) -> Array:
        return self.waves.latent(params)


def drift_of(model: Filters, nu: Predictor, phi: Predictor, knots: int) -> Steady:
    if (walks := model.walks) is None:
        return Steady(model, nu, phi)
    return Sampled(model, nu, phi, walks, Waves(walks, knots)) if knots else Walking(model, nu, phi, walks)
