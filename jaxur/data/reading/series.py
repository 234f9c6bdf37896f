"""Which columns of a table name its series and which hold its counts."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.labels import find_series
from jaxur.data.reading import vocabulary
from jaxur.data.reading.context import MAX_SERIES, Context, as_list
from jaxur.data.reading.grid import matches
from jaxur.data.reading.table import Kind, Table
from jaxur.data.wording import listing, plural, quoted
from jaxur.errors import InputError, Message, option

UNNAMED = "(blank)"


def split_series_argument(table: Table, series: Any, only: Any, *, wide: bool = False) -> tuple[list[int], list[Any]]:
    """`series` names key columns, or else series to keep. In a `wide` table a column of numbers is a series."""
    columns, kept = [], as_list(only)
    for name in as_list(series):
        parts = [name] if table.find(name) is not None else str(name).split(",")
        found = [table.find(part) for part in parts]
        for part, column in zip(parts, found, strict=True) if None not in found else [(name, None)]:
            if column is None or (wide and table.kinds[column] != Kind.TEXT and not _labels_counts(table, column)):
                kept.append(part)
            else:
                columns.append(column)
    return columns, kept


def says(table: Table, column: int, words: frozenset[str]) -> bool:
    return bool(vocabulary.words(table.names[column]) & words)


def is_count_name(table: Table, column: int) -> bool:
    return says(table, column, vocabulary.COUNT) and not says(table, column, vocabulary.IDENTIFIER | vocabulary.PLACE)


def is_code(table: Table, column: int) -> bool:
    """Whether a column of numbers names places or groups."""
    if says(table, column, vocabulary.COUNT):
        return False
    return says(table, column, vocabulary.PLACE) or bool(
        matches(table.grid.texts.take(table.sample[column]), r"^0\d+$").any()
    )


def is_row_number(table: Table, column: int) -> bool:
    """Whether a column only numbers the rows, as pandas and R write one."""
    if table.names[column] and not says(table, column, vocabulary.IDENTIFIER) and table.names[column] not in "#X":
        return False
    texts, inverse = table.distinct(column)
    if len(texts) != len(table) or not matches(texts, r"^\d{1,15}$").all():
        return False
    numbers = texts.cast("int64").to_numpy()[inverse]
    return not table.names[column] or bool((np.diff(numbers) == 1).all()) or np.ptp(numbers) + 1 == len(table) > 20


def combine(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """One code for each distinct pair, from 0."""
    return pd.factorize(first.astype(np.int64) * (int(second.max()) + 1) + second)[0]


def key_columns(table: Table, free: Sequence[int], times: np.ndarray, counts: Sequence[int] = ()) -> list[int]:
    """The fewest of the `free` columns that tell apart the rows with the same code in `times`."""
    labels, numbers = [], []
    for column in free:
        if column in counts or is_count_name(table, column) or says(table, column, vocabulary.POPULATION):
            continue
        if table.kinds[column] == Kind.TEXT or (table.kinds[column] == Kind.EMPTY and table.sample[column].any()):
            labels += [column] if (table.sample[column] > 0).mean() > 0.8 else []
        elif table.kinds[column] == Kind.NUMBER:
            numbers.append(column)
    keys = times
    chosen: list[Any] = []
    has_other_numbers = bool(counts) or len(free) > len(labels) + 1
    mostly_repeated = times.max() + 1 <= 0.75 * len(table)
    candidates = labels + (numbers[:20] if mostly_repeated else [])
    while candidates and keys.max() + 1 < len(table):
        best, best_keys = None, keys
        for column in candidates:
            texts, codes = table.distinct(column)
            if len(texts) > 0.9 * len(table) and times.max() > 0:
                continue
            joined = combine(keys, codes)
            # A column of counts also tells rows apart, but only a column of names fills the grid of its values.
            fills_grid = len(texts) * (keys.max() + 1) <= 1.2 * len(table) <= 1.25 * (joined.max() + 1)
            is_key = column in labels or is_code(table, column) or (fills_grid and has_other_numbers)
            if is_key and joined.max() > best_keys.max():
                best, best_keys = column, joined
            if best_keys.max() + 1 == len(table):
                break
        if best is None:
            break
        candidates.remove(best)
        chosen, keys = [*chosen, best], best_keys
    if not chosen:
        named = [column for column in labels if says(table, column, vocabulary.PLACE)]
        return named[:1] or [column for column in labels if len(table.distinct(column)[0]) == 1][:1]
    return sorted(chosen)


def measure_columns(table: Table, free: Sequence[int]) -> list[int]:
    """The `free` columns of a long table that could hold its counts."""
    other = vocabulary.IDENTIFIER | vocabulary.ATTRIBUTE | vocabulary.POPULATION
    return [
        column
        for column in free
        if (is_count_name(table, column) and _has_numbers_or_count_name(table, column))
        or (
            table.kinds[column] == Kind.NUMBER
            and table.names[column]
            and not says(table, column, other)
            and not is_code(table, column)
        )
    ]


def one_count_column(table: Table, candidates: list[int]) -> int:
    named = [column for column in candidates if is_count_name(table, column)]
    if len(named) == 1 or len(candidates) == 1:
        return (named or candidates)[0]
    raise table.context.error(
        f"the columns {listing(table.names[column] for column in candidates)} could each hold the "
        "counts. Choose one with ",
        option("count"),
        ", or set ",
        option("line_list", True),
        " if each row is one case.",
    )


def read_names(table: Table, columns: Sequence[int], *, sort: bool = True) -> tuple[list[str], np.ndarray]:
    """The names of the series, and each row's position among them."""
    names, codes = _names_in(table, columns[0])
    for column in columns[1:]:
        more, more_codes = _names_in(table, column)
        codes, pairs = pd.factorize(codes.astype(np.int64) * len(more) + more_codes)
        names = [f"{names[pair // len(more)]} / {more[pair % len(more)]}" for pair in pairs]
    if sort:
        order = np.array(sorted(range(len(names)), key=lambda position: _natural(names[position])), int)
    else:
        order = pd.unique(codes)
    return [names[position] for position in order], np.argsort(order).astype(np.int32)[codes]


def without_total_series(table: Table, columns: Sequence[int], wanted: Sequence[Any]) -> np.ndarray:
    """The rows that stay once those labelled "Total" among other labels are gone, unless the user asked for one."""
    kept = np.ones(len(table), bool)
    if any(vocabulary.is_total(part) for name in wanted for part in str(name).split(" / ")):
        return kept
    for column in columns:
        texts, inverse = table.distinct(column)
        is_total = matches(texts, vocabulary.TOTAL)
        if is_total.any() and not is_total.all() and (kept & ~is_total[inverse]).any():
            kept &= ~is_total[inverse]
            rows, labels = plural(is_total[inverse].sum(), "total row"), listing(texts.filter(is_total).to_pylist(), 3)
            table.context.note(f"Left out {rows}, with {labels} in {quoted(table.names[column])}.")
    return kept


def select(names: Sequence[str], wanted: Sequence[Any], table: Table) -> list[int]:
    """The positions of the `wanted` series, or of all if none is."""
    index = pd.Index(names)
    parts = [
        part for name in wanted for part in ([name] if name in index or "," not in str(name) else str(name).split(","))
    ]
    try:
        return list(dict.fromkeys(find_series(index, parts))) or list(range(len(names)))
    except InputError as error:
        columns = "" if set(names) <= set(table.names) else f" The columns are {listing(table.names, 12)}."
        raise table.context.passed_on(error, columns) from None


def sum_of_the_others(values: np.ndarray) -> int | None:
    """The series of `values` (series, time) that is the total of the others, to within what they leave unassigned."""
    totals = np.nansum(values, axis=1)
    largest = int(np.argmax(totals))
    if np.count_nonzero(totals) < 3 or values.shape[1] < 3 or totals[largest] < 30:
        return None
    mismatch = np.nansum(np.abs(np.nansum(values, axis=0) - 2 * values[largest]))
    return largest if mismatch <= 0.01 * totals[largest] else None


def note_total_series(names: Sequence[str], values: np.ndarray, context: Context) -> None:
    if (total := sum_of_the_others(values)) is not None:
        context.note(f"{quoted(names[total])} is the sum of the other series. It is kept; do not add it to them.")


def _labels_counts(table: Table, column: int) -> bool:
    return is_code(table, column) and any(is_count_name(table, other) for other in range(len(table.names)))


def _has_numbers_or_count_name(table: Table, column: int) -> bool:
    said = vocabulary.words(table.names[column]) - vocabulary.COUNT_QUALIFIER
    is_plain = said <= vocabulary.COUNT - {"case", "value", "confirmed", "nombre"}
    return table.kinds[column] == Kind.NUMBER or is_plain


def _names_in(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    texts, inverse = table.distinct(column)
    remedy = Message(f"Is {quoted(table.names[column])} the right column for ", option("series"), "?")
    table.context.require_within(len(texts), MAX_SERIES, "series", remedy)
    spelt = [re.sub(r"^(\d+)\.0$|^(\d+\.\d+)e0$", r"\1\2", text) or UNNAMED for text in texts.to_pylist()]
    groups, distinct = pd.factorize(np.array([name.casefold().rstrip(".") for name in spelt], object))
    names = [""] * len(distinct)
    for position in np.argsort(np.bincount(inverse), kind="stable"):
        names[groups[position]] = spelt[position]
    if variants := len(set(spelt)) - len(names):
        table.context.note(
            f"Merged {plural(variants, 'name')} in {quoted(table.names[column])} that differ by case or a full stop."
        )
    return names, groups.astype(np.int32)[inverse]


def _natural(name: str) -> list[Any]:
    parts = re.split(r"([0-9]{1,18})", vocabulary.folded(name))
    return [[int(part) if position % 2 else part for position, part in enumerate(parts)], name]
