import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import jaxur
from jaxur.data import as_panel

WIDE = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=4), "A": [1, 4, 2, 0], "B": [5, None, 3, 6]})


@pytest.fixture(params=["arrow", "polars", "lazy polars"])
def convert(request):
    if request.param == "arrow":
        return lambda frame: pa.Table.from_pandas(frame, preserve_index=False)
    polars = pytest.importorskip("polars")
    return polars.from_pandas if request.param == "polars" else lambda frame: polars.from_pandas(frame).lazy()


def test_counts_come_from_any_table(convert):
    expected = jaxur.read_counts(WIDE).to_frame()
    long = WIDE.melt("date", var_name="region", value_name="cases").astype({"region": "category"})
    for panel in (as_panel(convert(WIDE)), jaxur.read_counts(convert(WIDE)), jaxur.read_counts(convert(long))):
        pd.testing.assert_frame_equal(panel.to_frame(), expected, check_column_type=False)
    assert jaxur.check(convert(WIDE)).empty


def test_triangles_come_from_any_table(convert, reports):
    cells = reports()
    assert jaxur.read_triangle(convert(cells)).reported.sum() == cells.n.sum()


def test_values_are_matched_by_their_labels(convert):
    panel = as_panel(WIDE.set_index("date"))
    rain = convert(pd.DataFrame({"day": WIDE.date[::-1], "rain": [4.0, 3, 2, 1]}))
    assert panel.with_covariates(rain).covariates["rain"].tolist() == [[1, 2, 3, 4]]
    assert panel.align(convert(pd.DataFrame({"region": ["B", "A"], "pi": [0.2, 0.1]})), "pi").tolist() == [[0.1], [0.2]]
    assert np.array_equal(panel.align(convert(WIDE[["date", "B", "A"]]), "pi"), panel.values, equal_nan=True)


def test_a_column_is_a_series():
    assert np.array_equal(as_panel(pa.array([3, None, 4])).values, [[3, np.nan, 4]], equal_nan=True)
    assert list(as_panel(pytest.importorskip("polars").Series("Berlin", [3, 1])).names) == ["Berlin"]
