"""Each form in which a file may be saved gives what the clean file gives, for both readers."""

import gzip
import io
import os
import random
import struct
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxur.data import read_counts, read_triangle
from jaxur.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.errors.JaxurWarning")

NAMES = ["01001", "NA", "Zürich"]
WEEKS = pd.date_range("2020-11-30", periods=9, freq="7D")
CELLS = np.random.default_rng(0).integers(0, 2500, (3, 9, 3)).astype(float)
CELLS[:, np.add.outer(np.arange(9), np.arange(3)) >= 9] = np.nan
REPORTS = [(WEEKS[t], WEEKS[t + d], NAMES[s], int(n)) for (s, t, d), n in np.ndenumerate(CELLS) if n == n]
COUNTS = [(WEEKS[t], NAMES[s], int(n)) for (s, t), n in np.ndenumerate(CELLS[:, :, 0])]


class Case:
    def __init__(self, reader, header, rows):
        self.reader, self.header, self.rows = reader, header, rows

    def frame(self):
        return pd.DataFrame(self.rows, columns=self.header)

    def text(self, delimiter=",", date="%Y-%m-%d", number=str):
        def spell(cell):
            if isinstance(cell, pd.Timestamp):
                return cell.strftime(date) if isinstance(date, str) else date(cell)
            return number(cell) if isinstance(cell, int) else cell

        return "".join(delimiter.join(map(spell, row)) + "\n" for row in [self.header, *self.rows])

    def read(self, content, **options):
        content = content.encode() if isinstance(content, str) else content
        return self.reader(io.BytesIO(content) if isinstance(content, bytes) else content, **options)

    def check(self, content, **options):
        data = self.read(content, **options)
        assert list(data.names) == NAMES
        assert list(data.times) == list(WEEKS)
        if self.reader is read_counts:
            np.testing.assert_array_equal(data.values, CELLS[:, :, 0])
        else:
            np.testing.assert_array_equal(data.counts, CELLS)


@pytest.fixture(params=["counts", "triangle"])
def case(request):
    if request.param == "counts":
        return Case(read_counts, ["date", "region", "cases"], COUNTS)
    return Case(read_triangle, ["onset", "reported", "region", "cases"], REPORTS)


def saved(write, **options):
    buffer = io.BytesIO()
    write(buffer, **options)
    return buffer.getvalue()


def ods(case, epoch=None):
    def cell(value):
        if isinstance(value, pd.Timestamp) and epoch:
            value = (value - pd.Timestamp(epoch)).days
        if isinstance(value, pd.Timestamp):
            return f'<table:table-cell office:value-type="date" office:date-value="{value.date()}"/>'
        if isinstance(value, int):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'

    rows = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in [case.header, *case.rows])
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="Cases">{rows}</table:table>'
        table = f'<table:null-date table:date-value="{epoch}"/>' * bool(epoch) + table
        book.writestr("content.xml", f"<office:document-content>{table}</office:document-content>")
    return buffer.getvalue()


def xls(case, epoch="1899-12-30"):
    """A bare BIFF8 workbook in a compound file of one FAT sector and one directory sector."""

    def record(kind, form, *values, tail=b""):
        body = struct.pack(form, *values) + tail
        return struct.pack("<HH", kind, len(body)) + body

    def entry(name, kind, child, start, size):
        name = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", name, len(name), kind, 1, -1, -1, child, start, size)

    sheet = record(0x809, "<HH12x", 0x600, 0x10)
    for r, row in enumerate([case.header, *case.rows]):
        for c, value in enumerate(row):
            if isinstance(value, str):
                sheet += record(0x204, "<HHHHB", r, c, 0, len(value), 1, tail=value.encode("utf-16-le"))
            else:
                number = value if isinstance(value, int) else (value - pd.Timestamp(epoch)).days
                sheet += record(0x203, "<HHHd", r, c, 0, number)
    start, end = record(0x809, "<HH12x", 0x600, 5) + record(0x22, "<H", epoch > "1904"), record(0xA, "")
    stream = (start + record(0x85, "<IHBB", 43, 0, 1, 0, tail=b"A") + end + sheet + end).ljust(512 * 24, b"\0")
    header = struct.pack(
        "<8s16xHHHHH10xIiIIiIiI", bytes.fromhex("d0cf11e0a1b11ae1"), 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0
    )
    fat = struct.pack("<26i", -3, -2, *range(3, 26), -2).ljust(512, b"\xff")
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(stream))
    return (header + bytes(4)).ljust(512, b"\xff") + fat + directory.ljust(512, b"\0") + stream


def shuffled(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *random.Random(0).sample(rows, len(rows))])


FORMS = {
    "frame": lambda c: c.frame(),
    "pandas index": lambda c: c.frame().to_csv(),
    "tab": lambda c: c.text("\t"),
    "xlsx": lambda c: saved(c.frame().to_excel, index=False, startrow=2, startcol=1),
    "xls": xls,
    "ods": ods,
    "xls from 1904": lambda c: xls(c, "1904-01-01"),
    "ods from 1904": lambda c: ods(c, "1904-01-01"),
    "parquet": lambda c: saved(c.frame().to_parquet),
    "gzip": lambda c: gzip.compress(c.text().encode()),
    **{name: lambda c, name=name: c.text().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    **{repr(end): lambda c, end=end: c.text().replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n")},
    "decimal commas": lambda c: c.text(";", number=lambda n: f"{n},0"),
    "thousands commas": lambda c: c.text(number=lambda n: f'"{n:,}"'),
    "thousands points": lambda c: c.text(";", number=lambda n: f"{n:,}".replace(",", ".")),
    "thousands spaces": lambda c: c.text(number=lambda n: f"{n:,}".replace(",", "\u202f")),
    "titles": lambda c: "Cases by region, weekly\nExported,2021-03-01\n\n" + c.text(),
    "footnotes": lambda c: c.text() + "\nSource: ministry, 2021\n* provisional\n",
    "total row": lambda c: c.text() + "Total" + "," * (len(c.header) - 1) + "99999\n",
    "units row": lambda c: c.text().replace("cases\n", "cases\n" + "," * (len(c.header) - 1) + "-\n"),
    "unlabelled total": lambda c: c.text() + "," * (len(c.header) - 1) + "99999\n",
    "empty columns": lambda c: c.text(",,"),
    "spaces": lambda c: c.text(" ,  "),
    "letter case": lambda c: c.text().replace("cases", "CASES").replace("Zürich", "ZÜRICH", 1),
    "row order": lambda c: shuffled(c.text()),
    "serials": lambda c: c.text(date=lambda day: str((day - pd.Timestamp("1899-12-30")).days)),
    **{
        form: lambda c, form=form: c.text(";", date=form)
        for form in (
            *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y", "%G-W%V"),
            *("%Y-%m-%dT23:30:00-05:00", "%m/%d/%Y 1:05 PM"),
        )
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_form(case, form):
    case.check(FORMS[form](case))


def test_standard_input_and_paths(case, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(case.text().encode())))
    (tmp_path / "cases.xlsx").write_bytes(case.text().encode())
    assert case.reader("-").describe().startswith("standard input: 3 series of 9 weeks, 2020-11-30 to 2021-01-25")
    case.check(tmp_path / "cases.xlsx")


def test_day_or_month_first_is_never_guessed(case):
    text = case.text(date=lambda day: f"{WEEKS.get_loc(day) + 1:02}/02/2020")
    with pytest.raises(InputError, match=r"--date-order dmy.*--date-order mdy"):
        case.read(text)
    assert case.read(text, date_order="dmy").calendar.unit == "day"
    assert case.read(text, date_order="mdy").calendar.unit == "month"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: row.rsplit(",", 1)[0] + ",many", "line 6, column 'cases': 'many' is not a number"),
        (lambda row: row + ".5", "line 6, column 'cases': .* is fractional"),
        (lambda row: row + ",234", "line 6.* no name in the header"),
        (lambda row: "2020-02-30" + row[10:], "line 6.*'2020-02-30' is no date"),
        (lambda row: row.replace("2020-", "2902-"), "line 6.*year is mistyped"),
        (lambda row: row.replace("01001", '"01001'), "line 6: a quotation mark"),
    ],
)
def test_a_bad_row_is_named(case, change, message):
    lines = case.text().splitlines()
    lines[5] = change(lines[5])
    with pytest.raises(InputError, match=message):
        case.read("\n".join(lines))


def test_no_file_ends_in_a_traceback(case):
    rng, outcomes = random.Random(1), set()
    pieces = [b"", b",", b";", b"\n", b'"', b"-", b"9999", b"\xff", b"\0", b"<5", b"Total", b"W53", b".", b" ", b"1e99"]
    files = [FORMS[form](case) for form in ("titles", "%G-W%V", "%m/%d/%y", "serials", "xlsx", "parquet", "gzip")]
    for _ in range(int(os.environ.get("JAXUR_FUZZ", 150))):
        content = rng.choice(files)
        content = bytearray(content.encode() if isinstance(content, str) else content)
        content = content[: rng.choice([len(content), len(content), rng.randrange(200)])]
        for _ in range(rng.randrange(4)):
            at = rng.randrange(min(len(content), rng.choice([60, 9999])) + 1)
            content[at : at + rng.choice([0, 1, 1, 12])] = rng.choice(pieces)
        options = rng.choice([{}, {}, {"unit": "month"}, {"cumulative": True}, {"line_list": True}, {"start": 2021}])
        try:
            case.read(bytes(content), **options)
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
