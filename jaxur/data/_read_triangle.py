from typing import Any

import numpy as np
import pandas as pd

from jaxur.data.calendar import Calendar
from jaxur.data.triangle import Triangle


def read_triangle(
    source: Any,
    *,
    reference: str,
    report: str,
    count: Any = None,
    series: Any = None,
    unit: str = "day",
    max_delay: int = 26,
    start: Any = None,
    now: Any = None,
) -> Triangle:
    frame = (source if isinstance(source, pd.DataFrame) else pd.read_csv(source)).dropna()
    event, reported = (pd.to_datetime(frame[name]).to_numpy() for name in (reference, report))
    calendar = Calendar.dated(start or event.min(), unit, 0)
    seen = int(calendar.positions(np.datetime64(now or reported.max(), "D") + 1))
    time = calendar.positions(event)
    delay = calendar.positions(reported) - time
    codes, names = pd.factorize(frame[series]) if series else (np.zeros(len(frame), int), ["all"])
    keep = (time >= 0) & (delay >= 0) & (delay <= max_delay) & (time + delay < seen)
    cells = np.zeros((len(names), seen, max_delay + 1))
    np.add.at(cells, (codes[keep], time[keep], delay[keep]), frame[count].to_numpy()[keep] if count else 1)
    cells[:, np.add.outer(np.arange(seen), np.arange(max_delay + 1)) >= seen] = np.nan
    return Triangle(cells, names=names, calendar=calendar.extend(seen))
