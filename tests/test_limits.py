"""Small files that would take all the memory are refused, with the limit named."""

import bz2
import gzip
import io
import json
import lzma
import random
import zipfile
import zlib

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import parquet

import jaxur
from jaxur import InputError
from jaxur.cli.study_file import read_plan
from jaxur.data.reading import delimited, json_text
from jaxur.engine.storage import archive

HEADING = '{"format": "jaxur", "version": 1, "written_by": "0", "content": %s}'


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def declaring(path, size):
    """The last member claims this size, which spares the test from packing it."""
    content = bytearray(path.read_bytes())
    place = content.rfind(b"PK\x01\x02") + 24
    content[place : place + 4] = size.to_bytes(4, "little")
    path.write_bytes(content)
    return path


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress, lambda content: bz2.compress(content, 1)])
def test_one_packed_line_of_gigabytes(pack):
    with pytest.raises(InputError, match="in one line, and the limit is 16,777,216"):
        jaxur.read_counts(io.BytesIO(pack(b"7" * 2**20) * 1500))


def test_a_table_that_is_packed_beyond_belief(tmp_path):
    with pytest.raises(InputError, match=r"packed ones, and the limit is .* Unpack it"):
        jaxur.read_counts(io.BytesIO(gzip.compress(b"0,0\n" * 2**18) * 200))
    for name in "counts.csv", "xl/workbook.xml":
        with pytest.raises(InputError, match=r"1,500,000,000 bytes or more from .* the limit is"):
            jaxur.read_counts(declaring(zipped(tmp_path / "a", {name: "a"}), 1_500_000_000))
    parquet.write_table(pa.table({"n": pa.nulls(40_000_000, pa.bool_())}), tmp_path / "a")
    with pytest.raises(InputError, match=r"40,000,000 cells from .* the limit is"):
        jaxur.read_counts(tmp_path / "a")


def test_millions_of_columns():
    with pytest.raises(InputError, match="5,000,001 columns, and the limit is"):
        jaxur.read_counts(io.BytesIO(b"0," * 5_000_000 + b"0\n"))


def test_endless_ragged_lines(monkeypatch):
    monkeypatch.setattr(delimited, "_MAX_RAGGED", 50)
    with pytest.raises(InputError, match="51 lines or more that do not have 2 cells, and the limit is 50"):
        jaxur.read_counts(io.StringIO("1,2\n" * 300 + "1\n" * 300))


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize(
    "members",
    [
        {"xl/workbook.xml": "", "xl/worksheets/s.xml": '<c t="n" r="XFD1000000"><v>1</v></c><c r="A1"><v>1</v></c>'},
        {
            "content.xml": '<table:table><table:table-row table:number-rows-repeated="1000000">'
            '<table:table-cell table:number-columns-repeated="16384" office:value="1"/>'
        },
    ],
)
def test_a_sheet_that_reaches_its_far_corner(tmp_path, members, packed):
    content = zipped(tmp_path / "book", members).read_bytes()
    with pytest.raises(InputError, match=r"the limit is 50,000,000\. .* column XFD and row 1000000"):
        jaxur.read_counts(io.BytesIO(gzip.compress(content) if packed else content))


TEXT_CELLS = '<c t="s"><v>0</v></c>' * 5000


@pytest.mark.parametrize(
    "members",
    [
        {"xl/sharedStrings.xml": f"<si><t>{'x' * 10**6}</t></si>", "xl/workbook.xml": "", "xl/any.xml": TEXT_CELLS},
        {"xl/sharedStrings.xml": '<sst uniqueCount="4000000000">', "xl/workbook.xml": ""},
        {"content.xml": '<table:table-cell office:value-type="string"><text:s text:c="4000000000"/>'},
        {
            "content.xml": '<table:table-row table:number-rows-repeated="1000000">'
            f'<table:table-cell office:value-type="string">{"x" * 10**4}'
        },
    ],
)
def test_a_text_that_fills_many_cells(tmp_path, members):
    with pytest.raises(InputError, match=r"(text in its cells|distinct texts), and the limit is .* as CSV"):
        jaxur.read_counts(zipped(tmp_path / "book", members))


def test_a_sheet_that_hides_behind_a_false_size_is_never_unpacked(tmp_path):
    book = openpyxl.Workbook()
    for row in (["date", "cases"], ["2024-01-01", 3], ["2024-01-02", 5]):
        book.active.append(row)
    book.save(tmp_path / "a")
    with zipfile.ZipFile(tmp_path / "a") as saved:
        members = {name: saved.read(name) for name in saved.namelist()}
    sheet = members.pop("xl/worksheets/sheet1.xml")
    hidden = sheet.replace(b"</sheetData>", b'<row r="900000"><c r="XFD900000"><v>1</v></c></row></sheetData>')
    shown = hidden[: sheet.index(b"</sheetData>")]
    path = declaring(zipped(tmp_path / "a", members | {"xl/worksheets/sheet1.xml": hidden}), len(shown))
    path.write_bytes(path.read_bytes().replace(*(zlib.crc32(x).to_bytes(4, "little") for x in (hidden, shown))))
    with pytest.raises(InputError, match="damaged"):
        jaxur.read_counts(path)


def test_a_saved_file_that_unpacks_to_too_much(tmp_path):
    members = {"padding": random.Random(0).randbytes(2_000_000), "manifest.json": HEADING % 1}
    assert jaxur.load(zipped(tmp_path / "a", members)) == 1
    with pytest.raises(InputError, match="manifest unpacks to 450,000,000 bytes, and the limit"):
        jaxur.load(declaring(tmp_path / "a", 450_000_000))
    with pytest.raises(InputError, match=r"it unpacks to 2,002,.* and the limit"):
        jaxur.load(declaring(zipped(tmp_path / "a", members | {"arrays/a.npy": ""}), 2_000_000_000))
    with pytest.raises(InputError, match=r"limit of [\d,]+ values"):
        jaxur.load(zipped(tmp_path / "a", {"manifest.json": HEADING % f"[{'[],' * 6_000_000}1]"}))


def test_an_array_whose_header_lies(tmp_path):
    np.lib.format.write_array_header_1_0(
        npy := io.BytesIO(), {"descr": "<f8", "fortran_order": False, "shape": (2**50,)}
    )
    members = {"manifest.json": HEADING % '{"$": "array", "file": "a"}', "a": npy.getvalue() + bytes(8)}
    with pytest.raises(InputError, match="damaged"):
        jaxur.load(zipped(tmp_path / "a", members))


def test_whatever_is_saved_passes_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(archive, "MAX_VALUES", 10)
    monkeypatch.setattr(archive, "_WHOLE_LIMIT", (0, archive._WHOLE_LIMIT[1]))
    for item in [0] * 20_000, np.zeros(2**22):
        archive.write_archive(tmp_path / "a", item, ())
        np.testing.assert_array_equal(archive.read_archive(tmp_path / "a", ()), item)


def test_deep_nesting(tmp_path):
    (deep := tmp_path / "tasks.json").write_text(text := "[" * 100_000 + "]" * 100_000)
    (arrays := tmp_path / "arrays.toml").write_text(f"a = {text}")
    (keys := tmp_path / "keys.toml").write_text("a.'b'." * 100_000 + "c = 1")
    saved = zipped(tmp_path / "a.jaxur", {"manifest.json": HEADING % text})
    readers = jaxur.Hub, jaxur.read_neighbours, read_plan, read_plan, jaxur.load
    for read, path in zip(readers, (deep, deep, arrays, keys, saved), strict=True):
        with pytest.raises(InputError, match=f"{path.name}.* deeper than the limit of 100 levels"):
            read(path)


@pytest.mark.parametrize("seed", range(5))
def test_only_brackets_outside_text_count(seed, monkeypatch):
    monkeypatch.setattr(json_text, "_BLOCK", 7)
    rng, item = random.Random(seed), 1
    for _ in range(json_text.MAX_DEPTH):
        text = "".join(rng.choices('[]{}"\\,', k=6))
        item = rng.choice([[text, item], {text: item}])
    assert json_text.parse_json(json.dumps(item).encode()) == item
    with pytest.raises(json_text.PastLimit):
        json_text.parse_json(json.dumps([item]).encode())
