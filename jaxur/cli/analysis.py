"""What a command has found, before it is printed or written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Findings:
    """What a family adds to a fit: plain sentences, columns with a value a series, tidy tables, and kinds of plot."""

    sentences: Sequence[str] = ()
    columns: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Callable[[], "pd.DataFrame"]] = field(default_factory=dict)
    plots: Sequence[str] = ()


@dataclass(frozen=True)
class Analysis:
    """`shown` is printed. `tables` (by file name) and `figures` (by caption) are computed only if they are asked for.

    `attention` has the columns series and reason. `failed` of the `total` series have no result.
    """

    title: str
    shown: "pd.DataFrame"
    findings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    tables: Mapping[str, Callable[[], "pd.DataFrame"]] = field(default_factory=dict)
    figures: Mapping[str, Callable[[], "Figure"]] = field(default_factory=dict)
    attention: "pd.DataFrame | None" = None
    failed: int = 0
    total: int = 1
