"""The values that a user, or an earlier fit, offers as a start."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.wording import listing
from jaxur.errors import InputError
from jaxur.inference.given import find_parameter, per_series, require_within
from jaxur.inference.problem import Problem


def starting_values(problem: Problem, start: Mapping[str, Any] | pd.DataFrame | None) -> dict[str, np.ndarray]:
    """One value or one a series, by parameter. NaN leaves the choice to the model.

    A DataFrame is taken as a fit's `estimates`: it may lack series, and hold NaN and parameters that are now fixed.
    """
    if isinstance(start, pd.DataFrame):
        return _from_estimates(problem, start)
    given = dict({} if start is None else start)
    values = {name: per_series(problem.model, problem.panel, name, value) for name, value in given.items()}
    if held := [name for name in values if name not in problem.names]:
        raise InputError(f"start names {', '.join(held)}, which is not estimated. Leave it out of start.")
    return values


def _from_estimates(problem: Problem, estimates: pd.DataFrame) -> dict[str, np.ndarray]:
    names = problem.panel.names
    if not estimates.index.equals(names):
        if not names.isin(estimates.index).any():
            raise InputError(
                f"start has rows for {listing(estimates.index)}, but the series are {listing(names)}. "
                "Give it a row a series, as in a fit's estimates."
            )
        estimates = estimates[~estimates.index.duplicated()].reindex(names)
    values = {}
    for name, column in estimates.items():
        parameter = find_parameter(problem.model, str(name))
        if parameter.name in problem.names:
            values[parameter.name] = column.to_numpy(float)
            # An estimate on a bound shows the bound itself, also where the search can only approach it.
            inside = column[column.notna() & (column != parameter.lower)]
            require_within(problem.model, parameter, inside.to_numpy(float))
    return values
