"""How much memory a workbook would take. One stray cell in a far corner makes its reader allocate the whole rectangle,
and a long text is copied into every cell that refers to it."""

import io
import itertools
import re
import zipfile

import numpy as np

from jaxur.data.reading.context import MAX_FILE_CELLS, Context

_MAX_SHEET_CELLS = MAX_FILE_CELLS // 10
_MAX_TEXT = 2**29
_MAX_SHARED_TEXTS = 10_000_000
_XLSX_CELL = re.compile(rb"""<(?:\w+:)?c\s(?:[^<>]*?\s)?r=["']([A-Z]{1,7})(\d{1,15})["'][^<>/]*>""")
_XLSX_TEXT = re.compile(rb"<(?:\w+:)?si[\s/>]")
_XLSX_TEXT_CELL = re.compile(rb"""\st=["']s["'][^<>]*>(?:\s*<(?:\w+:)?v>(\d{1,9})<)?""")
_XLSX_TEXT_COUNT = re.compile(rb"""uniqueCount=["'](\d{1,18})""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")
_ODS_SPACES = re.compile(rb"""text:c=["'](\d{1,18})""")
_AS_CSV = "Save the table as CSV."


def checked_workbook(book: zipfile.ZipFile, context: Context) -> bytes:
    """The workbook packed anew, so that its reader sees only what was checked, whatever sizes the file claims."""
    parts = {}
    for part in book.infolist():
        with book.open(part) as stream:
            parts[part.filename] = stream.read(part.file_size + 1)
    lengths = _shared_lengths(b"".join(xml for name, xml in parts.items() if "sharedstr" in name.lower()), context)
    texts, packed = 0, io.BytesIO()
    with zipfile.ZipFile(packed, "w") as copy:
        for name, xml in parts.items():
            rows, columns, text = _ods_reach(xml) if name.lower() == "content.xml" else _xlsx_reach(xml, lengths)
            remedy = f"Delete the stray cells, which reach column {_letters(columns)} and row {rows}."
            context.require_within(rows * columns, _MAX_SHEET_CELLS, "cells in a sheet", remedy)
            context.require_within(texts := texts + text, _MAX_TEXT, "bytes of text in its cells", _AS_CSV)
            copy.writestr(name, xml)
    return packed.getvalue()


def _shared_lengths(xml: bytes, context: Context) -> np.ndarray:
    claimed = max(map(int, _XLSX_TEXT_COUNT.findall(xml)), default=0)
    context.require_within(max(claimed, xml.count(b"si>") // 2), _MAX_SHARED_TEXTS, "distinct texts", _AS_CSV)
    return np.diff(np.fromiter((match.start() for match in _XLSX_TEXT.finditer(xml)), np.int64), append=len(xml))


def _xlsx_reach(xml: bytes, lengths: np.ndarray) -> tuple[int, int, int]:
    """The last row and column, and the length of the shared texts in all cells."""
    cells = _XLSX_CELL.findall(xml)
    letters = max({column for column, _ in cells}, key=lambda column: (len(column), column), default=b"")
    columns = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
    text = 0
    if lengths.max(initial=0) * xml.count(b"<") > _MAX_TEXT:
        longest = lengths.argmax()
        text = lengths.take([int(index or longest) for index in _XLSX_TEXT_CELL.findall(xml)], mode="clip").sum()
    return max(map(int, {row for _, row in cells}), default=0), columns, int(text)


def _ods_reach(xml: bytes) -> tuple[int, int, int]:
    """Of the largest sheet. Empty cells count only before a value, since a sheet is padded with them to its edges."""
    reaches, row, rows, column = [(0, 0)], 0, 1, 0
    text, copies, start = 0, 0, 0
    for match in itertools.chain(_ODS_TAG.finditer(xml), _ODS_TAG.finditer(b"<table:table>")):
        tag, attributes = match.groups()
        if copies:
            cell = xml[start : match.start() or None]
            text += copies * (len(cell) * (b"string" in cell) + sum(map(int, _ODS_SPACES.findall(cell))))
        repeats = int(found[1]) if (found := _ODS_REPEATS.search(attributes)) else 1
        copies, start = 0, match.start()
        if tag == b"table":
            reaches.append((0, 0))
            row = 0
        elif tag == b"table-row":
            row, rows, column = row + repeats, repeats, 0
        else:
            column += repeats
            if b"value" in attributes:
                reaches[-1], copies = (row, max(column, reaches[-1][1])), rows * repeats
    return *max(reaches, key=lambda reach: reach[0] * reach[1]), text


def _letters(column: int) -> str:
    return _letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""
