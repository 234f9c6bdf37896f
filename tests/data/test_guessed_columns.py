import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxur
from jaxur import InputError

WEEKS = pd.date_range("2024-01-01", periods=30, freq="7D")


@pytest.fixture
def long(noisy):
    """Two places, with a column of counts for each of the names."""

    def make(*names):
        table = pd.DataFrame({"date": WEEKS.repeat(2), "country": ["Alba", "Brava"] * 30})
        return table.assign(**{name: noisy(20, 60)[0] for name in names})

    return make


@pytest.mark.parametrize("quote", ["", '"'])
@pytest.mark.parametrize("codes", ["8111 8115 9162", "01001 01003", "101 102 103 104 105 106 107", "53 7 912 44"])
@pytest.mark.parametrize("level", [5, 150, 9000])
def test_a_header_of_codes_is_never_counted(counts_of, noisy, quote, codes, level):
    values = noisy(level, 60, len(codes.split()))
    text = (
        ",".join(f"{quote}{code}{quote}" for code in codes.split())
        + "\n"
        + pd.DataFrame(values.T).to_csv(header=False, index=False)
    )
    try:
        panel = counts_of(text)
    except InputError as error:
        assert "header_line" in error.arguments
        panel = counts_of(text, header_line=1)
    if quote or level != 9000 or codes[0] != "8":  # nothing tells bare codes from counts of their own size
        assert list(panel.names) == codes.split() and np.array_equal(panel.values, values)
    assert counts_of(text, header_line=0).values.shape[1] == 61


@pytest.mark.parametrize("level", [2, 40, 5000])
@pytest.mark.parametrize("series", [1, 2, 6])
def test_counts_without_a_header_keep_their_first_row(counts_of, noisy, level, series):
    values = noisy(level, 50, series)
    assert np.array_equal(counts_of(pd.DataFrame(values.T).to_csv(header=False, index=False)).values, values)


@pytest.mark.parametrize("axes", [("Lat", "Long_"), ("x", "y"), ("Breite", "Länge")])
@pytest.mark.parametrize("across", [True, False])
def test_places_are_named_by_their_names_and_not_their_coordinates(counts_of, noisy, axes, across):
    places = pd.DataFrame({"Province": ["", "East", "West", "", ""], "Country": ["A", "B", "B", "C", "D"]})
    places[list(axes)] = np.c_[[10.5, 41.25, 41.25, -8.5, 3.0], [3.25, 20.5, 18.75, 77.5, 9.125]]
    values = noisy(30, 30, 5)
    table = pd.concat([places, pd.DataFrame(values, columns=WEEKS.strftime("%Y-%m-%d"))], axis=1)
    panel = counts_of(table if across else table.melt(list(places), var_name="date", value_name="cases"))
    assert np.array_equal(panel[["A", "East / B", "West / B", "C", "D"]].values, values)


@pytest.mark.parametrize(
    "names",
    [
        ("SPEC_PROCESSED_NB", "AH1N12009", "AH3", "INF_ALL"),
        ("A(H3N2)", "B Victoria", "RSV"),
        ("flu_a_cases", "flu_b", "rsv"),
        ("n_tests", "positive", "negative"),
        ("deaths", "hospitalised", "infected"),
    ],
)
def test_several_possible_count_columns_are_listed(counts_of, long, names):
    table = long(*names)
    with pytest.raises(InputError) as refusal:
        counts_of(table)
    assert "count" in refusal.value.arguments and all(name in str(refusal.value) for name in names)
    assert counts_of(table, count=names[1]).values.sum() == table[names[1]].sum()


@pytest.mark.parametrize("names", [("cases", "hospitalised"), ("dengue_cases", "tests"), ("num_casos", "uci")])
def test_a_plain_name_for_the_cases_needs_no_question(counts_of, long, names):
    table = long(*names).assign(rainfall=1.25)
    assert counts_of(table).values.sum() == table[names[0]].sum()


@pytest.mark.parametrize("name", ["value_{}w", "d{}", "delay {}", "{} days", "lag{}", "Verzug_{}", "week+{}"])
@pytest.mark.parametrize("places", [1, 2])
def test_delays_are_neither_the_count_nor_series(counts_of, triangle_of, long, name, places):
    names = [name.format(delay) for delay in range(4)]
    table = long(*names)
    table = table if places == 2 else table[::2].drop(columns="country")
    for rows in (
        table,
        table.rename(columns=dict(zip(names, range(4), strict=True))).melt(list(table)[:places], var_name="delay"),
    ):
        with pytest.raises(InputError, match="read_triangle"):
            counts_of(rows)
        assert triangle_of(rows).reported.sum() == table[names].to_numpy().sum()


@pytest.mark.parametrize(
    ("name", "spell"), [("share", "{:.1f}%".format), ("incidence", "{:.2f}".format), ("rate per 100k", round)]
)
def test_rates_get_advice_that_names_the_counts(counts_of, long, name, spell):
    table = long("positives")
    table[name] = (table.positives / 3).map(spell)
    for rows in (table, table[::2].drop(columns="country")):
        with pytest.raises(InputError, match="'positives'") as refusal:
            counts_of(rows)
        assert "count" in refusal.value.arguments
        assert counts_of(rows, count="positives").values.sum() == rows.positives.sum()


def workbook(cell):
    book = openpyxl.Workbook()
    for row in (["Weekly cases"], [None, "date", "cases"], *([None, day.date(), 5 + day.week % 3] for day in WEEKS)):
        book.active.append(row)
    book.active["C9"] = cell
    book.save(content := io.BytesIO())
    return io.BytesIO(content.getvalue())


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#VALUE!", "#NAME?"])
def test_an_error_cell_is_refused_by_its_address(error):
    with pytest.raises(InputError, match="cell C9"):
        jaxur.read_counts(workbook(error))
    assert np.flatnonzero(np.isnan(jaxur.read_counts(workbook(error), missing=error).values)).tolist() == [6]


def test_a_cell_that_is_not_available_is_missing_and_named():
    panel = jaxur.read_counts(workbook("#N/A"))
    assert np.isnan(panel.values).sum() == 1 and any("'#N/A'" in note and "C9" in note for note in panel.notes)


def test_an_error_cell_of_an_open_document_is_refused():
    def number(value):
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    error = '<table:table-cell office:value-type="string" office:string-value="" calcext:value-type="error">'
    cells = [number(7), number(9), f"{error}<text:p>#DIV/0!</text:p></table:table-cell>", number(4), number(8)]
    rows = "".join(f"<table:table-row>{number(2001 + n)}{cell}</table:table-row>" for n, cell in enumerate(cells))
    spaces = "".join(f' xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text"))
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        table = f'<table:table table:name="A">{rows}</table:table>'
        archive.writestr("content.xml", f"<office:document-content{spaces}>{table}</office:document-content>")
    with pytest.raises(InputError, match=r"cell B3.*#DIV/0!"):
        jaxur.read_counts(io.BytesIO(content.getvalue()))
