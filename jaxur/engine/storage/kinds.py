"""What each class is stored as. The names are the file format: a change needs a new version and a migration."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from jaxur.engine.storage.archive import Kind
from jaxur.model import Model

Class = TypeVar("Class", bound=type)

_announced: dict[Any, Kind] = {}
_model_bases: list[type] = [Model]


def announce(kind: Kind) -> None:
    _announced[kind.type] = kind


def stored(name: str, fields: str, added: str = "") -> Callable[[Class], Class]:
    """For a class whose constructor takes these attributes, in this order. Older files lack the `added` ones."""

    def decorate(cls: Class) -> Class:
        def build(**parts: Any) -> Any:
            later = {field: parts[field] for field in added.split() if field in parts}
            return cls(*(parts[field.lstrip("_")] for field in fields.split()), **later)

        announce(Kind.record(name, cls, f"{fields} {added}")._replace(build=build))
        return cls

    return decorate


def stored_model(cls: Class) -> Class:
    """Store this class and its subclasses as a `Model` is: by their name and their constructor's arguments."""
    _model_bases.append(cls)
    return cls


def kinds() -> list[Kind]:
    """Those of every class that has been imported, each before that of its base."""
    from jaxur.engine.storage.archive_models import model_kind
    from jaxur.engine.storage.archive_pandas import PANDAS_KINDS

    own = sorted(_announced.values(), key=lambda kind: -len(kind.type.__mro__))
    return [*own, *_data_kinds(), model_kind(tuple(_model_bases)), *PANDAS_KINDS]


@functools.cache
def _data_kinds() -> tuple[Kind, ...]:
    from jaxur.data import Calendar, Neighbours, Panel, Triangle
    from jaxur.data.history import History, Releases

    return (
        Kind.record("neighbours", Neighbours, "size target source weight labels square heading outlines origin"),
        _unchecked("calendar", Calendar, "start unit length skips_week_53", "real_from dated_by_end"),
        _unchecked("panel", Panel, "values names calendar covariates source notes", "unreported codes unscreened"),
        _unchecked(
            "triangle",
            Triangle,
            "counts names calendar seen pending source _signed _notes _last_report_day",
            "undated first_timed history codes",
        ),
        _unchecked(
            "history",
            History,
            "series row period day change saved first delay_rule keeps_late lists_zeros one_release",
            "releases",
        ),
        Kind.record("releases", Releases, "is_out lag lists_zeros are_daily"),
    )


def _unchecked(name: str, of: type, fields: str, added: str) -> Kind:
    """Without the constructor, which refuses what only a selection can hold, such as a series that is there twice.

    The `added` fields are left out while at their class's default, so that older files and checkpoints still match.
    """
    record = Kind.record(name, of, fields)

    def parts_of(item: Any) -> dict[str, Any]:
        later = {field: getattr(item, field) for field in added.split()}
        return record.parts(item) | {field: x for field, x in later.items() if x is not getattr(of, field)}

    def build(**parts: Any) -> Any:
        item: Any = object.__new__(of)
        vars(item).update({field: parts[field.lstrip("_")] for field in fields.split()})
        vars(item).update({field: parts[field] for field in added.split() if field in parts})
        return item

    return record._replace(parts=parts_of, build=build)
