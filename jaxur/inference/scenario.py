"""What a study simulates from."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxur.engine.storage.kinds import stored
from jaxur.model import Model


@stored("scenario", "model params length covariates")
@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """A truth to simulate from.

    Args:
        model: A model, as `jaxur.simulate` takes it. Or any generator `(rng, length)` of one series, where `rng` is
            a NumPy Generator, so that every estimator may be wrong.
        params: One value for each parameter. For a generator, the true value of each estimate that is to be scored.
        length: The number of periods.
        covariates: Values for the formulas.

    Example:
        >>> scenario = jaxur.Scenario(lambda rng, length: rng.poisson(5, length), {"mean": 5}, 50)
        >>> mean = lambda panel, scenario: panel.to_frame().mean().to_frame("mean")
        >>> abs(jaxur.study(scenario, {"mean": mean}, replicates=100).summary()["bias"].item()) < 0.1
        True
    """

    model: Model | Callable[[np.random.Generator, int], Any]
    params: Mapping[str, float]
    length: int
    covariates: Mapping[str, Any] | None = None
