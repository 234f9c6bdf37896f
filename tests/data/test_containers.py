import datetime

import numpy as np
import pandas as pd
import pytest

from jaxur.data import Calendar, Panel, Triangle, as_panel
from jaxur.errors import InputError

nan = np.nan
WEEKLY = Panel(np.arange(12).reshape(2, 6), ["a", "b"], Calendar.dated("2020-12-14", "week", 6))


def test_a_week_keeps_its_phase_across_week_53():
    calendar = Calendar.dated("2001-01-01", "week", 1000)
    week = np.array([day.isocalendar().week for day in calendar.labels])
    np.testing.assert_allclose(calendar.cycles(52)[week < 53] % 1, (week[week < 53] - 1) / 52)
    assert (np.diff(calendar.cycles(52)) > 0).all()
    np.testing.assert_array_equal(calendar.cycles(10), np.arange(1000) / 10)


def test_a_calendar_of_52_weeks_never_gains_a_53rd():
    calendar = Calendar.dated("2001-W01", "week", 400, skips_week_53=True).extend(16)
    expected = [datetime.date.fromisocalendar(year, week, 1) for year in range(2001, 2009) for week in range(1, 53)]
    assert list(calendar.labels.date) == expected
    assert list(calendar[300:].labels.date) == expected[300:]
    np.testing.assert_array_equal(calendar.cycles(52), np.arange(416) / 52)


def test_weekdays():
    assert list(Calendar.dated("2024-02-03", "day", 3).weekdays()) == [5, 6, 0]
    with pytest.raises(InputError, match="daily"):
        WEEKLY.calendar.weekdays()


@pytest.mark.parametrize(
    ("start", "end", "kept"),
    [
        (None, 2020, [0, 1, 2]),
        ("2021", None, [3, 4, 5]),
        ("2020-W53", "2021-W01", [2, 3]),
        ("2020-12-23", "2020-12", [1, 2]),
    ],
)
def test_between(start, end, kept):
    assert list(WEEKLY.between(start, end).values[0]) == kept


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (0.5, [[0.5]]),
        ([1, 2], [[1], [2]]),
        (range(6), [list(range(6))]),
        ({"b": 2, "c": 3, "a": 1}, [[1], [2]]),
        (pd.Series({"b": 2, "a": 1}), [[1], [2]]),
        (pd.Series(range(9), pd.date_range("2020-12-07", periods=9, freq="7D")), [list(range(1, 7))]),
        (WEEKLY.to_frame()[["b", "a"]][::-1], WEEKLY.values),
    ],
)
def test_align(value, expected):
    np.testing.assert_array_equal(WEEKLY.align(value, "reporting"), expected)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: WEEKLY.align([1, 2, 3], "reporting"), "reporting has 3 values"),
        (lambda: WEEKLY.align({"a": 1}, "reporting"), "no value for the series 'b'"),
        (lambda: Panel(np.eye(3)).align([1, 2, 3], "reporting"), "as many series as periods"),
        (lambda: WEEKLY["z"], "no series 'z'"),
        (lambda: WEEKLY.with_values(WEEKLY.values - 1).require_counts(), "'a' has the negative count -1 at 2020-12-14"),
        (lambda: WEEKLY.with_covariates({"rain": range(6)}).extend(2), "'rain' changes over time"),
        (lambda: as_panel([1, "many"]), "'many' at position 1"),
        (lambda: Triangle([[1, nan, 2]]), "write 0 where nothing came"),
        (lambda: Triangle([[1, 0.5]]), "whole numbers"),
    ],
)
def test_bad_input_is_named(action, message):
    with pytest.raises(InputError, match=message):
        action()


def test_extend_carries_covariates():
    panel = WEEKLY.with_covariates({"people": [10, 20], "rain": range(6)}).extend(2, {"rain": [8, 9]})["b"]
    assert panel.covariates["people"].tolist() == [[20]]
    assert panel.covariates["rain"].tolist() == [[0, 1, 2, 3, 4, 5, 8, 9]]
    assert np.isnan(panel.values[0, 6:]).all()


def test_as_panel_pads_and_fills_gaps():
    np.testing.assert_array_equal(as_panel([[1, 2], [3]]).values, [[1, 2], [3, nan]])
    monthly = as_panel(pd.Series([3, 1, 2], pd.PeriodIndex(["2020-04", "2020-01", "2020-02"], freq="M")))
    np.testing.assert_array_equal(monthly.values, [[1, 2, nan, 3]])
    assert monthly.calendar.unit == "month"


def test_as_of_forgets_later_corrections():
    triangle = Triangle([[5, 2, -3], [4, 1, nan], [2, nan, nan]], start="2011-01-03", unit="week")
    assert triangle.counts[0, 0].tolist() == [4, 0, 0]
    assert triangle.now == pd.Timestamp("2011-01-23")
    for now in (2, "2011-01-16", "2011-01-19"):
        np.testing.assert_array_equal(triangle.as_of(now).counts[0], [[5, 2, nan], [4, nan, nan]])
