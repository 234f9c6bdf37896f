"""Polars and Arrow tables, wherever a pandas one is expected."""

from typing import Any

import pandas as pd
import pyarrow as pa

_LABEL_COLUMNS = "series", "time"


def as_pandas(value: Any, *, indexed: bool = False) -> Any:
    """A table or column that speaks Arrow's protocol as a DataFrame or Series. Anything else is returned as it is.

    Such tables have no index. With `indexed`, the labels of the rows become one: a column named "series" or "time",
    or else the only column of dates, or else a first column of text.
    """
    if isinstance(value, pd.DataFrame | pd.Series | pd.Index):
        return value
    if hasattr(value, "collect_schema") and hasattr(value, "collect"):  # a lazy Polars table
        value = value.collect()
    if not (hasattr(value, "__arrow_c_stream__") or hasattr(value, "__arrow_c_array__")):
        return value
    if not (hasattr(value, "schema") or hasattr(value, "columns")):
        column = pa.chunked_array(value) if hasattr(value, "__arrow_c_stream__") else pa.array(value)
        return _plain(column).to_pandas(date_as_object=False).rename(getattr(value, "name", None) or None)
    table = pa.table(value)
    table = pa.table(list(map(_plain, table.columns)), table.column_names, metadata=table.schema.metadata)
    frame = table.to_pandas(date_as_object=False)
    return _with_index(frame) if indexed and isinstance(frame.index, pd.RangeIndex) else frame


def _plain(column: Any) -> Any:
    """Without the types that older versions of pandas cannot take."""
    if pa.types.is_dictionary(column.type):
        return pa.chunked_array([pa.array(column.to_pylist())])
    if pa.types.is_string_view(column.type):
        return column.cast(pa.large_string())
    return column.cast(pa.float64()) if pa.types.is_decimal(column.type) else column


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.shape[1] < 2:
        return frame
    named = [name for name in _LABEL_COLUMNS if name in frame.columns]
    dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    texts = [frame.columns[0]] if frame.dtypes.iloc[0].kind == "O" else []
    labels = next((found for found in (named, dated, texts) if len(found) == 1), None)
    return frame if labels is None else frame.set_index(labels[0])
