"""Where the known periods of a series end, and its forecast begins."""

import numpy as np

from jaxur.data.panel import Panel

_COVARIATE = "periods known at the forecast"


def origins(panel: Panel, horizon: int = 0) -> np.ndarray:
    """How many periods are known, (series or 1, 1): all but the last `horizon`, unless `with_origins` set others."""
    given = panel.covariates.get(_COVARIATE)
    return np.full((1, 1), len(panel.calendar) - horizon) if given is None else given.astype(int)


def with_origins(panel: Panel, known: np.ndarray) -> Panel:
    """Each series as it stood after its first `known` periods, so that one batch can hold many dates of forecast."""
    known = np.reshape(known, (-1, 1))
    past = np.where(np.arange(len(panel.calendar)) < known, panel.values, np.nan)
    return panel.with_values(past).with_covariates({_COVARIATE: known})
