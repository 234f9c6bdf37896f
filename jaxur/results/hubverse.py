"""Forecasts and nowcasts as the quantile tables that hubverse forecast hubs collect."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from jaxur.data.calendar import Span
from jaxur.data.wording import listing
from jaxur.errors import InputError, JaxurWarning
from jaxur.results.hubs.predictions import Predicted, predictions_of
from jaxur.results.scoring import draw_quantiles
from jaxur.results.tables import tidy

HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
_COLUMNS = "reference_date target horizon location target_end_date output_type output_type_id value"


def to_hubverse(
    result: Predicted | Sequence[Predicted],
    *,
    target: str = "inc case",
    quantity: Literal["reported", "true"] = "reported",
    levels: Sequence[float] = HUB_LEVELS,
    reference_date: Any = None,
    horizons: Sequence[int] | None = None,
    locations: Mapping[Any, str] | None = None,
    model_id: str | None = None,
) -> pd.DataFrame:
    """Quantiles in the form that forecast hubs collect. `Hub` takes the settings from a hub's own rules instead.

    Args:
        result: A `Forecast`, a nowcast, or a list of both. What has no valid result is left out.
        target: The text of the column target.
        quantity: Whether to give the reported or the true counts.
        levels: The quantiles' levels.
        reference_date: A day of the period that is horizon 0. By default, the last day of the data.
        horizons: The horizons to keep. By default, any forecast and the periods that still await reports.
        locations: The hub's code for each series.
        model_id: The text of a first column of that name.

    Returns:
        A table of reference_date, target, horizon, location, target_end_date, output_type, output_type_id and value.

    Example:
        >>> panel = jaxur.Panel([20, 31, 44, 70, 99], ["North"], jaxur.Calendar.dated("2025-01-26", "week", 5))
        >>> table = jaxur.to_hubverse(jaxur.forecast(panel, horizon=2), levels=[0.5])
        >>> table["target_end_date"].astype(str).tolist()
        ['2025-03-08', '2025-03-15']
    """
    predictions = predictions_of(result, quantity)
    draws, names, calendar, positions = (
        predictions.draws,
        predictions.names,
        predictions.calendar,
        predictions.positions,
    )
    levels = np.unique(levels).tolist()
    reference = calendar.last_days(len(calendar) - 1) if reference_date is None else Span.of(reference_date).last
    steps = positions - calendar.positions(reference)
    if horizons is not None:
        if absent := sorted(set(horizons) - set(steps.tolist())):
            raise InputError(
                f"There is no horizon {absent[0]}: from {reference} they run from {steps[0]} to {steps[-1]}."
            )
        kept = np.isin(steps, list(horizons))
    else:
        kept = positions >= predictions.awaited

    finite = np.isfinite(draws).all(axis=0)[:, kept]
    valid = finite.any(axis=1)
    for what, rows in (("", ~valid), ("some horizons of ", valid & ~finite.all(axis=1))):
        if rows.any():
            message = f"The hubverse table leaves out {what}{listing(names[rows])}, for want of a valid result."
            warnings.warn(message, JaxurWarning, stacklevel=2)
    if locations is not None and (unknown := [name for name in names[valid] if name not in locations]):
        raise InputError(f"locations has no code for {listing(unknown)}.")
    codes = [str(name if locations is None else locations[name]) for name in names[valid]]
    if len(set(codes)) < len(codes):
        raise InputError("locations gives the same code to more than one series.")

    table = tidy(
        {"location": codes, "horizon": steps[kept].tolist(), "output_type_id": levels},
        target_end_date=calendar.last_days(positions[kept]).astype("M8[us]")[:, None],
        value=np.moveaxis(draw_quantiles(draws[:, :, kept], levels), 0, -1)[valid],
    )
    table = table.assign(reference_date=reference.astype("M8[us]"), target=target, output_type="quantile")
    table = table.loc[finite[valid].repeat(len(levels)), _COLUMNS.split()].reset_index(drop=True)
    if model_id is not None:
        table.insert(0, "model_id", model_id)
    return table
