"""The forecast of any counts, with no model to choose."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from jaxur.data import Panel, Triangle, as_panel, read_counts, read_triangle
from jaxur.data.frames import as_pandas
from jaxur.data.screening import screened
from jaxur.engine.running.threads import in_parallel
from jaxur.errors import InputError, whole_number
from jaxur.results.ensembles.calibrating import widened
from jaxur.results.ensembles.combining import combine
from jaxur.results.ensembles.weighing import record_table
from jaxur.results.forecast import DRAWS, Forecast, blocks_of_series
from jaxur.results.hierarchy import add_up, add_up_revisions, counted_once, hierarchy_of
from jaxur.results.imputed import Nowcasted
from jaxur.workflows.members import Members, Record, checked_members, member_draws
from jaxur.workflows.revisions import Latest, latest_counts, of_nowcast

_NO_FORECAST = "There is no forecast, because the series has no count at all or no member could be fitted to it."


def forecast(
    data: Any,
    horizon: int = 4,
    *,
    seed: int = 0,
    draws: int = DRAWS,
    members: Members | None = None,
    totals: Mapping[Any, Sequence[Any]] | None = None,
) -> Forecast:
    """Joint draws of the reports in the `horizon` periods after the last, from an ensemble of models.

    data: counts as `fit` takes them, a `Triangle` or a `Nowcast`; or a table or file that `read_triangle` or
        `read_counts` reads. Where there are versions, the latest periods are nowcast first.
    members: a list or dict of models that forecast. By default `forecast_members()`. Their weights and the width of
        the intervals follow from forecasts on earlier dates of these data.
    totals: which series add up to which, as {"US": ["01", "02"]}. By default this is found from the counts.

    The result's `reported` is (draw, series, horizon), with the series in the order of the data, and its `members`
    has each member's weight and track record.

    >>> forecast([[20, 31, 44, 70, 99], [5, 4, 9, 16, 21]], horizon=3).reported.shape
    (1000, 2, 3)
    """
    horizon, draws = whole_number("horizon", horizon), whole_number("draws", draws)
    seed, members = whole_number("seed", seed, 0), checked_members(members)
    as_read, latest = _counts(data, draws, seed)
    as_read.require_counts()
    so_far = as_read if latest is None else latest.so_far
    with threadpool_limits(1, "blas"):  # Idle BLAS threads would spin.
        hierarchy, panel = hierarchy_of(so_far, totals), screened(as_read, in_parallel)
        drawn = [member_draws(model, panel, horizon, draws, seed) for model in members.values()]
        record = Record.of(members, panel, horizon, seed)
    weights = record.weights()
    spread = record.spread(weights)
    table = record_table(list(members), weights, record.scores, record.held)
    table["periods"] = horizon * len(record.truth)
    table["failed"] = [int(np.isnan(each[0]).any(axis=1).sum()) for each in drawn]

    reported = np.moveaxis(np.empty((len(panel), horizon, draws)), -1, 0)
    for rows in blocks_of_series(len(panel), horizon, draws):
        combined = widened(combine([each[:, rows] for each in drawn], weights), spread)
        reported[:, rows] = np.round(combined if latest is None else combined * _revision_factors(latest, rows))
    add_up(reported, so_far.values, hierarchy)
    recent = None if latest is None else latest.draws
    if recent is not None:
        add_up_revisions(recent, so_far.values, hierarchy)
    times = panel.calendar.extend(horizon).labels[-horizon:]
    reasons = np.where(np.isnan(reported[0]).any(axis=1), _NO_FORECAST, "")
    counted = None if totals is None else counted_once(so_far, hierarchy)
    return Forecast(reported, reported, times, so_far, reasons, table, recent, counted)


def _counts(data: Any, draws: int, seed: int) -> tuple[Panel, Latest | None]:
    if _is_table(data := as_pandas(data, indexed=True)):
        data = _read(data)
    if isinstance(data, Triangle):
        latest = latest_counts(data, draws, seed)
    elif isinstance(data, Nowcasted):
        latest = of_nowcast(data, draws)
    else:
        return as_panel(data), None
    return latest.median, latest


def _is_table(data: Any) -> bool:
    """A wide frame of counts has its dates in the index, and nothing but numbers in its columns."""
    if not isinstance(data, pd.DataFrame):
        return isinstance(data, str | PurePath)
    if not pd.api.types.is_integer_dtype(data.index.dtype):
        return False
    has_weeks = {"year", "week"} <= {str(name).lower() for name in data.columns}
    return has_weeks or not all(dtype.kind in "fiub" for dtype in data.infer_objects().dtypes)


def _read(table: Any) -> Panel | Triangle:
    try:
        return read_triangle(table)
    except InputError as as_versions:
        try:
            return read_counts(table)
        except InputError as as_counts:
            raise (as_versions if "reference" in as_counts.arguments else as_counts) from None


def _revision_factors(latest: Latest, rows: np.ndarray) -> np.ndarray:
    """(draw, series, 1). A draw's future is as far above the median as its latest level, which for days is a week's."""
    periods = 7 if latest.median.calendar.unit == "day" else 1
    levels = np.nansum(latest.draws[:, rows, -periods:], axis=2, keepdims=True, dtype=float) + 1
    return levels / np.median(levels, axis=0)
