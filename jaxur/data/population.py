"""The population that a panel carries among its covariates, and results that it cannot hold."""

import warnings

import numpy as np
import pandas as pd

from jaxur.data.calendar import DAYS_IN, MONTHS_IN
from jaxur.data.panel import Panel
from jaxur.data.reading import vocabulary
from jaxur.data.wording import quoted
from jaxur.errors import JaxurWarning, Message, option


def population_of(panel: Panel, latest: bool = False) -> np.ndarray:
    """Each series' largest, or its `latest`. It is NaN where none is given, or where it is below the reports."""
    size = _as_given(panel, latest)
    return size if np.isnan(size).all() else np.where(size > _most_in_a_year(panel, panel.values), size, np.nan)


def _as_given(panel: Panel, latest: bool = False) -> np.ndarray:
    """Shares of a whole population, as hhh4 takes them, are no numbers of people."""
    for name, values in panel.covariates.items():
        if (words := vocabulary.words(name)) and words <= vocabulary.POPULATION:
            size = pd.DataFrame(values).ffill(axis=1).to_numpy()[:, -1] if latest else np.fmax.reduce(values, axis=1)
            return np.where(size > np.ones(len(panel)), size, np.nan)
    return np.full(len(panel), np.nan)


def warn_of_excess(panel: Panel, true: np.ndarray, what: str) -> None:
    """`true` is (series, time). People fall ill again as years pass, so only the cases of one year are added up."""
    if np.isnan(population := _as_given(panel)).all():
        return
    cases = _most_in_a_year(panel, true)
    if (rows := np.flatnonzero(cases > population)).size:
        row, others = rows[0], f", and so do those of {len(rows) - 1:,} more series" * (len(rows) > 1)
        question = Message("The model knows no limit to them. Is ", option("reporting"), " too low?")
        message = Message(
            f"The {what} of {quoted(panel.names[row])} reach {cases[row]:,.0f} within a year, and exceed its "
            f"population of {population[row]:,.0f}{others}. ",
            question if population_of(panel)[row] > 0 else "So do the reports. Is the population given in thousands?",
        )
        warnings.warn(message, JaxurWarning, stacklevel=4)


def _most_in_a_year(panel: Panel, values: np.ndarray) -> np.ndarray:
    unit = str(panel.calendar.unit)
    periods = 365 // DAYS_IN[unit] if unit in DAYS_IN else 12 // MONTHS_IN[unit] if unit in MONTHS_IN else 52
    so_far = np.nancumsum(np.pad(values, ((0, 0), (periods, 0))), axis=1)
    return (so_far[:, periods:] - so_far[:, :-periods]).max(axis=1)
