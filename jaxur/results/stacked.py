"""Several joint fits of the same series as one batch, as a sensitivity analysis or a fit to a nowcast holds them."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxur.engine.storage.kinds import stored
from jaxur.inference.problem import Problem
from jaxur.results.estimates import Errors
from jaxur.results.fit import Fit


@stored("stacked_fit", "_problem _fits _order")
class StackedFit(Fit):
    """Row i of `problem` is row `order[i]` of the fits, laid end to end. Rows of one fit come back as that fit."""

    def __init__(self, problem: Problem, fits: Sequence[Fit], order: np.ndarray) -> None:
        self._fits, self._order = list(fits), order
        super().__init__(problem, jax.tree.map(lambda *x: np.concatenate(x)[order], *(fit._outcome for fit in fits)))

    @classmethod
    def of(cls, copies: Problem, series: int, fitted: Callable[[np.ndarray], Fit]) -> "StackedFit":
        """`copies` holds each of the `series` equally often in turn. The rows of each whole system are `fitted`."""
        systems = np.arange(len(copies.panel)).reshape(series, -1).T
        return cls(copies, list(map(fitted, systems)), np.argsort(systems.ravel()))

    def take(self, positions: Any) -> Any:
        rows = self._rows(positions)
        fits, series = np.divmod(self._order[rows], len(self._fits[0]))
        if len(set(fits)) == 1:
            return self._fits[fits[0]].take(series)
        return StackedFit(self._problem.take(rows), self._fits, self._order[rows])

    def confidence_intervals(self, level: float = 0.95, errors: Errors = "hessian") -> pd.DataFrame:
        return self._in_order([fit.confidence_intervals(level, errors) for fit in self._fits])

    def reconstruct(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        return self._in_order([fit.reconstruct(level, **options) for fit in self._fits])

    def _in_order(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        each = len(tables[0]) // len(self._fits[0])
        return pd.concat(tables).iloc[(self._order[:, None] * each + np.arange(each)).ravel()].reset_index(drop=True)

    def _band(self, name: str, level: float) -> np.ndarray:
        return np.concatenate([fit._band(name, level) for fit in self._fits], axis=1)[:, self._order]

    def _derived_shapes(self) -> dict[str, Any]:
        return self._fits[0]._derived_shapes()
