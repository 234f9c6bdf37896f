"""The table inside a grid of cells: its header and its rows, without titles, footnotes and empty margins."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from jaxur.data.reading import vocabulary
from jaxur.data.reading.code_header import holds_codes
from jaxur.data.reading.context import Context
from jaxur.data.reading.grid import Grid, cell_text, matches
from jaxur.data.reading.sources import open_grid
from jaxur.data.reading.spellings import spelling
from jaxur.data.wording import plural, quoted, suggestion
from jaxur.errors import InputError, Message, option

_NUMBER_LIKE = (
    r"^[-+−]?(?:\d+(?:[.,'’ ]\d{2,3})*[.,]\d{3}|\d+(?:[.,'’ ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?[*†‡]*$"
)
_PERCENTAGE = r"^\d+(?:[.,]\d+)? ?[%‰]$"
_HEADER_WITHIN = 200


class Kind(IntEnum):
    EMPTY = 0
    NUMBER = 1
    DATE = 2
    TEXT = 3


@dataclass(frozen=True)
class Table:
    """`codes` is (column, row). `rows` and `header` are positions in `grid`, which messages turn into lines."""

    names: list[str]
    codes: np.ndarray
    rows: np.ndarray
    header: int | None
    grid: Grid
    context: Context
    columns: Sequence[int] | None = None  # positions in `grid`, if some are left out

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def sample(self) -> np.ndarray:
        return _sample(self.codes)

    @cached_property
    def kinds(self) -> list[Kind]:
        """What most filled cells of each column are."""
        return [Kind(kind) for kind in _commonest(self.kinds_of(self.sample))]

    def kinds_of(self, codes: np.ndarray) -> np.ndarray:
        return _kinds(codes, self.grid.texts, self.context)

    def examples(self, column: int) -> list[str]:
        """The distinct filled cells in a sample of the column."""
        codes = np.unique(self.sample[column])
        return self.grid.texts.take(codes[self.kinds_of(codes) != Kind.EMPTY]).to_pylist()

    def distinct(self, columns: int | Sequence[int]) -> tuple[pa.Array, np.ndarray]:
        """The distinct texts of the columns, and each cell's position among them."""
        return _distinct(self.codes[columns if isinstance(columns, int) else list(columns)], self.grid.texts)

    def keep(self, rows: np.ndarray) -> "Table":
        if rows.all():
            return self
        kept = replace(self, codes=self.codes[:, rows], rows=self.rows[rows])
        vars(kept)["kinds"] = self.kinds
        return kept

    def with_columns(self, kept: list[int]) -> "Table":
        if len(kept) == len(self.names):
            return self
        in_grid = kept if self.columns is None else [self.columns[column] for column in kept]
        return replace(self, names=[self.names[column] for column in kept], codes=self.codes[kept], columns=in_grid)

    def text(self, column: int, row: int) -> str:
        return re.sub(r"^(-?\d+\.\d+)e0$", r"\1", self.grid.texts[self.codes[column, row]].as_py())

    def find(self, name: Any) -> int | None:
        wanted = " ".join(cell_text(name).split())
        for simplify in (str, vocabulary.folded, lambda text: re.sub(r"[ _.-]+", "", vocabulary.folded(text))):
            found = [column for column, known in enumerate(self.names) if simplify(known) == simplify(wanted)]
            if len(found) > 1:
                raise self.context.error(f"more than one column is named {quoted(name)}. Rename one of them.")
            if found:
                return found[0]
        return None

    def column(self, name: Any, argument: str) -> int:
        if (column := self.find(name)) is None:
            hint = suggestion(name, self.names)
            raise self.context.error(f"there is no column {quoted(name)} for ", option(argument), ". ", hint)
        return column

    def line(self, row: int) -> str:
        return f"{self.grid.row_word} {self.grid.line(int(self.rows[row]))}"

    def place(self, column: int, row: int) -> str:
        place = f"{self.line(row)}, column {quoted(self.names[column] or column + 1)}"
        if not self.grid.is_sheet:
            return place
        in_sheet = column if self.columns is None else self.columns[column]
        return f"{place} (cell {_letters(in_sheet)}{self.rows[row] + 1})"

    def error(self, message: str, column: int, row: int) -> InputError:
        return self.context.error(message, place=self.place(column, row))


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def open_table(source: Any, context: Context) -> Table:
    grid = open_grid(source, context)
    filled = np.flatnonzero(grid.codes.any(axis=0))
    if not len(filled):
        raise context.error("there are no rows.")
    if grid.names is not None:
        return Table(grid.names, grid.codes, np.arange(grid.codes.shape[1]), None, grid, context)
    header = _find_header(grid, filled, context)
    rows = filled if header is None else filled[filled > header]
    rows = _without_remarks(grid, rows, header, context)
    if not len(rows):
        raise context.error(
            "there are no rows of data below the header. If it has none, set ", option("header_line", 0), "."
        )
    if (grid.codes[:, rows[:_HEADER_WITHIN]].any(axis=1)).sum() == 1 and len(grid.codes) == 1:
        rows = _with_empty_lines(rows, filled)
    codes = grid.codes[:, rows[0] : rows[-1] + 1] if rows[-1] - rows[0] < len(rows) else grid.codes[:, rows]
    if header is None:
        used = np.flatnonzero(codes.any(axis=1))
        context.note("There is no header, so the columns are named 'column 1' and so on.")
        return Table([f"column {column + 1}" for column in used], codes[used], rows, None, grid, context, list(used))
    names = grid.texts.take(grid.codes[:, header]).to_pylist()
    return _without_unnamed_columns(Table(names, codes, rows, header, grid, context))


def _with_empty_lines(rows: np.ndarray, filled: np.ndarray) -> np.ndarray:
    """In a file of one column an empty line is an empty cell, unless every other line is one."""
    if len(filled) > 2 and (np.diff(filled) > 1).all():
        return rows
    return np.setdiff1d(np.arange(rows[0], rows[-1] + 1), np.setdiff1d(filled, rows))


def _sample(codes: np.ndarray) -> np.ndarray:
    """Rows from all over, at an uneven step so as not to follow a pattern of the file."""
    if codes.shape[1] <= 300:
        return codes
    return codes[:, np.sort(np.random.default_rng(0).integers(codes.shape[1], size=300))]


def _distinct(codes: np.ndarray, texts: pa.Array) -> tuple[pa.Array, np.ndarray]:
    if codes.size < len(texts) // 16:
        used, inverse = np.unique(codes, return_inverse=True)
        return texts.take(used), inverse.reshape(codes.shape)
    is_used = np.zeros(len(texts), bool)
    is_used[codes] = True
    return texts.filter(is_used), (np.cumsum(is_used, dtype=np.int32) - 1)[codes]


def _kinds(codes: np.ndarray, texts: pa.Array, context: Context) -> np.ndarray:
    texts, inverse = _distinct(codes, texts)
    kinds = np.full(len(texts), Kind.TEXT, np.int8)
    kinds[
        matches(texts, f"{_NUMBER_LIKE}|{vocabulary.ERROR_VALUE}|{_PERCENTAGE}")
        | (matches(texts, vocabulary.SUPPRESSED) & matches(texts, r"\d"))
    ] = Kind.NUMBER
    for position in np.flatnonzero((kinds == Kind.TEXT) & matches(texts, r"\d")):
        if spelling(texts[position].as_py()):
            kinds[position] = Kind.DATE
    kinds[is_missing(texts, context) | matches(texts, r"^\*+$")] = Kind.EMPTY
    return kinds[inverse]


def is_missing(texts: pa.Array, context: Context) -> np.ndarray:
    own = "".join(rf"|^\Q{text}\E$" for text in context.missing if r"\E" not in text)
    return matches(texts, vocabulary.MISSING + own)


def _commonest(kinds: np.ndarray) -> np.ndarray:
    tally = np.stack([(kinds == kind).sum(axis=1) for kind in Kind])
    tally[Kind.EMPTY] = 0
    return tally.argmax(axis=0)


def _find_header(grid: Grid, filled: np.ndarray, context: Context) -> int | None:
    """The fullest row above the first one that looks like the rest of the table."""
    if context.header_line is not None:
        if context.header_line == 0:
            return None
        for row in filled[: max(context.header_line, 0)]:
            if grid.line(row) == context.header_line:
                return int(row)
        raise context.error(option("header_line"), f" is {context.header_line}, but that line is empty or absent.")
    top = filled[:_HEADER_WITHIN]
    kinds, is_filled = _kinds(grid.codes[:, top], grid.texts, context), grid.codes[:, top] > 0
    has_datum = ((kinds == Kind.NUMBER) | (kinds == Kind.DATE)).any(axis=0)
    is_wide = has_datum & (is_filled.sum(axis=0) > 1)
    body = np.flatnonzero(is_wide if is_wide.sum() * 4 > has_datum.sum() else has_datum)
    if not len(body):
        return int(top[np.argmax(is_filled.sum(axis=0))])
    body = body[len(body) // 3 :]
    usual = _commonest(kinds[:, body])[:, None]
    in_use = is_filled[:, body].any(axis=1)
    holds_data = (usual == Kind.NUMBER) | (usual == Kind.DATE)
    agrees = (holds_data & (kinds == usual)).sum(axis=0)
    differs = (holds_data & is_filled & (kinds != usual) & (kinds != Kind.EMPTY)).sum(axis=0)
    dated = ((usual == Kind.DATE) & (kinds == Kind.DATE)).any(axis=0)
    fullness = is_filled[in_use].sum(axis=0)
    usual_fullness = np.median(is_filled[:, body].sum(axis=0))
    is_full = fullness >= max(min(2, int(in_use.sum())), float(usual_fullness) / 2)
    is_data = is_full & (agrees > 0) & ((differs == 0) | (dated & (agrees >= differs) & (fullness >= usual_fullness)))
    first = int(np.argmax(is_data)) if is_data.any() else int(body[-1])
    above = np.flatnonzero(is_full[:first] | ((fullness[:first] == in_use.sum() - 1) & (differs[:first] > 0)))
    above = above[fullness[above] >= fullness[first] - 1] if (fullness[above] >= fullness[first] - 1).any() else above
    if len(above):
        best = max(above, key=lambda row: (fullness[row], differs[row], row))
        return int(top[best])
    has_label = (kinds[:, first] == Kind.TEXT).any() or (in_use & ~is_filled[:, first]).any()
    has_label |= grid.texts.take(grid.codes[:, top[first]]).to_pylist() == [str(n) for n in range(max(len(kinds), 3))]
    if has_label and not dated[first]:
        return int(top[first])
    return int(top[first]) if not dated[first] and holds_codes(grid, top[first:], np.asarray(in_use), context) else None


def _without_remarks(grid: Grid, rows: np.ndarray, header: int | None, context: Context) -> np.ndarray:
    """Drop a row of units, footnotes at the end, and comments and repeats of the header anywhere."""
    if not len(rows):
        return rows
    tail = rows[-_HEADER_WITHIN:]
    kinds = _kinds(grid.codes[:, tail], grid.texts, context)
    width = int((grid.codes[:, rows[0] if header is None else header] > 0).sum())
    footnotes = 0
    for position in reversed(range(len(tail))):
        filled = np.flatnonzero(grid.codes[:, tail[position]])
        text, row = grid.texts[grid.codes[filled[0], tail[position]]].as_py(), kinds[filled, position]
        is_prose = row[0] == Kind.TEXT and bool(re.search(r"[^\W\d]{2}|^\W+$", text))
        is_sentence = is_prose and (width > 1 or " " in text) and not np.isin(row, (Kind.NUMBER, Kind.DATE)).any()
        is_marked = bool(re.search(vocabulary.FOOTNOTE, text, re.IGNORECASE)) and is_prose
        is_cut_sentence = is_prose and len(filled) <= width / 2 and text.count(" ") >= 2
        if not ((is_sentence and (len(filled) < width or " " in text or width == 1)) or is_marked or is_cut_sentence):
            break
        if is_marked and len(filled) == width > 2 and (row == Kind.DATE).any():
            break
        footnotes += 1
    remark = np.arange(len(rows)) >= len(rows) - footnotes
    top_row = int(rows[0]) if header is None else header
    first_column = int(np.argmax(grid.codes[:, top_row] > 0))
    first_cells = grid.codes[first_column, rows]
    texts, inverse = _distinct(first_cells, grid.texts)
    comments = np.flatnonzero(matches(texts, r"^(?:#|//)(?: |$|[a-z]+ )")[inverse])
    remark[comments[(grid.codes[:, rows[comments]] > 0).sum(axis=0) < max(width, 2)]] = True
    if header is not None:
        under_header = _kinds(grid.codes[:, rows[:2]], grid.texts, context)
        has_datum = np.asarray(np.isin(under_header, (Kind.NUMBER, Kind.DATE)).any(axis=0))
        is_named_row = under_header[0, 0] == under_header[0, -1] == Kind.TEXT  # a series that has no counts
        remark[0] |= width > 1 and has_datum[-1] and not has_datum[0] and not is_named_row
        repeats = np.flatnonzero(first_cells == grid.codes[np.argmax(grid.codes[:, header] > 0), header])
        remark[repeats[(grid.codes[:, rows[repeats]] == grid.codes[:, [header]]).all(axis=0)]] = True
    if remark.any():
        first = rows[np.argmax(remark)]
        text = grid.texts[grid.codes[np.argmax(grid.codes[:, first] > 0), first]].as_py()
        context.note(
            f"Skipped {plural(remark.sum(), grid.row_word)} of text without data, "
            f"first {quoted(text)} at {grid.row_word} {grid.line(first)}."
        )
    return rows[~remark]


def _without_unnamed_columns(table: Table) -> Table:
    """Leading columns may lack a name. A number further right means that a row's cells have slipped."""
    first_named = next(column for column, name in enumerate(table.names) if name)
    kept = []
    for column, name in enumerate(table.names):
        rows = np.array([]) if name else np.flatnonzero(table.codes[column])
        if name or (len(rows) and column < first_named):
            kept.append(column)
        elif len(rows):
            is_datum = np.isin(table.kinds_of(table.codes[column, rows]), (Kind.NUMBER, Kind.DATE))
            if is_datum.any():
                row = rows[np.argmax(is_datum)]
                raise table.error(
                    Message(
                        f"{quoted(table.text(column, row))} stands in a column that has no name in the header. "
                        "Name the column, quote any cell that holds the delimiter, or set ",
                        option("header_line"),
                        ".",
                    ),
                    column,
                    row,
                )
            table.context.note(f"Left out column {column + 1}, which has text and no name.")
    return table.with_columns(kept)
