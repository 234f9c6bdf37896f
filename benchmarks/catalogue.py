"""One small model of each kind, with values to simulate it from. The shapes are those of the families' tests."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import jaxur
from jaxur.model import JointModel


class Example(NamedTuple):
    """`params` is None for a model without a law to simulate from. `varied` is a grid for `sensitivity`."""

    model: Any
    params: dict[str, float] | None
    length: int
    varied: dict[str, list[float]]

    def data(self, series: int, seed: int = 0) -> Any:
        if self.params is None:
            return EXAMPLES["endemic"].data(series, seed)
        replicates = None if isinstance(self.model, JointModel) else series
        return jaxur.simulate(self.model, self.params, length=self.length, replicates=replicates, seed=seed).panel


def triangle(strata: int, seed: int = 0) -> jaxur.Triangle:
    cells = np.random.default_rng(seed).poisson([40, 25, 12, 5], (strata, 40, 4))
    return jaxur.Triangle(cells, "2024-01-01", "week").as_of(40)


_ENDEMIC = {"nu": 10, "phi": 0.5, "kappa": 0.2, "psi": 0.05, "lambda1": 30}
_WALK = {"nu": 5, "epidemic.intercept": -0.05, "epidemic.walk_sd": 0.03, "psi": 0.02, "lambda1": 100}
_RENEWAL = {"r": 1.1, "initial": 200, "r.walk_sd": 0.02, "cases.psi": 0.02}
_REPORTING = {"reporting": [0.25, 0.5]}
EXAMPLES = {
    "endemic": Example(jaxur.EndemicEpidemic(0.5), _ENDEMIC, 416, _REPORTING),
    "walk": Example(jaxur.EndemicEpidemic(0.5, epidemic="walk(t)", serial_interval=[1, 2, 1]), _WALK, 64, _REPORTING),
    "renewal": Example(
        jaxur.Renewal([1, 2, 1], {"cases": jaxur.Stream([1, 3, 2], reporting=0.5)}),
        _RENEWAL,
        64,
        {"cases.psi": [0.01, 0.1]},
    ),
    "coupled": Example(
        jaxur.CoupledEpidemic(0.5, list(pairwise("ABCDEF"))),
        {"nu": 10, "phi": 0.5, "decay": 2, "kappa": 0.2, "psi": 0.05},
        364,
        _REPORTING,
    ),
    "pooled": Example(jaxur.PooledGrowth(), None, 128, {}),
    "inar": Example(jaxur.HiddenINAR(), {"alpha": 0.5, "rate": 2, "omega": 0.6, "q": 0.3}, 260, {"q": [0.2, 0.4]}),
    "arma": Example(
        jaxur.MisreportedARMA(1, 0),
        {"ar1": 0.7, "mean": 10, "variance": 1, "omega": 0.3, "q": 0.6},
        300,
        {"q": [0.5, 0.7]},
    ),
    "bdi": Example(jaxur.BDI(0.5), {"transmission": 0.6, "removal": 1, "importation": 3}, 260, _REPORTING),
}
