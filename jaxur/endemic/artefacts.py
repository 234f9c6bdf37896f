"""What `jaxur rt` does about artefacts of reporting, which a walk in R would otherwise follow."""

import numpy as np

from jaxur.data import Panel
from jaxur.data.screening import Artefact, check
from jaxur.data.wording import listing

# An estimated pattern may peak this much above the plain ratio of the busiest weekday to the mean.
_MARGIN = 1.15
_WEEK = 7
# Transmission can bring about a smaller step.
_LEAST_STEP = 2.0
_REPAIRS = {
    Artefact.SPIKE: "A count far above its neighbours was taken for a batch of old cases, and left out",
    Artefact.STEP: "A sudden, lasting change of level was taken for one in reporting, and put into π",
}


def repaired(panel: Panel) -> tuple[Panel, list[str]]:
    """Without its spikes, with its steps in the covariate "reporting", and with a sentence on each kind that it had."""
    found = check(panel)
    values, factors = panel.values.copy(), np.ones(panel.values.shape)
    places: dict[Artefact, list[str]] = {kind: [] for kind in _REPAIRS}
    for kind in _REPAIRS:
        for name, start, end in found.loc[found["kind"] == kind, ["series", "start", "end"]].to_numpy():
            row, (first, last) = panel.names.get_loc(name), panel.times.get_indexer([start, end])
            if kind == Artefact.STEP:
                if not abs(np.log(rise := _rise(values[row], first, last))) > np.log(_LEAST_STEP):
                    continue
                factors[row, last:] *= rise
            values[row, slice(first + 1, last) if kind == Artefact.STEP else slice(first, last + 1)] = np.nan
            places[kind].append(f"{name} " * (len(panel) > 1) + panel.calendar.name(last))
    if places[Artefact.STEP]:
        reporting = panel.covariates["reporting"] * factors / factors.max(axis=1, keepdims=True)
        panel = panel.with_covariates({"reporting": reporting})
    notes = [f"{_REPAIRS[kind]}: {listing(where)}. --no-repair keeps it." for kind, where in places.items() if where]
    return panel.with_values(values) if notes else panel, notes


def busiest_weekday(panel: Panel) -> np.ndarray:
    """For each series (series, 1), about the most that a weekday pattern will multiply π by."""
    counts = np.nan_to_num(panel.values)
    days = panel.calendar.weekdays()[:, None] == np.arange(7)
    means = (counts @ days + 1) / np.maximum(~np.isnan(panel.values) @ days.astype(float), 1)
    return _MARGIN * means.max(axis=1, keepdims=True) / means.mean(axis=1, keepdims=True)


def _rise(counts: np.ndarray, first: int, last: int) -> float:
    """The factor of a step between two periods: from the week before it to the week after, less the trend around it."""
    before, after = counts[: first + 1][::-1], counts[last:]
    weeks = before[_WEEK : 2 * _WEEK], before[:_WEEK], after[:_WEEK], after[_WEEK : 2 * _WEEK]
    levels = [np.nanmean(week) + 0.1 if np.isfinite(week).any() else np.nan for week in weeks]
    earlier, across, later = np.diff(np.log(levels))
    return float(np.exp(across - np.nansum([earlier, later]) / 2))
