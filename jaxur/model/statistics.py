"""What the host needs to know of series that stay on a device, to refuse them, start them and choose their grids."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class Summarised(NamedTuple):
    """A batch of `Series` whose `values` only stand in for the real ones, which have these `statistics`."""

    values: Any
    designs: dict[str, Any]
    known: dict[str, Any]
    statistics: dict[str, Any]


def statistic(function: Function) -> Function:
    """For a function of a batch, in NumPy or JAX, with a row a series. A `Summarised` batch has it under its name."""

    @functools.wraps(function)
    def looked_up(batch: Any, *settings: Any) -> Any:
        return batch.statistics[function.__name__] if isinstance(batch, Summarised) else function(batch, *settings)

    return cast(Function, looked_up)
