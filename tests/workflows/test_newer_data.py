"""How an update joins new data to a fit's own."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur import InputError
from jaxur.inference.newer_data import continued

WEEKS = pd.date_range("2024-01-01", periods=12, freq="7D")


def panel(first, stop, value):
    counts = pd.DataFrame(value, WEEKS[first:stop], ["a", "b"])
    return jaxur.data.as_panel(counts).with_covariates({"x": np.full((1, stop - first), value)})


def read(text, **options):
    return jaxur.read_counts(io.StringIO(text.replace("|", "\n")), **options)


@pytest.mark.filterwarnings("ignore:The saved data end")
def test_each_period_has_its_newest_count():
    for first in range(12):
        for stop in range(first + 1, 13):
            expected = pd.Series(1.0, WEEKS[3:8]).pipe(pd.Series(2.0, WEEKS[first:stop]).combine_first).asfreq("7D")
            whole = continued(panel(3, 8, 1), panel(first, stop, 2))
            assert list(whole.times) == list(expected.index)
            np.testing.assert_array_equal([*whole.values, *whole.covariates["x"]], [expected] * 3)


def test_a_gap_before_the_new_data_is_told():
    with pytest.warns(jaxur.JaxurWarning, match=r"2024-01-22.*2024-02-12.*2 weeks"):
        continued(panel(0, 4, 1), panel(6, 8, 2))


def test_a_list_of_changed_rows_blanks_no_count():
    whole = continued(panel(0, 4, 1), read("date,region,cases|2024-01-22,a,3|2024-01-29,a,5|2024-01-29,b,6"))
    np.testing.assert_array_equal(whole.values, [[1, 1, 1, 3, 5], [1, 1, 1, 1, 6]])


def test_a_single_date_begins_or_ends_its_week():
    for day in "2024-01-29", "2024-02-04":
        np.testing.assert_array_equal(continued(panel(0, 4, 1), read(f"date,a|{day},5")).values[0], [1, 1, 1, 1, 5])
    with pytest.raises(InputError, match="same unit"):
        continued(panel(0, 4, 1), read("date,a|2024-01-31,5"))


def test_a_first_running_total_is_not_appended_as_a_count():
    whole = continued(panel(0, 4, 1), read("date,a|2024-01-22,900|2024-01-29,905|2024-02-05,912", cumulative=True))
    np.testing.assert_array_equal(whole.values[0], [1, 1, 1, 1, 5, 7])
    with pytest.raises(InputError, match="Begin them by 2024-01-22"):
        continued(panel(0, 4, 1), read("date,a|2024-01-29,905|2024-02-05,912", cumulative=True))


def test_periods_that_cannot_be_placed_are_refused():
    with pytest.raises(InputError, match="Date both alike"):
        continued(panel(0, 4, 1), read("date,a|2024-01-31,5|2024-02-07,7"))
    with pytest.raises(InputError, match="Without dates"):
        continued(jaxur.Panel(np.ones(30)), jaxur.Panel(np.ones(2)))
