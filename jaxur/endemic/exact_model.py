"""The endemic-epidemic model without feedback, fitted by its exact likelihood."""

import copy
from typing import Any, Literal, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array

from jaxur.data.formula import parse_formula
from jaxur.endemic.kernels.exact import Hidden, hidden_chain
from jaxur.endemic.model import EndemicEpidemic
from jaxur.model import HasLikelihood, OnGrid, Params, Series
from jaxur.numerics.special import as_floats

_GRIDS = 32, 64, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048


class ExactEndemicEpidemic(EndemicEpidemic, OnGrid):
    """`EndemicEpidemic(feedback=False)`, fitted by its exact likelihood on a grid that is widened as needed.

    Fitted values, residuals, reconstructions and forecasts use the same filters as for the other model.
    """

    grid: int = eqx.field(static=True)

    def __init__(
        self,
        reporting: Any = None,
        endemic: str = "~ 1",
        epidemic: str = "~ 1",
        *,
        family: Literal["negbin", "poisson"] = "negbin",
    ) -> None:
        for formula in endemic, epidemic:
            if isinstance(formula, str):
                parse_formula(formula)  # which refuses a walk
        super().__init__(reporting, endemic, epidemic, False, family, approximation="moments")
        self.grid = 0

    def predict(self, params: Params, series: Series) -> Any:
        return self._hidden(params, series).log_densities()

    def log_densities(self, prediction: Any, series: Series) -> Array:
        return prediction

    def information(self, prediction: Any, series: Series) -> Any:
        return HasLikelihood.information(self, prediction, series)

    @property
    def scores_in_float32(self) -> bool:
        return False

    def task_size(self) -> int:
        return 8

    def chunk_size(self, series: int) -> int:
        return 4 if self.grid <= 64 else 1

    def grid_sizes(self) -> tuple[int, ...]:
        return _GRIDS

    def needed_grid(self, batch: Series) -> np.ndarray:
        counts, reporting = np.nan_to_num(batch.values), batch.known["reporting"]
        return 1.1 * ((counts + 3 * np.sqrt((counts + 1) * (1 - reporting))) / reporting).max(axis=1) + 2

    def on_grid(self, size: int) -> Self:
        sized = copy.copy(self)
        object.__setattr__(sized, "grid", size)
        return sized

    def edge_mass(self, params: Params, series: Series) -> Array:
        return self._hidden(params, series).edge_mass()

    def too_large(self) -> str:
        return f"{super().too_large()} Use EndemicEpidemic, whose approximation is close at such counts."

    def _hidden(self, params: Params, series: Series) -> Hidden:
        rates = self._nu.value(params, series), self._phi.value(params, series), params.get("psi", 0.0)
        reporting = self._pi.level(params, series)
        return hidden_chain(self.grid, *as_floats(series.values, *rates, reporting, params["lambda1"]))
