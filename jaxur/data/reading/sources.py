"""Paths, streams, archives, workbooks and DataFrames, each to a grid of cells. The content decides, not the name."""

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from jaxur.data.frames import as_pandas
from jaxur.data.reading.context import MAX_BYTES, MAX_FILE_CELLS, Context
from jaxur.data.reading.delimited import MAX_LINE, grid_of_text
from jaxur.data.reading.epochs import epoch_of
from jaxur.data.reading.error_cells import error_cells
from jaxur.data.reading.grid import Grid, grid_of_frame, grid_of_rows
from jaxur.data.reading.sheet_sizes import checked_workbook
from jaxur.data.wording import listing, quoted, suggestion
from jaxur.errors import InputError, option

_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh[1-9]1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_PARQUET, _ZIP, _XLS = b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BLOCK = 2**20
# A packed file may give so many bytes, or cells of Parquet, and `_PACKING` more for each byte of its own.
_FREE_BYTES, _FREE_CELLS, _PACKING = 2**26, 2**24, 100
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_AS_CSV = "Save the table as CSV."
_TOO_BIG = "Split the file, or keep only the columns that you need."


def open_grid(source: Any, context: Context) -> Grid:
    source = as_pandas(source)
    if isinstance(source, pd.Series):
        source = source.to_frame("count" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return grid_of_frame(source)
    content = _unpacked(_content(source, context), context)
    if content.startswith(_PARQUET):
        return _parquet(content, context)
    if content.startswith((_ZIP, _XLS)):
        return _workbook(content, context)
    return grid_of_text(content, context)


def _content(source: Any, context: Context) -> bytes:
    if isinstance(source, str | os.PathLike) and os.fspath(source) == "-":
        context.source = "standard input"
        return _drain(getattr(sys.stdin, "buffer", sys.stdin), context)
    if hasattr(source, "read"):
        context.source = Path(str(getattr(source, "name", "the stream"))).name
        return _drain(source, context)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A file name, an open file or a DataFrame is needed, not {type(source).__name__}.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path.expanduser raises on a name such as ~$book.xlsx)
    context.source = path.name
    try:
        context.require_within(path.stat().st_size, MAX_BYTES, "bytes", _TOO_BIG)
        with path.open("rb") as stream:
            return _drain(stream, context)
    except OSError as error:
        raise InputError(f"{source} cannot be read: {(error.strerror or str(error)).lower()}.") from None


def _drain(stream: Any, context: Context, packed: int | None = None) -> bytes:
    """Stops as soon as a limit is passed. `packed` is the size of the file that the stream unpacks."""
    content, line, is_text = io.BytesIO(), 0, False
    while block := stream.read(_BLOCK):
        if isinstance(block, str):
            block, context.encoding = block.encode(errors="replace"), "utf-8"
        if not content.tell():
            is_text = not block.startswith((_PARQUET, _ZIP, _XLS)) and not _opener(block)
        content.write(block)
        end = max(block.rfind(b"\n"), block.rfind(b"\r"))
        line = line + len(block) if end < 0 else len(block) - end - 1
        context.require_within(line * is_text, MAX_LINE, "bytes or more in one line", "Give each row a line.")
        _require_size(content.tell(), packed, context)
    return content.getvalue()


def _require_size(size: int, packed: int | None, context: Context, remedy: str = "Unpack it yourself.") -> None:
    context.require_within(size, MAX_BYTES, "bytes or more", _TOO_BIG)
    if packed is not None:
        what = f"bytes or more from {packed:,} packed ones"
        context.require_within(size, _FREE_BYTES + _PACKING * packed, what, remedy)


def _opener(content: bytes) -> Any:
    return next((opener for magic, opener in _COMPRESSED.items() if re.match(magic, content)), None)


def _zip(content: bytes) -> zipfile.ZipFile:
    return zipfile.ZipFile(io.BytesIO(content))


def _unpacked(content: bytes, context: Context) -> bytes:
    packed = len(content)
    try:
        if opener := _opener(content):
            content = _drain(opener(io.BytesIO(content)), context, packed)
        elif content.startswith(_ZIP) and not _WORKBOOK_PARTS & set((archive := _zip(content)).namelist()):
            files = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
            if len(files) != 1:
                raise context.error(f"the archive holds {listing(files) or 'nothing'}. Unpack it and name one file.")
            _require_size(archive.getinfo(files[0]).file_size, packed, context)
            content = _drain(archive.open(files[0]), context, packed)
        if content.startswith(_ZIP):
            book = _zip(content)
            _require_size(sum(part.file_size for part in book.infolist()), packed, context, _AS_CSV)
            return checked_workbook(book, context)
        return content
    except InputError:
        raise
    except _DAMAGED as error:
        raise context.error(f"the file is damaged or cut short ({error}). Save or download it again.") from None


def _parquet(content: bytes, context: Context) -> Grid:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        cells, what = about.num_rows * about.num_columns, f"cells from {len(content):,} bytes"
        context.require_within(cells, MAX_FILE_CELLS, "cells", _TOO_BIG)
        context.require_within(cells, _FREE_CELLS + _PACKING * len(content), what, _AS_CSV)
        size = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        context.require_within(size, _FREE_BYTES + _PACKING * len(content), "bytes when unpacked", _AS_CSV)
        frame = file.read().to_pandas(date_as_object=False)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise context.error(f"the Parquet file is damaged or cut short ({error}). Save it again.") from None
    return grid_of_frame(frame)


def _workbook(content: bytes, context: Context) -> Grid:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if context.sheet is not None:
            names = [_sheet_named(book.sheet_names, context)]
        sheets = {
            name: book.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False)
            for name in names
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the Rust reader is no Exception
        raise context.error(f"the workbook is damaged or has a password ({error}). Save it again.") from None
    context.epoch = epoch_of(content)
    tables = [name for name, rows in sheets.items() if _holds_a_table(rows)] or list(sheets)[:1]
    if len(tables) != 1:
        raise context.error(f"the sheets {listing(tables)} each hold a table. Choose one with ", option("sheet"), ".")
    if len(book.sheet_names) > 1:
        context.note(f"Read the sheet {quoted(tables[0])}.")
    return grid_of_rows(_with_error_cells(sheets[tables[0]], content, tables[0], context))


def _with_error_cells(rows: list[list[Any]], content: bytes, sheet: str, context: Context) -> list[list[Any]]:
    if not any("" in row for row in rows):
        return rows
    try:
        found = list(error_cells(content, sheet))
    except Exception as error:  # the counts are already read, and a second reader may be stricter than the first
        context.warn(f"Error values such as #DIV/0! could not be told from empty cells ({error}), so both are missing.")
        return rows
    for row, column, text in found:
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    return rows


def _sheet_named(names: list[str], context: Context) -> str:
    wanted = str(context.sheet).strip().casefold()
    for name in names:
        if name.strip().casefold() == wanted:
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise context.error(f"there is no sheet {quoted(context.sheet)}. {suggestion(context.sheet, names)}")


def _holds_a_table(rows: list[list[Any]]) -> bool:
    return sum(any(re.match(r"\d", str(cell)) for cell in row) for row in rows[:200]) >= 3
