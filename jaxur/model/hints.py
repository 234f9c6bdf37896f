"""A family's advice to the search."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxur.model.arrays import Refusal, Series, SpecialCase
from jaxur.model.capability import Capability
from jaxur.status import Status


class SearchHints(Capability):
    """How to search: from which starts, in what precision and in chunks of what size."""

    @property
    def sure_starts(self) -> int:
        """Of the starts that `start` offers, how many are always run. The rest are for what `doubts` picks out."""
        return 1

    @property
    def screened_starts(self) -> int | None:
        """If set, the starts are ranked by their likelihood, and only this many are ever run."""
        return None

    @property
    def rare_input(self) -> str | None:
        """An entry of `Series.known` that is 0 for most series. Those run apart, on quicker programs without it."""
        return None

    @property
    def scores_in_float32(self) -> bool:
        """Whether the first, rough phase may run in float32. Newton's method always finishes in float64."""
        return False

    @property
    def starts_in_jax(self) -> bool:
        """Whether `start` also takes JAX's arrays, and nothing else on the host looks past the counts being all 0.

        Simulated series can then be fitted without leaving a device.
        """
        return False

    @property
    def _statistics(self) -> list[tuple[Any, ...]]:
        """The other way to that end: each `statistic`, with its settings, through which alone the host sees values."""
        return []

    def refusals(self, batch: Series) -> list[Refusal]:
        return [
            Refusal(
                ~((batch.values > 0) | (batch.values < 0)).any(axis=1), Status.ALL_ZERO, "Every observed value is 0."
            )
        ]

    def impossible(self, fixed: dict[str, np.ndarray]) -> list[Refusal]:
        """The series for which the `fixed` values, though each is in its range, leave no likelihood."""
        return []

    def special_case(self, batch: Series) -> SpecialCase | None:
        return None

    def doubts(self, on_edge: dict[str, np.ndarray]) -> np.ndarray:
        """Which successful fits to restart, given the parameters that ended on a bound or undetermined."""
        return np.any(list(on_edge.values()), axis=0)

    def search_block(self, search: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        """The outcome of `search(problem, start, method, advance)` for one block. A family may search otherwise."""
        return search(*arguments, **named)

    def chunk_size(self, series: int) -> int:
        """How many of this many series a CPU core should take at once."""
        return 8

    def task_size(self) -> int:
        """The fewest series that are worth a task on a cluster, or a part of a checkpoint."""
        return 128
