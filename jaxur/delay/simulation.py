"""Triangles drawn from a nowcast's model, with their totals known."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from jaxur.data import Calendar, Panel, Triangle
from jaxur.data.labels import real_array
from jaxur.data.wording import listing
from jaxur.delay.fitting.strata import AnyModel, reporting_is_known
from jaxur.delay.kernels.gdm_rows import GDMRows
from jaxur.delay.kernels.glm_rows import GLMRows
from jaxur.delay.model import GDM, GLM, GLMPlus
from jaxur.engine.storage.kinds import stored
from jaxur.errors import InputError, whole_number
from jaxur.plotting.figures import plotted
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.results.saving import Saveable

# A size or precision at which the counts are Poisson or multinomial to within rounding.
_BOUNDLESS = 1e12
_LARGEST_MEAN = 1e9


@stored("simulated_triangles", "whole true")
@dataclasses.dataclass(frozen=True, eq=False)
class SimulatedTriangles(Saveable):
    """`whole` has a series for each replicate, with every report in. `true` (replicate, time) adds the unreported."""

    whole: Triangle
    true: np.ndarray

    @property
    def triangle(self) -> Triangle:
        """What is known at the end of the last period, ready to nowcast."""
        return self.whole.as_of(len(self.whole.calendar))

    @property
    def reported(self) -> np.ndarray:
        """The totals (replicate, time) that a nowcast is to find."""
        return self.whole.reported

    def to_frame(self) -> pd.DataFrame:
        """series, time, so_far, reported, true."""
        index = pd.MultiIndex.from_product([self.whole.names, self.whole.times], names=["series", "time"])
        columns = {"so_far": self.triangle.reported, "reported": self.reported, "true": self.true}
        return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index).reset_index()

    @plotted
    def plot(self) -> Sheet:
        """The counts so far beside the true ones."""
        from jaxur.plotting.series import plot_simulation

        table = self.to_frame().head(4 * len(self.whole.calendar))
        return plot_simulation(table.assign(reported=table.so_far), len(self.true))

    def __repr__(self) -> str:
        return f"SimulatedTriangles({self.triangle.describe()})"


def simulate_triangles(
    model: AnyModel, params: Mapping[str, Any], calendar: Calendar, numbers: np.ndarray, seed: int
) -> SimulatedTriangles:
    """The replicates with these `numbers`. Each depends on the seed and its own number alone."""
    seed, given = whole_number("seed", seed, 0), _checked(model, params, len(calendar))
    mean, shares = given.pop("mean"), given.pop("shares")
    if model.reporting is not None and not reporting_is_known(model):
        raise InputError("A simulation needs the share of cases that is ever reported: give reporting as a value.")
    blank = Panel(np.zeros((1, len(calendar))), None, calendar)
    share = blank.align(1.0 if model.reporting is None else model.reporting, "reporting")[0]
    if not ((share > 0) & (share <= 1)).all():
        raise InputError("reporting is a probability above 0 and up to 1.")
    cells, true = [], []
    for number in numbers:
        rng = np.random.default_rng((seed, int(number)))
        cases = _draw_cells(model, rng, mean, shares, **given)
        cells.append(rng.binomial(cases.astype(np.int64), share[:, None]))
        true.append(cases.sum(axis=1))
    return SimulatedTriangles(Triangle(np.stack(cells), names=list(numbers), calendar=calendar), np.stack(true))


def _draw_cells(
    model: AnyModel,
    rng: np.random.Generator,
    mean: np.ndarray,
    shares: np.ndarray,
    theta: Any = _BOUNDLESS,
    phi: Any = _BOUNDLESS,
    covariance: np.ndarray | None = None,
) -> np.ndarray:
    """By the rows that the model fits. The chain ladder is the GLM with Poisson cells."""
    shares, ones = np.maximum(shares, 1e-300), np.ones(shares.shape)
    log_mean, log_theta = np.log(np.maximum(mean, 1e-300)), np.log(np.minimum(theta, _BOUNDLESS))
    if isinstance(model, GDM):
        hazards = shares / np.cumsum(shares[:, ::-1], axis=1)[:, ::-1]
        dispersions = np.hstack([log_theta * ones[:, :1], np.log(np.minimum(phi, _BOUNDLESS)) * ones])
        return GDMRows(0).replicate(rng, np.hstack([log_mean, logit(hazards)]), dispersions)
    errors = 0.0 if covariance is None else rng.multivariate_normal(0 * ones[0], covariance, len(mean))
    return GLMRows().replicate(rng, np.hstack([log_mean, np.log(shares) + errors]), log_theta * ones)


def _checked(model: AnyModel, params: Any, length: int) -> dict[str, np.ndarray]:
    """`shares` as (time, delay), `covariance` as (delay, delay), and the others as (time, 1)."""
    names = ["mean", "shares"] + ["theta"] * isinstance(model, GDM | GLM)
    names += ["phi"] * (isinstance(model, GDM) and not model.multinomial) + ["covariance"] * isinstance(model, GLMPlus)
    if not isinstance(params, Mapping) or set(params) != set(names):
        given = listing(params) if isinstance(params, Mapping) and params else "not such a dict"
        raise InputError(f"{type(model).__name__} is simulated from a dict of {listing(names)}; params is {given}.")
    found = {name: real_array(params[name], name) for name in names}
    shares = found["shares"]
    if not shares.ndim or shares.shape[:-1] not in ((), (length,)):
        raise InputError(f"shares needs one value a delay, or the shape ({length}, delay); it has {shares.shape}.")
    if not ((shares >= 0).all() and np.allclose(shares.sum(axis=-1), 1, rtol=0, atol=1e-6)):
        raise InputError("shares are those of a total at each delay, so they must be 0 or more and add up to 1.")
    found["shares"] = np.broadcast_to(shares, (length, delays := shares.shape[-1]))
    if (matrix := found.get("covariance")) is not None and not (
        matrix.shape == (delays, delays) and np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > -1e-9
    ):
        raise InputError(
            f"covariance is of the delays' log errors: a {delays} × {delays} positive semidefinite matrix."
        )
    for name in (x for x in ("mean", "theta", "phi") if x in found):
        values = found[name]
        if values.shape not in ((), (length,)):
            raise InputError(f"{name} takes one value, or one for each of {length} periods; it has {values.shape}.")
        is_valid = (values >= 0) & (values <= _LARGEST_MEAN) if name == "mean" else values > 0
        if not is_valid.all():
            limits = f"from 0 to {_LARGEST_MEAN:,.0f}" if name == "mean" else "above 0"
            raise InputError(f"{name} is {values[~is_valid][0]:g}, but must be {limits}.")
        found[name] = np.broadcast_to(values, (length,))[:, None]
    return found
