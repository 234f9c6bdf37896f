"""The cells of a workbook that hold an error such as #DIV/0!, which the workbook reader gives as empty."""

import io
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

Cell = tuple[int, int, str]
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_KIND = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"


def error_cells(content: bytes, sheet: str) -> Iterator[Cell]:
    """The row and column of each, from 0, and its text."""
    if not content.startswith(b"PK"):
        return _in_xls(content, sheet)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return _in_ods(archive.read("content.xml"), sheet)
    sheets = (archive.read(name) for name in archive.namelist() if name.startswith("xl/") and name.endswith(".xml"))
    return _in_xlsx(content, sheet) if any(b' t="e"' in xml or b" t='e'" in xml for xml in sheets) else iter(())


def _in_xlsx(content: bytes, sheet: str) -> Iterator[Cell]:
    import openpyxl

    cells = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)[sheet]
    cells.reset_dimensions()
    for row in cells.iter_rows():
        yield from ((cell.row - 1, cell.column - 1, cell.value or "#VALUE!") for cell in row if cell.data_type == "e")


def _in_xls(content: bytes, sheet: str) -> Iterator[Cell]:
    import xlrd

    cells = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO()).sheet_by_name(sheet)
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                yield row, column, xlrd.error_text_from_code.get(cells.cell_value(row, column), "#VALUE!")


def _in_ods(xml: bytes, sheet: str) -> Iterator[Cell]:
    if b'value-type="error"' not in xml:
        return
    tables = ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table")
    row = 0
    for cells in next(table for table in tables if table.get(f"{_ODS_TABLE}name") == sheet).iter(
        f"{_ODS_TABLE}table-row"
    ):
        rows, column = int(cells.get(f"{_ODS_TABLE}number-rows-repeated", 1)), 0
        for cell in cells:
            columns = int(cell.get(f"{_ODS_TABLE}number-columns-repeated", 1))
            if cell.get(_ODS_KIND) == "error":
                text = "".join(cell.itertext()).strip() or "#VALUE!"
                yield from ((row + i, column + j, text) for i in range(rows) for j in range(columns))
            column += columns
        row += rows
