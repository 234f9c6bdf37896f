"""Draw series from a model."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxur.data import Calendar, Panel
from jaxur.data.frames import as_pandas
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, JaxurWarning, whole_number
from jaxur.inference.given import require_model
from jaxur.inference.simulation import draw_paths, with_other_paths
from jaxur.model import JointLaw, JointModel, Model, ask
from jaxur.plotting.figures import plotted, sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.saving import Saveable

if TYPE_CHECKING:
    from jaxur.delay.fitting.strata import AnyModel


@stored("simulation", "reported true panel")
@dataclasses.dataclass(frozen=True, eq=False)
class Simulation(Saveable):
    """`reported` and `true` are floating-point arrays (replicate, time). `panel` has the reports, ready to fit."""

    reported: np.ndarray
    true: np.ndarray
    panel: Panel

    def to_frame(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self.panel.names, self.panel.times])
        return pd.DataFrame({"reported": self.reported.ravel(), "true": self.true.ravel()}, index).reset_index()

    @plotted
    def plot(self) -> Sheet:
        from jaxur.plotting.series import plot_simulation

        few = Simulation(self.reported[:4], self.true[:4], self.panel[:4])
        return plot_simulation(few.to_frame(), len(self.true))

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        return displayed(repr(self), plot=sheet_of(self.plot))

    def __repr__(self) -> str:
        return f"Simulation({self.panel.describe()})"


def is_of_triangles(model: object) -> bool:
    """Whether it is a nowcast's model. That family is not imported for a model of series."""
    if isinstance(model, Model):
        return False
    from jaxur.delay.fitting.strata import AnyModel

    return isinstance(model, AnyModel)


def simulate(
    model: "Model | AnyModel",
    params: Mapping[str, Any] | pd.DataFrame | pd.Series,
    *,
    length: int | None = None,
    replicates: int | None = None,
    seed: int = 0,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    calendar: Calendar | None = None,
) -> Any:
    """Simulate true counts and their reports.

    Args:
        model: What to simulate. A model whose series depend on each other gives one copy of the whole system.
        params: For each parameter one value, one a replicate, or a path. A fit's `estimates` will do. A nowcast's
            model takes the `mean` total, the `shares` of the delays, and its own dispersions `theta` and `phi`.
        length: The number of periods.
        replicates: The number of series. Asking for more leaves the first ones as they were.
        seed: The seed of the random draws.
        covariates: Values for the model's formulas, by name.
        calendar: Dated periods, in place of `length`.

    Returns:
        A `Simulation`. Its `reported` and `true` are arrays (replicate, time), and its `panel` is ready to fit.
        A nowcast's model gives a `triangle` in place of the panel, with a series for each replicate.

    Example:
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> paths = jaxur.simulate(jaxur.EndemicEpidemic(reporting=0.25), truth, length=416, replicates=3)
        >>> paths.reported.shape, round(paths.true.sum() / paths.reported.sum())
        ((3, 416), 4)
    """
    if not is_of_triangles(model):
        require_model(model)
    if calendar is None:
        calendar = Calendar.numbered(whole_number("length", length))
    elif length not in (None, len(calendar)):
        raise InputError(f"length is {length}, but the calendar has {len(calendar)} periods. Give one of the two.")
    if not isinstance(model, Model):
        from jaxur.delay.simulation import simulate_triangles

        numbers = np.arange(whole_number("replicates", 1 if replicates is None else replicates))
        return simulate_triangles(model, params, calendar, numbers, seed)
    params = as_pandas(params, indexed=True)
    names = params.index if isinstance(params, pd.DataFrame) and replicates in (None, len(params)) else None
    if names is None and isinstance(model, JointModel):
        names = pd.Index(ask(model, JointLaw).series_names(replicates))
    replicates = (
        len(names) if names is not None else whole_number("replicates", 1 if replicates is None else replicates)
    )
    blank = Panel(np.full((replicates, len(calendar)), np.nan), names, calendar, covariates)
    if isinstance(params, pd.DataFrame):
        params = {str(name): column.to_numpy()[:, None] for name, column in params.items()}
    paths = draw_paths(model, dict(params), blank, seed, np.arange(replicates))
    if exploded := int((~np.isfinite(paths.true)).any(axis=1).sum()):
        message = f"{exploded} of {replicates} replicates grew beyond any number, and are NaN from then on."
        warnings.warn(message, JaxurWarning, stacklevel=2)
    return Simulation(paths.reported, paths.true, with_other_paths(blank, paths).with_values(paths.reported.copy()))
