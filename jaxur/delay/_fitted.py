"""What a fit knows about one stratum, as draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ._layout import Layout, Shape
from ._problem import Each, Rows, draw_negbin

Effects = list[tuple[str, Sequence[Any], np.ndarray]]

_PIECES = 4


class Fitted(ABC):
    """Times run from the period `first` to the end of the forecast. Earlier periods are complete."""

    first: int

    @abstractmethod
    def delay_shares(self) -> Float[np.ndarray, "draw time delay"]:
        """The expected share of a period's total at each delay."""

    @abstractmethod
    def total_law(self) -> tuple[Float[np.ndarray, "draw time"], Float[np.ndarray, "draw time"]]:
        """The negative binomial mean and size of each period's total."""

    @abstractmethod
    def replicate(self, rng: np.random.Generator) -> tuple[Float[np.ndarray, "draw time column"], np.ndarray]:
        """New rows from the model, and the first delay of each of their columns."""

    def effects(self) -> Effects:
        """Each term's name, levels and values (draw, level)."""
        return []

    def parameters(self) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True)
class FittedRegression(Fitted):
    """The design is far larger than the draws, so it is laid out again when it is needed."""

    first: int
    lay_out: Callable[[], Layout]
    stratum: int
    scales: Float[np.ndarray, "draw scale"]
    coefficients: Float[np.ndarray, "draw coefficient"]

    def delay_shares(self) -> np.ndarray:
        layout = self.lay_out()
        rows, *arguments = self._arguments(layout)
        columns = layout.frame.columns
        return rows.shares(*arguments)[:, :, columns.of_delay] * columns.within

    def total_law(self) -> tuple[np.ndarray, np.ndarray]:
        rows, *arguments = self._arguments(self.lay_out())
        return rows.totals(*arguments)

    def replicate(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        layout = self.lay_out()
        rows, *arguments = self._arguments(layout)
        return rows.replicate(rng, *arguments), layout.frame.columns.starts

    def effects(self) -> Effects:
        layout = self.lay_out()
        problem, fitted = layout.problem, layout.frame.fitted
        centres = {
            "intercept": problem.mean_offset[self.stratum, :fitted].mean(),
            "delay.baseline": problem.delay_offset[:fitted].mean(axis=0),
        }
        effects: Effects = []
        for term, values in layout.effects(self.coefficients):
            kept = layout.frame.free if term.name == "delay.baseline" else np.ones(values.shape[1], bool)
            levels = [level for level, keep in zip(term.levels, kept, strict=True) if keep]
            effects.append((term.name, levels, (values + centres.get(term.name, 0.0))[:, kept]))
        return effects

    def parameters(self) -> dict[str, np.ndarray]:
        return {
            name: values if name.endswith(".power") or name.startswith("mixing.") else np.exp(values)
            for name, values in zip(self.lay_out().scale_names, self.scales.T, strict=True)
        }

    def draw_totals(
        self, layout: Layout, shape: Shape, rng: np.random.Generator, repeats: int, each: Each = map
    ) -> Float[np.ndarray, "draw repeat time"]:
        """What has been reported and what is to come; in periods without any report, a new total."""
        _, predictors, dispersions = self._arguments(layout)
        rows, fitted = layout.rows(shape), layout.frame.fitted
        cells = jax.tree.map(lambda x: x[self.stratum], layout.problem.cells)

        def window(array: np.ndarray, axis: int) -> np.ndarray:
            return array.take(np.arange(fitted - shape.rows, fitted), axis, mode="clip")

        recent = jax.tree.map(lambda x: window(x, 0), cells)

        def piece(rng: np.random.Generator, predictors: np.ndarray, dispersions: np.ndarray) -> np.ndarray:
            return rows.outstanding(rng, recent, window(predictors, 1), window(dispersions, 1), repeats)

        pieces = each(piece, rng.spawn(_PIECES), *(np.array_split(x, _PIECES) for x in (predictors, dispersions)))
        totals = np.zeros((len(predictors), repeats, len(cells.pending)))
        totals[:, :, :fitted] = np.concatenate(list(pieces))[:, :, -fitted:]
        totals += cells.counts.sum(axis=1)
        blank = np.flatnonzero((cells.seen[:, 0] == 0) & (cells.pending == 0))
        for repeat in range(repeats if blank.size else 0):
            totals[:, repeat, blank] = rows.replicate(rng, predictors[:, blank], dispersions[:, blank]).sum(axis=2)
        return totals

    def _arguments(self, layout: Layout) -> tuple[Rows, np.ndarray, np.ndarray]:
        problem = layout.problem._replace(level=layout.problem.level[self.stratum, None])
        predictors = layout.predictors(self.coefficients, self.stratum)
        return layout.rows(layout.shape), predictors, np.asarray(problem.dispersions(self.scales))[:, 0]


def draw_missed(
    rng: np.random.Generator, totals: np.ndarray, mean: np.ndarray, size: np.ndarray, reporting: np.ndarray
) -> np.ndarray:
    """The cases that are never reported, when `totals` ~ NB(mean, size) are a share `reporting` of all."""
    return draw_negbin(rng, (totals + size) * (1 / reporting - 1) / (1 + size / mean), totals + size)
