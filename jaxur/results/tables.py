"""Tidy tables from arrays that have a row a series."""

import numpy as np
import pandas as pd


def tidy(axes: dict[str, pd.Index | list], **columns: np.ndarray) -> pd.DataFrame:
    """A row for each combination of the axes' labels. The columns broadcast to the axes' shape."""
    shape = tuple(map(len, axes.values()))
    grid = np.indices(shape, sparse=True)
    labels = {
        name: pd.Index(axis).take(np.broadcast_to(positions, shape).ravel())
        for (name, axis), positions in zip(axes.items(), grid, strict=True)
    }
    return pd.DataFrame(labels | {name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})


def scattered(values: np.ndarray, rows: np.ndarray, series: int) -> np.ndarray:
    """`values` at `rows`, and NaN for the other series."""
    full = np.full((series, *values.shape[1:]), np.nan)
    full[rows] = values
    return full
