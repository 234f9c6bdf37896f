"""R now, from counts or from a nowcast of them."""

import dataclasses
import functools
import re
import warnings
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

import jaxur
from jaxur.cli.analyses.fit import fit_analysis
from jaxur.cli.analyses.forecast import forecast_analysis, split_future
from jaxur.data import Panel, Triangle
from jaxur.data.screening.declaring import as_artefacts
from jaxur.errors import JaxurWarning
from jaxur.family import Family
from jaxur.presentation import r_now
from jaxur.presentation.analysis import Analysis, source_name
from jaxur.presentation.answer import Answer, Band
from jaxur.presentation.headline import in_sentences
from jaxur.presentation.outlook import Outlook
from jaxur.results.answers import answer_of
from jaxur.results.fit import Fit
from jaxur.results.imputed import Completed
from jaxur.workflows.fit import fit

R_GLOSSARY = {
    "direction": "Of the cases themselves. R alone does not tell it, since it leaves out cases from outside.",
    "r_eff": "The effective reproduction number: how many further cases one case causes. Above 1, cases tend to grow.",
    "p_above_1": "The chance that R is above 1.",
    "doubling_time": "In how many periods the cases would double if R stayed at its estimate. Empty if they may never.",
    "halving_time": "In how many periods the cases would halve if R stayed at its estimate. Empty if they may never.",
}
_SHOWN = "series", "status", "direction", "r_eff", "lower", "upper", "p_above_1", "doubling_time", "halving_time"
_NOWCAST = "The latest counts are incomplete. They were nowcast, and the intervals include that uncertainty."
_FILLING = "The latest counts are incomplete. Each is compared with the share that is usually in by then."
_COMPLETE = "The latest counts are taken as complete. If their reports are still coming in, R is too low."


@runtime_checkable
class Grows(Protocol):
    """The fit of a family that answers `jaxur rt`."""

    def growth(self, level: float) -> pd.DataFrame: ...


def rt_analysis(
    data: Panel | Triangle | dict[str, Panel | Triangle],
    family: Family,
    options: Any,
    horizon: int,
    level: float,
    seed: int,
    where: Mapping[str, Any],
) -> tuple[Analysis, Fit, dict[str, Any]]:
    """`data` is a dict for a model of streams. Last come the nowcast and future covariates, for a hub."""
    nowcast, completed = None, None
    known: dict[str, Any] = {}
    future: dict[str, Any] = {}
    counts: Any
    if isinstance(data, dict):
        (name, first), counts = next(iter(data.items())), dict(data)
        if isinstance(first, Panel) and first.covariates.keys() & set(re.findall(r"\w+", options.formulas)):
            counts[name], future = split_future(first, horizon, options)
    elif isinstance(data, Triangle):
        nowcast = jaxur.nowcast(data, seed=seed)
        completed = Completed.of(nowcast)
        counts = completed.median
        known = {"nowcast": nowcast.draws, "reported": counts.with_values(data.reported + data.pending)}
    else:
        counts, future = split_future(data, horizon, options)
    model, panel, notes = options.plan(counts)
    result = fit(model, panel if completed is None else completed._replace(median=panel), **where)
    assert isinstance(result, Grows)

    succeeded = result.succeeded.to_numpy()
    parts = [forecast_analysis(result, succeeded, horizon, future, level, seed)] if horizon and succeeded.any() else []
    growth = result.growth(level)
    known |= _with_late_reports(data, result.panel, seed) if isinstance(data, dict) and succeeded.any() else {}
    known["r"] = Band.from_table(growth, "r_eff", len(result))
    brief = answer_of(result, level, seed, horizon=horizon, covariates=future, extras=False, **known)
    if isinstance(data, Panel) and not options.repair:
        brief = dataclasses.replace(brief, other_r=_r_as_artefacts(counts, options, level))
    outlook = Outlook(brief)
    now = r_now.table(outlook, growth).assign(status=result.status.to_numpy())
    general = fit_analysis(result, family, options, {}, level, seed, plots=() if isinstance(data, dict) else ("r_eff",))
    analysis = dataclasses.replace(
        general,
        title=f"R now in {source_name(panel)}",
        shown=now[list(_SHOWN)].dropna(axis=1, how="all"),
        findings=[*in_sentences(outlook), *r_now.sentences(outlook, now), *general.findings] if succeeded.any() else [],
        assumptions=[*general.assumptions, *notes, _on_completeness(data)],
        tables={"rt": now.copy, **general.tables, "reproduction_number": growth.copy}
        | {"series": functools.partial(_joined, now, general.tables["series"])},
        glossary={**general.glossary, **R_GLOSSARY},
        parts=parts,
        known={**general.known, **known} | {"forecast": brief.forecast, "other_r": brief.other_r},
    )
    return analysis, result, {"nowcast": nowcast, "covariates": future or None}


def _with_late_reports(streams: dict[str, Any], panel: Panel, seed: int) -> dict[str, Any]:
    """The panel has its main stream's complete periods alone, which would put the headline weeks back."""
    main = next((counts for name, counts in streams.items() if name not in panel.covariates), None)
    if not (isinstance(main, Triangle) and main.times.equals(panel.times) and main.names.equals(panel.names)):
        return {}
    return {
        "nowcast": jaxur.nowcast(main, seed=seed).draws,
        "reported": panel.with_values(main.reported + main.pending),
    }


def _on_completeness(data: Any) -> str:
    if isinstance(data, dict):
        return _FILLING if any(isinstance(stream, Triangle) for stream in data.values()) else _COMPLETE
    return _NOWCAST if isinstance(data, Triangle) else _COMPLETE


def _joined(now: pd.DataFrame, series: Any) -> pd.DataFrame:
    table = series()
    return now[list(_SHOWN)].assign(**table.drop(columns=["series", "status"]))


def _r_as_artefacts(counts: Panel, options: Any, level: float) -> Band | None:
    """The latest R of each series with a doubtful finding, as `--repair` would give it. Other series have NaN."""
    if not (rows := as_artefacts(counts).rows).size:
        return None
    model, panel, _ = dataclasses.replace(options, repair=True).plan(counts, rows)
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):
        other = fit(model, panel)
    path = Band.from_table(other.reproduction_number(level), "r_eff", len(rows))
    latest = np.full((3, len(counts)), np.nan)
    latest[:, rows] = Outlook(Answer(other.panel, r=path)).r
    return Band(*latest)
