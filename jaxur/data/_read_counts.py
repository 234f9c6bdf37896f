from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.calendar import first_day_of_week
from jaxur.data.panel import Panel, as_panel


def read_counts(
    source: Any, *, time: Any = None, series: Any = None, count: Any = None, start: Any = None, end: Any = None
) -> Panel:
    frame = (
        source.copy()
        if isinstance(source, pd.DataFrame)
        else pd.read_csv(source, keep_default_na=False, na_values=[""])
    )
    if {"year", "week"} <= set(frame):
        days = first_day_of_week(frame.pop("year").to_numpy(), frame.pop("week").to_numpy())
    else:
        days = np.asarray(pd.to_datetime(frame.pop(time or frame.columns[0])))
    frame.index = pd.DatetimeIndex(days)
    if series:
        frame = frame.pivot(columns=series, values=count)
    return as_panel(frame).between(start, end)
