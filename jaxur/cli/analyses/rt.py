"""R now, from counts or from a nowcast of them."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jaxur
from jaxur.cli.analyses.fit import fit_analysis
from jaxur.cli.analyses.forecast import forecast_analysis, split_future
from jaxur.data import Panel, Triangle
from jaxur.family import Family
from jaxur.presentation.analysis import Analysis, source_name
from jaxur.results.fit import Fit
from jaxur.results.imputed import Completed
from jaxur.workflows.fit import fit

_GLOSSARY = {
    "r_eff": "The effective reproduction number: how many further cases one case causes. Above 1, cases tend to grow.",
    "p_above_1": "The chance that R is above 1.",
    "doubling_time": "In how many periods the cases would double if R stayed at its estimate.",
    "halving_time": "In how many periods the cases would halve if R stayed at its estimate.",
}
_SHOWN = "series", "status", "r_eff", "lower", "upper", "p_above_1", "doubling_time", "halving_time"
_NOWCAST = "The latest counts are incomplete. They were nowcast, and the intervals include that uncertainty."
_COMPLETE = "The latest counts are taken as complete. If their reports are still coming in, R is too low."


def rt_analysis(
    data: Panel | Triangle,
    family: Family,
    options: Any,
    horizon: int,
    level: float,
    seed: int,
    where: Mapping[str, Any],
) -> tuple[Analysis, Fit, dict[str, Any]]:
    """Last come the nowcast and the future covariates, which a hub's file needs."""
    nowcast, completed, known = None, None, {}
    future: dict[str, Any] = {}
    if isinstance(data, Triangle):
        nowcast = jaxur.nowcast(data, seed=seed)
        completed = Completed.of(nowcast)
        panel = completed.median
        known = {"nowcast": nowcast.draws, "reported": panel.with_values(data.reported + data.pending)}
    else:
        panel, future = split_future(data, horizon, options)
    model, panel, notes = options.plan(panel)
    result = fit(model, panel if completed is None else completed._replace(median=panel), **where)

    succeeded = result.succeeded.to_numpy()
    parts = [forecast_analysis(result, succeeded, horizon, future, level, seed)] if horizon and succeeded.any() else []
    general = fit_analysis(result, family, options, {}, level, seed)
    first = {name: table for name, table in general.tables.items() if name == "rt"}
    analysis = dataclasses.replace(
        general,
        title=f"R now in {source_name(panel)}",
        shown=general.shown[list(_SHOWN)].dropna(axis=1, how="all"),
        assumptions=[*general.assumptions, *notes, _COMPLETE if completed is None else _NOWCAST],
        tables=first | dict(general.tables),
        glossary={**general.glossary, **_GLOSSARY},
        parts=parts,
        known={**general.known, **known},
    )
    return analysis, result, {"nowcast": nowcast, "covariates": future or None}
