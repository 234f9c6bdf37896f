"""A result's `plot` gives a matplotlib figure. A report takes the sheet behind it, and spares loading matplotlib."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ParamSpec

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxur.presentation.sheets.sheet import Sheet

Arguments = ParamSpec("Arguments")


def plotted(method: Callable[Arguments, "Sheet"]) -> Callable[Arguments, "Figure"]:
    """For a method that describes a plot."""

    @functools.wraps(method)
    def plot(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        from jaxur.plotting.drawing import figure_of
        from jaxur.presentation.sheets.sheet import Sheet

        sheet = method(*arguments, **options)
        return figure_of(sheet) if isinstance(sheet, Sheet) else sheet

    vars(plot).update(sheet=method, __signature__=inspect.signature(method).replace(return_annotation="Figure"))
    return plot


def sheet_of(plot: Callable[..., "Figure"]) -> Callable[..., "Sheet"]:
    """From an object's `plotted` method. A user's own method, which draws for itself, is left as it is."""
    method: Any = plot
    return functools.partial(method.sheet, method.__self__) if hasattr(method, "sheet") else method
