"""What a command has found, before it is printed or written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from jaxur.status import Status

if TYPE_CHECKING:
    import pandas as pd

    from jaxur.data import Panel, Triangle
    from jaxur.presentation.answer import Answer
    from jaxur.presentation.sheets.sheet import Sheet


@dataclass(frozen=True)
class Findings:
    """What a family adds to a fit: plain sentences, columns with a value a series, tidy tables, and kinds of plot.

    `flags` maps a reason for attention to a mask of the series that have it. `known` holds those fields of the
    `Answer` that the family knows better than the fit does. `figures`, by caption, show all series at once.
    """

    sentences: Sequence[str] = ()
    columns: Mapping[str, Any] = field(default_factory=dict)
    tables: Mapping[str, Callable[[], "pd.DataFrame"]] = field(default_factory=dict)
    plots: Sequence[str] = ()
    flags: Mapping[str, Any] = field(default_factory=dict)
    known: Mapping[str, Any] = field(default_factory=dict)
    figures: Mapping[str, Callable[[], "Sheet"]] = field(default_factory=dict)


@dataclass(frozen=True)
class Analysis:
    """`shown` is printed. `tables` (by file name) and `figures` (by caption) are computed only if they are asked for.

    `attention` has the columns series and reason, the gravest first. `failed` of the `total` series have no result,
    and `doubtful` ones have a result that fails a check.
    The tables named in `detailed`, by default the first, also go into the JSON and the report. `glossary` explains
    columns, and `parts` are further analyses that follow this one.

    `answer` makes the report's first screen. Its keywords are what this analysis and its parts hold in `known`.
    A command that answers another question gives the series that it is `about`, whose course then gets one line.
    `summaries` are small tables, by caption, that the report shows beside the findings.
    """

    title: str
    shown: "pd.DataFrame"
    findings: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    tables: Mapping[str, Callable[[], "pd.DataFrame"]] = field(default_factory=dict)
    figures: Mapping[str, Callable[[], "Sheet"]] = field(default_factory=dict)
    attention: "pd.DataFrame | None" = None
    failed: int = 0
    total: int = 1
    detailed: Sequence[str] | None = None
    glossary: Mapping[str, str] = field(default_factory=dict)
    parts: Sequence["Analysis"] = ()
    doubtful: int = 0
    answer: Callable[..., "Answer"] | None = None
    known: Mapping[str, Any] = field(default_factory=dict)
    about: "Panel | None" = None
    summaries: Mapping[str, "pd.DataFrame"] = field(default_factory=dict)

    @property
    def sections(self) -> tuple["Analysis", ...]:
        return self, *self.parts

    def answered(self) -> "Answer | None":
        known = {name: value for section in self.sections for name, value in section.known.items()}
        return self.answer(**known) if self.answer and self.failed < self.total else None

    def for_readers(self) -> "pd.DataFrame":
        """`shown`, in which a parameter that merely rests on a bound, as is common, does not set its series apart."""
        table = self.shown
        if "status" not in table or "series" not in table:
            return table
        noted = [] if self.attention is None else self.attention["series"]
        plain = (table["status"] == Status.BOUNDARY) & ~table["series"].isin(noted)
        return table.assign(status=table["status"].astype(object).mask(plain, Status.CONVERGED.value))

    def details(self) -> list[str]:
        return list(self.tables)[:1] if self.detailed is None else list(self.detailed)

    def concerns(self) -> dict[str, list[str]]:
        """The series that need attention, by reason."""
        grouped: dict[str, list[str]] = {}
        for section in self.sections:
            if section.attention is not None:
                for series, reason in zip(section.attention["series"], section.attention["reason"], strict=True):
                    grouped.setdefault(str(reason), []).append(str(series))
        return grouped


def source_name(panel: "Panel | Triangle") -> str:
    return PurePath(panel.source).name if panel.source else "the data"
