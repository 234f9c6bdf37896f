"""What fits and posteriors share: a model, a panel, and a result for each of its series."""

import abc
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
import pandas as pd

from jaxur.data import Panel
from jaxur.data.labels import find_series
from jaxur.errors import InputError
from jaxur.inference.problem import Problem
from jaxur.model import Derives, JointModel, Model, ask
from jaxur.numerics.backend import double_precision
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.answer import Answer, Band
from jaxur.results.forecast import Forecast, blocks_of_series
from jaxur.results.saving import Saveable
from jaxur.results.tables import tidy
from jaxur.status import SUCCESSES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SERIES_DISPLAYED = 2


class Batch(Saveable, abc.ABC):
    def __init__(self, problem: Problem, streams: np.ndarray | None = None) -> None:
        self._problem = problem
        # A series keeps its random stream when it is picked out of the batch.
        self._streams = problem.streams if streams is None else streams

    @property
    def model(self) -> Model:
        return self._problem.model

    @property
    def panel(self) -> Panel:
        return self._problem.panel

    @property
    @abc.abstractmethod
    def status(self) -> pd.Series: ...

    @abc.abstractmethod
    def take(self, positions: Any) -> Self:
        """The result for some of the series, by position."""

    @abc.abstractmethod
    def derived(self, name: str, level: float = 0.95) -> pd.DataFrame: ...

    @abc.abstractmethod
    def forecast_draws(self, horizon: int) -> Forecast: ...

    @abc.abstractmethod
    def plot(self) -> "Figure": ...

    def reproduction_number(self, level: float = 0.95) -> pd.DataFrame:
        """series, time, r_eff, lower, upper."""
        return self.derived("r_eff", level).rename(columns={"estimate": "r_eff"})

    def forecast(self, horizon: int, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """The `summary` of `forecast_draws`, which takes the other options."""
        return self.forecast_draws(horizon, **options).summary(level)

    def derived_names(self) -> list[str]:
        """What `derived` offers for this model."""
        return list(self._derived_shapes())

    def __len__(self) -> int:
        return len(self.panel)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.panel.names)

    def __getitem__(self, names: Any) -> Self:
        """The result for one series or several, by name."""
        return self.take(names if isinstance(names, slice) else find_series(self.panel.names, names))

    def __repr__(self) -> str:
        return f"{self._headline()}\n{self._glance().to_string(max_rows=20, float_format='{:.4g}'.format)}"

    def _repr_html_(self) -> str:
        from jaxur.presentation.notebook import displayed

        valid = np.flatnonzero(self.status.isin(SUCCESSES))
        r = None
        if valid.size and "r_eff" in self.derived_names():
            r = Band.from_table(self.reproduction_number(), "r_eff", len(self))
        answer = Answer(self.panel, r=r, counts=self.model.counts, drifts=self._drifts)
        plot = sheet_of(self.take(valid[:_SERIES_DISPLAYED]).plot) if valid.size else None
        return displayed(self._headline(), answer=answer, plot=plot, table=self._glance())

    @abc.abstractmethod
    def _glance(self) -> pd.DataFrame: ...

    def _headline(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in self.status.value_counts().items())
        return f"{type(self.model).__name__} on {len(self):,} series: {counts}"

    def _derived_shapes(self) -> dict[str, Any]:
        target, case = self._problem.target(), jax.tree.map(lambda array: array[0], self._problem.cases(np.arange(1)))
        with double_precision():
            return jax.eval_shape(target.derived, np.zeros(len(target.free)), case)

    def _require_derived(self, name: str) -> None:
        if name not in (offered := self.derived_names()):
            raise InputError(
                f"{type(self.model).__name__} has no {name!r}. It offers {', '.join(offered) or 'no such quantity'}."
            )

    @property
    def _drifts(self) -> bool:
        return ask(self.model, Derives).drifts

    @property
    def _is_joint(self) -> bool:
        """Whether its series depend on each other."""
        return isinstance(self.model, JointModel)

    def _drawn_together(self, series: int, horizon: int, draws: int) -> list[np.ndarray]:
        """Blocks of this many series, whose forecasts fit in memory. Joint ones cannot be parted."""
        return [np.arange(series)] if self._is_joint else blocks_of_series(series, horizon, draws)

    def _rows(self, positions: Any) -> np.ndarray:
        return np.atleast_1d(np.arange(len(self))[positions])

    def _column(self, name: str, values: np.ndarray) -> pd.Series:
        return pd.Series(values, self.panel.names, name=name)

    def _over_time(self, **columns: np.ndarray) -> pd.DataFrame:
        return tidy({"series": self.panel.names, "time": self.panel.times}, **columns)
