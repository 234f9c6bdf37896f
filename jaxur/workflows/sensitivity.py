"""Refit over a grid of values for what the data cannot tell."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError
from jaxur.inference.given import find_parameter, require_model, require_within
from jaxur.inference.problem import Problem
from jaxur.model import JointModel, Model
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.fit import Fit
from jaxur.results.imputed import counts_and_draws, with_draws
from jaxur.results.saving import Saveable
from jaxur.results.stacked import StackedFit
from jaxur.workflows.fit import fit_problem


@stored("sensitivity", "grid fit")
@dataclasses.dataclass(frozen=True, eq=False)
class Sensitivity(Saveable):
    """`grid` has a row for each setting. `fit` holds every series at every setting, the settings varying fastest."""

    grid: pd.DataFrame
    fit: Fit

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each series and setting: the grid's columns, the estimates, log_likelihood and status."""
        table = self.fit.estimates.drop(columns=self.grid.columns).reset_index().rename_axis(columns=None)
        return self._labelled(table.assign(log_likelihood=self.fit.log_likelihood.array, status=self.fit.status.array))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        return self._labelled(self.fit.summary(level))

    def derived(self, name: str, level: float = 0.95) -> pd.DataFrame:
        return self._labelled(self.fit.derived(name, level))

    def reproduction_number(self, level: float = 0.95) -> pd.DataFrame:
        return self._labelled(self.fit.reproduction_number(level))

    def at(self, **setting: float) -> Fit:
        """The fit at one setting of the grid, such as `at(reporting=0.1)`."""
        if setting.keys() == set(self.grid.columns):
            matches = np.flatnonzero(np.isclose(self.grid[list(setting)], list(setting.values())).all(axis=1))
            if matches.size:
                return self.fit.take(np.arange(matches[0], len(self.fit), len(self.grid)))
        raise InputError(f"{setting} is not on the grid, which is {self.grid.to_dict('list')}.")

    @plotted
    def plot(self, series: Any = None, level: float = 0.95) -> Sheet:
        """Each estimate of one series (the first, unless named) against the grid's first column."""
        from jaxur.plotting.sensitivity import plot_sensitivity

        first = 0 if series is None else self.at(**self.grid.iloc[0]).panel.names.get_loc(series) * len(self.grid)
        one = Sensitivity(self.grid, self.fit.take(first + np.arange(len(self.grid))))
        r_eff = one.reproduction_number() if "r_eff" in one.fit.derived_names() else None
        return plot_sensitivity(list(self.grid), one.summary(level), one.estimates, r_eff, level)

    def __repr__(self) -> str:
        return self.estimates.to_string(index=False, max_rows=20, float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        plot = sheet_of(self.plot) if self.fit.succeeded.iloc[: len(self.grid)].any() else None
        return displayed(f"Sensitivity to {', '.join(self.grid)}", plot=plot, table=self.estimates)

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        setting = np.arange(len(table)) // (len(table) // len(self.fit)) % len(self.grid)
        for place, (name, values) in enumerate(self.grid.items(), 1):
            table.insert(place, name, values.to_numpy()[setting])
        return table


def sensitivity(
    model: Model,
    data: Any,
    grid: Mapping[str, Sequence[float]] | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    progress: bool | None = None,
    **values: Sequence[float],
) -> Sensitivity:
    """Fit at every combination of some values, as one batch, to see how much the results depend on them.

    Args:
        model: What to fit, as in `fit`.
        data: As in `fit`. It may be a nowcast.
        grid: The values of parameters whose names have a dot, and so cannot be keywords.
        fixed: Parameters to hold throughout.
        covariates: Values for the model's formulas, by name.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.
        **values: The values to try for "reporting" or for any parameter, which traces its profile likelihood.

    Returns:
        A `Sensitivity`, whose `estimates` have a row for each series and setting.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.25)
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> panel = jaxur.simulate(model, truth, length=416, replicates=3).panel
        >>> found = jaxur.sensitivity(model, panel[0], reporting=[0.25, 0.5, 1])
        >>> found.estimates["nu"].is_monotonic_decreasing
        True
    """
    require_model(model)
    if not isinstance(grid, Mapping | None) or not (grid or values):
        raise InputError("Say what to vary, by its name: reporting=[0.05, 0.1, 0.5, 1], for instance.")
    axes = {name: _axis(model, name, given) for name, given in (dict(grid or {}) | values).items()}
    settings = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
    data, draws = counts_and_draws(data)
    problem = Problem.bind(model, data, dict(fixed or {}) | settings.iloc[0].to_dict(), covariates)
    series = len(problem.panel)
    held = {name: np.tile(settings[name].to_numpy(), series) for name in axes}
    copies = problem.take(np.repeat(np.arange(series), len(settings))).holding(held)

    def fitted(rows: np.ndarray) -> Fit:
        fit = fit_problem(copies.take(rows), progress)
        if draws is None:
            return fit
        own = draws.reshape(series, -1, draws.shape[1])[rows // len(settings)]
        return with_draws(fit, own.reshape(-1, draws.shape[1]), progress)

    if isinstance(model, JointModel):
        return Sensitivity(settings, StackedFit.of(copies, series, fitted))
    return Sensitivity(settings, fitted(np.arange(len(copies.panel))))


def _axis(model: Model, name: str, given: Any) -> np.ndarray:
    parameter = find_parameter(model, name)
    try:
        values = np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size:
        raise InputError(f"The values of {name} must be a list of numbers; they are {given!r}.")
    require_within(model, parameter, values)
    return values
