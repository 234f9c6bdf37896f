import io

import numpy as np
import pytest

from jaxur.data import read_counts
from jaxur.errors import InputError, JaxurWarning

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.errors.JaxurWarning")
nan = np.nan


def read(text, **options):
    return read_counts(io.StringIO(text.replace("|", "\n")), **options)


def daily(*cells):
    return "date,cases|" + "|".join(f"2020-03-{day:02},{cell}" for day, cell in enumerate(cells, 1))


@pytest.mark.parametrize(
    "text",
    [
        "month,a,b,Total|2020-01,1,3,4|2020-02,0,2,2|2020-03,2,1,3|Total,3,6,9",
        "region,Jan 2020,Feb 2020,Mar 2020,Total|a,1,0,2,3|b,3,2,1,6|Total,4,2,3,9",
        "Year,Month,a,b|2020,January,1,3|,February,0,2|,March,2,1",
        "año;mes;a;b|2020;1;1;3|2020;2;0;2|2020;3;2;1",
        "date,a,b|2020-01-31,1,3|2020-02-29,0,2|2020-03-31,2,1",
        "month,region,n|2020-01,a,1|2020-02,a,0|2020-03,a,2|2020-01,b,3|2020-02,b,2|2020-03,b,1|2020-03,Total,3",
    ],
)
def test_layouts(text):
    panel = read(text)
    assert panel.describe().endswith("2 series of 3 months, 2020-01 to 2020-03")
    assert list(panel.names) == ["a", "b"]
    assert panel.values.tolist() == [[1, 0, 2], [3, 2, 1]]


@pytest.mark.parametrize(
    ("text", "options", "values", "note"),
    [
        (daily(1, "", "NA", 4), {}, [1, nan, nan, 4], ""),
        (daily(1, "", 4), {"blank": "zero"}, [1, 0, 4], "1 empty cell"),
        (daily(7, "<5", "<5"), {}, [7, nan, nan], "2 suppressed cells"),
        (daily(7, "<5", 9), {"suppressed": "middle"}, [7, 2, 9], "1 suppressed cell"),
        (daily(7, -99, 9), {"missing": -99}, [7, nan, 9], ""),
        (daily(5, 2, -3, 1), {"negative": "earlier"}, [4, 0, 0, 1], "1 negative correction of 3 cases"),
        (daily(5, 7, 6, 9), {"cumulative": True}, [5, 1, 0, 3], "1 negative correction"),
        (daily(0.5, 1.234), {"continuous": True}, [0.5, 1.234], ""),
        (daily(1, 2) + "|2020-03-05,3", {}, [1, 2, nan, nan, 3], "2 absent periods"),
        (daily(1, 2) + "|2020-03-05,3", {"absent": "zero"}, [1, 2, 0, 0, 3], "2 absent periods"),
        (daily(1, 2, 3) + "|2020-03-02,2", {}, [1, 2, 3], "1 duplicate row"),
        (daily(1, 2, 3) + "|2020-03-02,5", {"duplicates": "sum"}, [1, 7, 3], "1 duplicate row"),
        (daily(*range(16)), {"unit": "week"}, [nan, 28, 77, nan], "2 weeks covered only in part"),
        ("id,onset,age|a1,2020-03-01,30|a2,2020-03-03,41|a3,2020-03-03,8|a4,,9", {}, [1, 0, 2], "1 row without a date"),
        ("cases|3|4||5|6", {}, [3, 4, nan, 5, 6], "No dates"),
        ("3|4|5", {}, [3, 4, 5], "no header"),
        ("t,y|1,3|2,4|4,5", {}, [3, 4, nan, 5], "1 absent period"),
        ("year,Q1,Q2,Q3,Q4|2019,1,2,3,4|2020,5,6,7,8", {}, range(1, 9), ""),
        ("year,week,n|2020,52,1|2020,53,2|2021,1,3", {}, [1, 2, 3], ""),
        ("year,week,n|2020,52,1|2021,1,3", {}, [1, 3], ""),
        ("year,week,n|2014,52,1|2014,53,2|2015,1,3", {}, [1, 2, 3], "MMWR"),
        ("year,week,n|2018,52,1|2018,53,|2019,1,3", {}, [1, 3], "Week 53"),
        ("year,week,n|2018,52,1|2018,53,2|2019,1,4", {"week_53": "merge"}, [3, 4], "added to week 52"),
    ],
)
def test_rules(text, options, values, note):
    panel = read(text, **options)
    np.testing.assert_array_equal(panel.values, [list(values)])
    assert note in " ".join(panel.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (daily(5, -3), "line 3, column 'cases': '-3' is negative.*--negative"),
        (daily(1, 2, 3) + "|2020-03-02,5", "line 5.*second count.*--duplicates"),
        (daily(12, 1.234), "--decimal"),
        ("year,week,n|2018,52,1|2018,53,2|2019,1,4", "--week-53"),
        ("date,a,a|2020-03-01,1,2|2020-03-02,1,2", "more than one column"),
        ("date,a,b|2020-03-01,1,2|2020-03-02,1,two", "line 3, column 'b'"),
        ("date,a,b|2020-03-01,1,2|2020-03-02,1,2|yesterday,1,2", "line 4.*not a date"),
        ("date,n|0001-01-01,1|9999-12-30,2", "limit"),
        ("date,cases", "no rows"),
        ("", "empty"),
    ],
)
def test_errors(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "options", "names"),
    [
        ("date,NA,ID,Day County,Somme|2020-03-01,1,4,2,3|2020-03-02,3,2,4,5", {}, ["NA", "ID", "Day County", "Somme"]),
        ("date,region,cases|2020-03-01,NA,1|2020-03-02,NA,2", {}, ["NA"]),
        ("date,week,cases,deaths|2020-03-01,9,1,0|2020-03-02,10,3,1", {}, ["cases", "deaths"]),
        ("date,cases,deaths|2020-03-01,1,0|2020-03-02,3,1", {"series": "deaths"}, ["deaths"]),
        ("0,1,2|5,6,7|7,8,9", {}, ["0", "1", "2"]),
    ],
)
def test_names_that_look_like_something_else(text, options, names):
    assert list(read(text, **options).names) == names


@pytest.mark.parametrize("name", ["cases", "new_cases", "Number of cases", "num_casos"])
def test_an_empty_column_of_counts_does_not_make_a_line_list(name):
    panel = read(f"date,region,{name}|2020-03-01,a,|2020-03-01,b,|2020-03-02,a,|2020-03-02,b,")
    assert list(panel.names) == ["a", "b"] and np.isnan(panel.values).all()


def test_changes_to_the_counts_warn():
    with pytest.warns(JaxurWarning, match="1 suppressed cell"):
        read(daily(7, "<5"))


def test_covariates_of_a_long_file():
    rows = [f"2020-03-0{day},{name},{day + 3},{people},{day / 2}" for name, people in ("a5", "b9") for day in (1, 2)]
    panel = read("|".join(["date,region,cases,population,rain", *rows]), covariates=["rain"])
    assert {name: x.tolist() for name, x in panel.covariates.items()} == {"rain": [[0.5, 1]], "population": [[5], [9]]}


@pytest.mark.parametrize(
    ("file", "options", "shape", "name", "first"),
    [
        ("rotavirus_germany", {"start": 2001, "end": 2008}, (17, 416), "Berlin", [0, 7, 12]),
        ("hpv_catalonia", {}, (8, 405), "Barcelona", [4, 14, 11]),
        ("covid_china", {}, (31, 36), "Anhui", [1, 8, 6]),
        ("covid_spain_provinces", {"count": "num_casos"}, (53, 119), "AB", [9]),
        ("sari_parana", {"count": "Notifications"}, (23, 451), "41007", [0]),
    ],
)
def test_public_files(shared, file, options, shape, name, first):
    panel = read_counts(shared / "data" / f"{file}.csv", **options)
    assert panel.values.shape == shape
    assert not np.isnan(panel.values).any()
    assert panel[name].values[0, : len(first)].tolist() == first
