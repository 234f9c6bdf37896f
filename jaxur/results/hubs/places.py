"""Which of a hub's locations or age groups each series is, and how many people live there."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.reading.lookups import read_places
from jaxur.data.wording import listing
from jaxur.errors import InputError, option
from jaxur.results.hubs.rules import Rules, Values

Codes = Mapping[Any, Any] | str | Path | None
Population = Mapping[Any, float] | float | str | Path | None
_JOINT = " / "


def labels_of(name: Any) -> list[str]:
    """A series that a file names by several columns has a label from each."""
    return str(name).split(_JOINT)


def hub_tables(rules: Rules) -> list[pd.DataFrame]:
    """The hub's own tables of locations, where its folder is at hand."""
    tables = []
    for path in rules.files("locations*.csv"):
        with contextlib.suppress(InputError):
            tables.append(read_places(path))
    return tables


def match_series(
    names: Sequence[Any], ids: Mapping[str, Values], given: Codes, known: Mapping[str, str], tables: list[pd.DataFrame]
) -> pd.DataFrame:
    """A row for each series that the hub has, and a column for each task id among `ids` that tells them apart.

    A series stands for its `given` code. Failing that, it goes by its name, its `known` code, or the `tables`.
    """
    if isinstance(given, str | Path):
        given = _codes_in(read_places(Path(given)), names, ids)
    chosen = {str(name): str(code) for name, code in dict(given or {}).items()}
    aliases = [known, *(_codes_in(table, names, ids) for table in tables)]
    whole = {str(value) for values in ids.values() for value in values.allowed} | chosen.keys()
    labels = {name: [str(name)] if str(name) in whole else labels_of(name) for name in names}
    columns: dict[str, dict[Any, Any]] = {}
    while found := {
        column: matches
        for column, values in ids.items()
        if column not in columns and (matches := _matches(labels, values, chosen, aliases))
    }:
        column = max(found, key=lambda column: (len(found[column]), column == "location"))
        columns[column] = {name: value for name, (_, value) in found[column].items()}
        labels = {name: [x for x in labels[name] if x != used] for name, (used, _) in found[column].items()}
    if columns:
        places = pd.DataFrame({column: [values[name] for name in labels] for column, values in columns.items()})
        if places.duplicated().any():
            raise InputError(f"More than one series has the same {next(iter(columns))} of the hub. Give each its own.")
        return places.set_axis(list(labels))
    offered = ids["location"].allowed if "location" in ids else ()
    if len(names) == 1 and len(offered) <= 1 and not chosen:
        return pd.DataFrame(index=list(names))
    if not offered:
        raise InputError(f"The hub takes one series, but there are {len(names):,}. Pick one.")
    raise InputError(
        f"No series is one of the hub's locations. The series are {listing(names)}, and the hub has "
        f"{listing(offered)}. Give their codes with ",
        option("locations", flag="hub-location"),
        ".",
    )


def _matches(
    labels: Mapping[Any, list[str]], values: Values, chosen: Mapping[str, str], aliases: Sequence[Mapping[str, str]]
) -> dict[Any, tuple[str, Any]]:
    """For each series, the label that stands for one of the `values`, and that value."""
    known = {_plain(value): value for value in values.allowed} | {str(value): value for value in values.allowed}

    def spellings(label: str) -> list[str]:
        codes = [chosen[label]] if label in chosen else [label, *(table[label] for table in aliases if label in table)]
        return [spelling for code in codes for spelling in (code, _plain(code))]

    found = {
        name: next(((label, known[code]) for label in own for code in spellings(label) if code in known), None)
        for name, own in labels.items()
    }
    return {name: match for name, match in found.items() if match}


def populations(places: pd.DataFrame, given: Population, tables: list[pd.DataFrame]) -> np.ndarray:
    """Of each series of `places`, or NaN: as `given`, or else from the first of the `tables` that has it."""
    keys = [[name, *labels_of(name), *codes] for name, *codes in places.itertuples()]
    sources: list[Mapping[Any, Any]] = [_sizes_in(table, keys) for table in tables]
    if isinstance(given, str | Path):
        sources.insert(0, _sizes_in(read_places(Path(given)), keys))
        if not sources[0]:
            raise InputError(f"{given} has no column named population.")
    elif given is not None:
        sources.insert(0, dict(given.items()) if hasattr(given, "items") else dict.fromkeys(places.index, given))
        if not all(0 < size < np.inf for size in _numbers(sources[0].values())):
            raise InputError(option("population", flag="hub-population"), " must hold numbers above 0.")
    sources = [{_plain(key): size for key, size in source.items()} for source in sources]
    sizes = _numbers(
        next((source[_plain(key)] for source in sources for key in own if _plain(key) in source), None) for own in keys
    )
    return np.where((sizes > 0) & (sizes < np.inf), sizes, np.nan)


def _numbers(values: Iterable[Any]) -> np.ndarray:
    return pd.to_numeric(pd.Series(list(values), dtype=object), errors="coerce").to_numpy(float)


def _plain(code: Any) -> str:
    """Spreadsheets drop the zeros in front of a code."""
    text = str(code).strip().casefold()
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def _fullest(table: pd.DataFrame, keys: Iterable[Any]) -> pd.Series:
    """The column that has most of the `keys`."""
    wanted = set(map(_plain, keys))
    return table[max(table, key=lambda column: len(wanted.intersection(map(_plain, table[column].unique()))))]


def _codes_in(table: pd.DataFrame, names: Iterable[Any], ids: Mapping[str, Values]) -> dict[str, str]:
    labels = _fullest(table, (label for name in names for label in (name, *labels_of(name))))
    return dict(zip(labels, _fullest(table, (code for values in ids.values() for code in values.allowed)), strict=True))


def _sizes_in(table: pd.DataFrame, keys: list[list[Any]]) -> dict[str, str]:
    column = next((name for name in table if name.casefold() == "population"), None)
    if column is None:
        return {}
    return dict(zip(_fullest(table, (key for own in keys for key in own)), table[column], strict=True))
