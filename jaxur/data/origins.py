"""Where the known periods of a series end, and its forecast begins."""

import numpy as np

from jaxur.data.panel import Panel

_COVARIATE = "periods known at the forecast"


def origins(panel: Panel, horizon: int = 0) -> np.ndarray:
    """How many periods are known, (series or 1, 1): all but the last `horizon`, unless `with_origins` set others."""
    given = panel.covariates.get(_COVARIATE)
    return np.full((1, 1), len(panel.calendar) - horizon) if given is None else given.astype(int)


def with_origins(panel: Panel, known: np.ndarray | int) -> Panel:
    """Each series as it stood after its first `known` periods, so that one batch can hold many dates of forecast."""
    lengths = np.reshape(known, (-1, 1))
    seen = np.arange(len(panel.calendar)) < lengths
    if panel.unreported is not None:  # days that still waited for their report hold a share of a later one
        seen = np.logical_or.accumulate((seen & ~panel.unreported)[:, ::-1], axis=1)[:, ::-1]
    lengths = lengths[:1] if (lengths == lengths[0]).all() else lengths
    return panel.with_values(np.where(seen, panel.values, np.nan)).with_covariates({_COVARIATE: lengths})
