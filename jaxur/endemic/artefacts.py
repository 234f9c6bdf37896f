"""What `jaxur rt` does about artefacts of reporting, which a walk in R would otherwise follow."""

import numpy as np

from jaxur.data import Panel

# An estimated pattern may peak this much above the plain ratio of the busiest weekday to the mean.
_MARGIN = 1.15


def repaired(panel: Panel) -> tuple[Panel, np.ndarray, list[str]]:
    return panel, np.ones((1, 1)), []


def busiest_weekday(panel: Panel) -> np.ndarray:
    """For each series (series, 1), about the most that a weekday pattern will multiply π by."""
    counts = np.nan_to_num(panel.values)
    days = panel.calendar.weekdays()[:, None] == np.arange(7)
    means = (counts @ days + 1) / np.maximum(~np.isnan(panel.values) @ days.astype(float), 1)
    return _MARGIN * means.max(axis=1, keepdims=True) / means.mean(axis=1, keepdims=True)
