"""A coupled model bound to a panel: the arrays that kernels take, and the likelihood as a function of a position."""

import abc
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxur.coupled.fitting import derivatives, tuning
from jaxur.coupled.fitting.pooling import Layout, pooling_of
from jaxur.coupled.fitting.refusals import refuse
from jaxur.coupled.fitting.starts import starting_values
from jaxur.coupled.fitting.structure import Data, Structure, marked
from jaxur.coupled.kernels.weights import Network
from jaxur.data import Neighbours
from jaxur.data.origins import origins
from jaxur.engine.laplace.arrow import Arrow
from jaxur.engine.laplace.arrow_search import Visit
from jaxur.engine.running.chunks import padded_size
from jaxur.engine.running.keys import name_ranks
from jaxur.engine.running.programs import from_host
from jaxur.errors import InputError
from jaxur.inference.problem import Problem
from jaxur.model import Capability, Parameter, Series, ask


class Regional(Capability):
    """What the family's search and its simulations need of the model."""

    pooling: Any
    neighbours: Neighbours | None

    @property
    @abc.abstractmethod
    def shape(self) -> Structure: ...

    @abc.abstractmethod
    def network(self, names: pd.Index, order: np.ndarray | None = None) -> Network | None: ...


def arrays_of(structure: Structure, series: Series, network: Any, known: int, length: int) -> Data:
    """Padded to `length` periods, of which `known` are in the past."""

    def padded(array: np.ndarray) -> np.ndarray:
        if array.shape[1] == 1 and array.ndim == 2:
            return array
        return array[:, np.minimum(np.arange(length), array.shape[1] - 1)]

    values = np.pad(series.values, ((0, 0), (0, length - series.values.shape[1])), constant_values=np.nan)
    designs, paths = jax.tree.map(padded, (series.designs, series.known))
    if paths["reporting"].size == 1:  # so that one value and one a region share their programs
        paths["reporting"] = np.tile(paths["reporting"], (len(values), 1))
    return marked(structure, Data(Series(values, designs, paths | {"periods": np.full((1, 1), known)}), network))


class System:
    """`status` and `message` are empty but for the regions that cannot be fitted, whose reports are not scored.

    `supports` narrows the ranges of parameters to those of their priors. `order` puts the regions in another order.
    """

    def __init__(
        self,
        problem: Problem,
        weak_priors: bool = False,
        supports: Mapping[str, Any] | None = None,
        order: np.ndarray | None = None,
    ) -> None:
        model = ask(problem.model, Regional)
        self.network = model.network(problem.panel.names, order)
        problem = problem if order is None else problem.take(order)
        self.problem, self.periods = problem, len(problem.panel.calendar)
        sampled = tuple(parameter for parameter in problem.free if parameter.name in problem.sampled)
        self.structure: Structure = model.shape._replace(sampled=sampled)
        if self.structure.walks:
            self.structure = self.structure._replace(span=self._padded(self.periods))
        self.own_walks = model.pooling == "none"
        if self._all_known:
            self.structure = self.structure._replace(covariance=False)
        ranges = {name: {"lower": lower, "upper": upper} for name, (lower, upper) in (supports or {}).items()}
        columns = tuple(c if c.design else c._replace(**ranges.get(c.name, {})) for c in self.structure.columns())
        poolings = {c.name: pooling_of(c, model.pooling) for c in columns if c.name not in problem.fixed}
        if len(set(problem.fixed.get("decay", [0]))) > 1:
            raise InputError("decay belongs to the whole map, so it cannot be fixed to a value for each series.")
        self.starts = self._starts(columns)
        basis = self._basis(columns, poolings)
        self.layout = Layout(columns, poolings, self.starts[0], basis, weak_priors or "partial" in poolings.values())
        self.status, self.message = refuse(problem.series, self.layout)
        self.data = self.arrays(problem)

    @functools.cached_property
    def ranks(self) -> np.ndarray:
        """The order in which the regions take their random numbers."""
        return name_ranks(self.problem.panel.names)

    def arrays(self, problem: Problem, horizon: int = 0) -> Data:
        """For this problem, or for one that is `horizon` periods longer."""
        known = int(origins(problem.panel, horizon).max())
        data = arrays_of(self.structure, problem.series, self.network, known, self._padded(self.periods + horizon))
        data.series.known["scored"][self.status != ""] = data.series.values.shape[1]
        return data

    def run(self, function: Callable[..., Any], values: np.ndarray, *arguments: Any, data: Data | None = None) -> Any:
        """`function(structure, values, data, *arguments)`, compiled."""
        return from_host(function, 1)(self.structure, values, data or self.data, *arguments)

    def visit(self, position: np.ndarray, roughly: bool = False) -> Visit:
        """The log-likelihood, with a term a period. It is quicker `roughly`, without the covariance between regions."""
        values = self.layout.chart.values(position)
        found = self._slope(values, roughly)

        @functools.cache
        def curvature() -> Arrow:
            arrays = self._all_known, values, self.data.series, found.coupling, found.by_decay
            return self.layout.arrow(values, from_host(derivatives.information, 2)(self._apart, *arrays))

        gradient = self.layout.gradient(values, found.gradient)
        return Visit(position, found.periods.sum(), gradient, found.periods, curvature)

    def log_likelihoods(self, position: np.ndarray, roughly: bool = False) -> np.ndarray:
        return self._slope(self.layout.chart.values(position), roughly).regions

    def _slope(self, values: np.ndarray, roughly: bool) -> derivatives.Slope:
        structure = self.structure if self.structure.carries_covariance(self.data) and not roughly else self._apart
        return from_host(derivatives.slope, 2)(structure, self._all_known, values, self.data)

    def _padded(self, periods: int) -> int:
        return padded_size(periods, 2 if len(self.problem.panel) * periods <= tuning.SMALL_PANEL else 8)

    @property
    def _apart(self) -> Structure:
        return self.structure._replace(covariance=False)

    @functools.cached_property
    def _all_known(self) -> bool:
        """Every case is reported, and no count is missing but at the end."""
        structure, seen = self.structure, self.problem.seen
        if self.network is None or structure.pattern or structure.serial or structure.sampled:
            return False
        return bool(seen[:, : seen.any(axis=0).sum()].all() and (self.problem.series.known["reporting"] == 1).all())

    def _starts(self, columns: tuple[Parameter, ...]) -> np.ndarray:
        """Values (start, region, column)."""
        given = starting_values(self.structure, self.problem.series)
        given |= {name: values[:, None] for name, values in self.problem.fixed.items()}
        rows = np.zeros((len(self.problem.panel), 1))
        return np.transpose(np.broadcast_arrays(*(given.get(column.name, 0.0) + rows for column in columns)))

    def _basis(self, columns: tuple[Parameter, ...], poolings: dict[str, str]) -> np.ndarray:
        """Gives each formula's columns a spread of 1, and a mean of 0 where its intercept can take that up."""
        basis, names = np.eye(len(columns)), [column.name for column in columns]
        for name, design in self.problem.series.designs.items():
            members = [i for i, column in enumerate(columns) if column.design == name]
            level = poolings.get(f"{name}.intercept")
            for i, mean, sd in zip(members, design.mean(axis=(0, 1)), design.std(axis=(0, 1)), strict=True):
                if sd > 0 and names[i] in poolings:
                    basis[i, i] = 1 / sd
                    if level in ("none", poolings[names[i]]) or (level and poolings[names[i]] == "complete"):
                        basis[members[0], i] = -mean / sd
        for name, walk in self.structure.walks.items():
            steps = [i for i, column in enumerate(columns) if column.design == f"{name}.walk_sd"]
            basis[steps, steps] = walk.spacing**0.5
        return basis
