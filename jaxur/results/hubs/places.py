"""Which of a hub's locations, or age groups, each series is."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxur.data.wording import listing
from jaxur.errors import InputError, option
from jaxur.results.hubs.rules import Values

Codes = Mapping[Any, Any] | str | Path | None


def match_series(names: pd.Index, ids: Mapping[str, Values], given: Codes) -> tuple[str | None, dict[Any, Any]]:
    """The task id among `ids` that tells the series apart, and the value of each series that has one."""
    codes = _codes_from_file(Path(given), names, ids) if isinstance(given, str | Path) else dict(given or {})
    codes = {str(name): code for name, code in codes.items()}
    found = {column: _matches(names, codes, values) for column, values in ids.items()}
    column = max(found, key=lambda column: (len(found[column]), column == "location"), default=None)
    if column is not None and found[column]:
        if len(set(found[column].values())) < len(found[column]):
            raise InputError(f"More than one series has the same {column} of the hub. Give each its own.")
        return column, found[column]
    offered = ids["location"].allowed if "location" in ids else ()
    if len(names) == 1 and len(offered) <= 1 and not codes:
        return None, {names[0]: None}
    if not offered:
        raise InputError(f"The hub takes one series, but there are {len(names):,}. Pick one.")
    raise InputError(
        f"No series is one of the hub's locations. The series are {listing(names)}, and the hub has "
        f"{listing(offered)}. Give their codes with ",
        option("locations", flag="hub-location"),
        ".",
    )


def _matches(names: Iterable[Any], codes: Mapping[str, Any], values: Values) -> dict[Any, Any]:
    known = {_plain(value): value for value in values.allowed} | {str(value): value for value in values.allowed}
    wanted = {name: str(codes.get(str(name), name)) for name in names}
    return {
        name: known.get(code, known.get(_plain(code)))
        for name, code in wanted.items()
        if {code, _plain(code)} & known.keys()
    }


def _plain(code: Any) -> str:
    """Spreadsheets drop the zeros in front of a code."""
    text = str(code).strip().casefold()
    return str(int(text)) if text.isdecimal() else text


def _codes_from_file(path: Path, names: pd.Index, ids: Mapping[str, Values]) -> dict[str, str]:
    """From a table such as a hub's locations.csv: the column with most series names, and that with most codes."""
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a CSV table of names and codes: {error}") from None
    codes = {_plain(value) for values in ids.values() for value in values.allowed}
    with_names = table.isin(list(map(str, names))).sum().idxmax()
    with_codes = table.map(_plain).isin(codes).sum().idxmax()
    return dict(zip(table[with_names], table[with_codes], strict=True))
