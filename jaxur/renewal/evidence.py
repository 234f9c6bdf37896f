"""What the data say and cannot say: the days not yet seen, the sources of each quantity, and streams at odds."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxur.data import Panel
from jaxur.data.wording import quoted
from jaxur.renewal.description import Description
from jaxur.renewal.gathering import counts_of, days_in
from jaxur.results.growth import growth_rates, with_growth

# Sums of residuals over these many days pass this many standard deviations by chance in under one series in 100.
_SPANS, _AT_ODDS = (14, 28, 56), 4.0
_LEVELS = {
    "given": ("given", "A stream's share was given, and the number of infections is inversely proportional to it."),
    "survey": ("data", "The surveys fix the number of infections."),
    "prior": ("prior", "The number of infections only repeats the prior of a stream's share."),
    "population": (
        "prior",
        "No share or survey fixes the number of infections. It rests on a wide guess that a quarter are reported.",
    ),
    "relative": ("nothing", "No share or survey fixes the number of infections, so they and the shares are relative."),
}
GUESSED_LEVEL = f"{_LEVELS['population'][1]} Give a share or a survey, or leave the population out."


def mostly_prior(model: Description, panel: Panel) -> np.ndarray:
    """(series, period): whether no stream can have counted half of what it will of that period's infections."""
    days, periods = days_in(panel.calendar), np.arange(len(panel.calendar))
    unseen = np.ones(panel.values.shape, bool)
    for name, stream in model.streams.items():
        seen = ~np.isnan(counts_of(model, panel, name)) | (panel.covariates.get(f"{name}.share_in", 0) >= 0.5)
        last = np.where(seen, periods, -1).max(axis=1, keepdims=True)
        unseen &= (last - periods) * days + days // 2 < stream.law.quantile(0.5)
    return unseen


def growth_table(model: Description, panel: Panel, table: pd.DataFrame, level: float) -> pd.DataFrame:
    r, weights = table["r_eff"].to_numpy().reshape(len(panel), -1), model.generation.weights[None, 1:]
    rate = days_in(panel.calendar) * growth_rates(r, weights).ravel()
    table = with_growth(table, level, rate, model.imported is None)
    return table.assign(mostly_prior=mostly_prior(model, panel).ravel())


def ratio(
    model: Description, panel: Panel, names: tuple[str, str], shares: list[np.ndarray], sd: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log ratio of two log `shares` by date of infection, and its error, from that by date of report.

    Those infected in one period meet each stream's share a mean delay later. The last ones have not met it yet.
    """
    centres, errors = [], []
    for name, share in zip(names, shares, strict=True):
        if model.streams[name].formula.walk or (np.nan_to_num(np.abs(np.diff(share))) > 1e-9).any():
            lag = round(model.streams[name].law.mean / days_in(panel.calendar))
            share, error = (np.pad(x, ((0, 0), (0, lag)), constant_values=np.nan)[:, lag:] for x in (share, sd))
            errors.append(error)
        centres.append(share)
    return centres[0] - centres[1], np.max(errors or [sd], axis=0)


def sources(model: Description, fixed: Collection[str]) -> pd.DataFrame:
    level, steady = _LEVELS[model.level(fixed)], [name for name in model.streams if name not in model.drifting]
    changes = ("data", f"The share of {steady[0]} does not drift, so its counts follow infections.") if steady else None
    changes = changes or ("prior", "Every share drifts, so the priors split each change between R and reporting.")
    unseen = min(stream.law.quantile(0.5) for stream in model.streams.values())
    rows = [("R", *changes), ("level of infections", *level)]
    if unseen:
        rows.insert(1, (f"R in the last {unseen} days", "prior", "Most of those infections have not been seen yet."))
    for name, stream in model.streams.items():
        if stream.is_given or f"{name}.reporting" in fixed:
            rows.append((f"level of the share of {name}", "given", "It is taken as exact."))
        elif level[0] == "given":
            rows.append((f"level of the share of {name}", "data", "It follows from the ratio to the given stream."))
        else:
            rows.append((f"level of the share of {name}", level[0], "It is known as well as the level of infections."))
        if name in model.drifting:
            rows.append((f"changes in the share of {name}", *changes))
    return pd.DataFrame(rows, columns=["quantity", "source", "reason"])


def disagreements(panel: Panel, laws: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]]) -> pd.DataFrame:
    """Each series' and stream's worst stretch, from its counts, their means and ψ."""
    found, days, periods = [], days_in(panel.calendar), len(panel.calendar)
    for name, (counts, mean, psi) in laws.items():
        shrink, seen = 1 / (1 + psi * mean), ~np.isnan(counts + mean)
        parts = np.where(seen, [(counts - mean) * shrink, mean * shrink, counts, mean], 0.0)
        sums = np.pad(np.cumsum(parts, axis=-1), ((0, 0), (0, 0), (1, 0)))
        spans = {min(span // days, periods) for span in _SPANS}
        first, stop = np.hstack([np.add.outer([0, span], np.arange(periods - span + 1)) for span in sorted(spans)])
        residual, information = (x[:, stop] - x[:, first] for x in sums[:2])
        # The 2 allows for the long tail of a few counts.
        z = residual / np.sqrt(information + 2)
        for row in np.flatnonzero(np.abs(z).max(axis=1) > _AT_ODDS):
            worst = np.abs(z[row]).argmax()
            count, expected = sums[2:, row, stop[worst]] - sums[2:, row, first[worst]]
            dates = panel.times[first[worst]], panel.times[stop[worst] - 1]
            found.append((panel.names[row], name, *dates, count / expected, z[row, worst]))
    table = pd.DataFrame(found, columns=["series", "stream", "first", "last", "ratio", "z"])
    return table.sort_values("z", key=abs, ascending=False, ignore_index=True)


def contradiction(panel: Panel, table: pd.DataFrame) -> str:
    """The worst of the `disagreements`, in words."""
    worst, others = table.iloc[0], table["series"].nunique() - 1
    first, last = (panel.calendar.name(panel.times.get_indexer([worst[end]])[0]) for end in ("first", "last"))
    where = f" in {quoted(worst['series'])}" * (len(panel) > 1)
    return (
        f"The streams contradict each other{where}: from {first} to {last}, {worst['stream']} are "
        f"{worst['ratio']:.2g} times what the fit expects{f', and so in {others:,} more series' * bool(others)}. "
        "A share may have changed, or a delay may be wrong. Let one share drift with walk(t), or check the delays."
    )


def too_large(panel: Panel, stream: str, above_one: np.ndarray) -> str:
    row, period = np.argwhere(above_one)[0]
    return (
        f"The share of {stream} passes 1 for {quoted(panel.names[row])} at {panel.calendar.name(period)}, so it "
        "counts more people than were infected. The share or survey that fixes the level may be wrong."
    )
