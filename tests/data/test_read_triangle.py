import io

import numpy as np
import pandas as pd
import pytest

from jaxur.data import read_triangle
from jaxur.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.errors.JaxurWarning")
nan = np.nan
MONDAY = pd.Timestamp("2021-01-04")


def read(text, **options):
    return read_triangle(io.StringIO(text.replace("|", "\n").replace("@", "2021-01-")), **options)


def line_list(seed, size=600):
    rng = np.random.default_rng(seed)
    onset = MONDAY + pd.to_timedelta(rng.integers(0, 100, size), "D")
    reported = onset + pd.to_timedelta(rng.geometric(0.08, size) - 1, "D")
    return pd.DataFrame({"id": range(size), "onset": onset, "reported": reported, "sex": rng.choice(["f", "m"], size)})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("onset,reported|@01,@01|@01,@02|@01,@02|@02,@03|@03,@03", {}),
        ("reported,onset,n|@01,@01,1|@02,@01,2|@03,@02,1|@03,@03,1", {}),
        ("onset,reported,n|@01,@01,1|@01,@02,3|@01,@03,3|@02,@03,1|@03,@03,1", {"cumulative": True, "max_delay": 1}),
        ("onset,delay,n|@01,0,1|@01,1,2|@02,1,1|@03,0,1|@03,1,0", {}),
        ("onset,d0,d1|@01,1,2|@02,0,1|@03,1,", {}),
        ("onset,0,1,Total|@01,1,2,3|@02,0,1,1|@03,1,0,1", {}),
        ("onset,@01,@02,@03|@01,1,2,0|@02,,0,1|@03,,,1", {"max_delay": 1}),
        ("t,delay,n|1,0,1|1,1,2|2,1,1|3,0,1", {}),
    ],
)
def test_layouts(text, options):
    np.testing.assert_array_equal(read(text, **options).counts, [[[1, 2], [0, 1], [1, nan]]])


@pytest.mark.parametrize("seed", range(5))
def test_cells_match_a_count_by_hand_and_nothing_later_leaks(seed):
    cases, now = line_list(seed), MONDAY + pd.Timedelta(days=69)
    options = {"unit": "week", "series": "sex", "max_delay": 4, "start": MONDAY}
    expected = np.zeros((2, 10, 5))
    for case in cases.itertuples():
        week, reported = (case.onset - MONDAY).days // 7, (case.reported - MONDAY).days // 7
        if reported < 10 and reported - week <= 4:
            expected["fm".index(case.sex), week, reported - week] += 1
    expected[:, np.add.outer(np.arange(10), np.arange(5)) >= 10] = nan
    np.testing.assert_array_equal(read_triangle(cases, now=now, **options).counts, expected)
    np.testing.assert_array_equal(read_triangle(cases[cases.reported <= now], now=now, **options).counts, expected)
    np.testing.assert_array_equal(read_triangle(cases, **options).as_of(now).counts, expected)


def test_a_week_that_is_partly_over_is_held_back():
    cases, sunday, wednesday = line_list(0), pd.Timestamp("2021-03-14"), pd.Timestamp("2021-03-17")
    whole, partial = (read_triangle(cases, unit="week", max_delay=30, now=now) for now in (sunday, wednesday))
    np.testing.assert_array_equal(partial.counts, whole.counts)
    assert partial.pending.sum() == ((cases.onset <= sunday) & cases.reported.between("2021-03-15", wednesday)).sum()
    assert "only partly over" in " ".join(partial.notes)


def test_daily_reports_of_weekly_running_totals_with_a_correction():
    text = "week,reported,n|@04,@05,2|@04,@08,6|@04,@12,5|@11,@13,1|@11,@17,4"
    triangle = read(text, cumulative=True)
    np.testing.assert_array_equal(triangle.counts, [[[5, 0], [4, nan]]])
    assert "1 downward correction" in " ".join(triangle.notes)
    assert triangle.as_of(1).reported.tolist() == [[6]]


def test_odd_reports_are_counted():
    text = "onset,reported,n|@01,@01,1|@01,@05,2|@03,@02,3|@02,,4|@02,@03,5|1921-01-02,@03,6|@02,@02,1"
    triangle = read(text, max_delay=2)
    assert triangle.reported.tolist() == [[1, 6, 0, 0, 0]]
    for phrase in ("8 cases reported more than 2 days late", "3 cases reported before", "4 cases without a date"):
        assert phrase in " ".join(triangle.notes)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b,c|@01,@02,@03|@02,@03,@04", {}, "--reference.*--report-date"),
        ("a,b|@01,@02|@02,@03", {"reference": "b", "report": "a"}, "swapped"),
        ("a,b,n|@01,@02,<5|@02,@03,7", {}, "line 2.*--suppressed"),
        ("a,b,n|@01,@02,|@02,@03,7", {}, "line 2.*--blank"),
        ("a,b|@01,@02|@02,@03", {"max_delay": 10**9}, "--max-delay"),
        ("a,b|@01,@02|@02,@03", {"now": "2921-01-01"}, "limit"),
        ("a,b|@01,@02|@02,@03", {"now": "2020-01-01"}, "nothing was reported"),
    ],
)
def test_errors(text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_public_files(shared):
    folder = shared / "data"
    rio = read_triangle(folder / "dengue_rio.csv", unit="week", max_delay=26, start="2011-01-03", now="2013-03-10")
    assert rio.counts.shape == (1, 114, 27)
    assert read_triangle(folder / "covid_hospital_germany.csv")["00+"].counts[0, 0, :3].tolist() == [149, 140, 61]
    parana = read_triangle(folder / "sari_parana.csv")
    assert parana.counts.shape == (23, 451, 27)
    assert parana.reported.sum() == pd.read_csv(folder / "sari_parana.csv")["Notifications_within_26w"].sum()
