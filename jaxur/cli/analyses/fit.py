"""A fit, and its bootstrap."""

import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxur.cli.analyses import common
from jaxur.family import Family
from jaxur.model import HasMoments, HasProbabilities
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis, Findings, source_name
from jaxur.presentation.cells import MANY_SERIES
from jaxur.presentation.values import percent
from jaxur.results.answers import answer_of
from jaxur.results.fit import Fit


def fit_analysis(
    fit: Fit,
    family: Family,
    options: Any,
    fixed: Mapping[str, float],
    level: float,
    seed: int,
    parts: Sequence[Analysis] = (),
    plots: Sequence[str] = (),
    **last_run: Any,
) -> Analysis:
    """`last_run` has the `since` and `fdr` of `answer_of`."""
    found = options.findings(fit, level, seed) if hasattr(options, "findings") else Findings()
    overview, succeeded = fit.overview(), fit.succeeded.to_numpy()
    constants = {name: values.to_numpy() for name, values in fit.estimates.items() if "." not in str(name)}
    shown = overview[["series", "status"]].assign(
        **{**found.columns, **constants}, log_likelihood=overview["log_likelihood"]
    )
    tables: dict[str, Any] = {
        "estimates": lambda: fit.summary(level),
        "series": lambda: shown.assign(**overview.drop(columns=["series", "status"])),
    }
    # What a family does not override, it does not offer.
    has_moments = (
        isinstance(fit.model, HasMoments)
        or type(fit)._moments is not Fit._moments
        or type(fit).fitted is not Fit.fitted
    )
    has_residuals = has_moments and (
        isinstance(fit.model, HasProbabilities) or type(fit)._probabilities is not Fit._probabilities
    )
    if has_moments:
        tables["fitted"] = fit.fitted
    if type(fit).reconstruct is not Fit.reconstruct:
        tables["reconstruction"] = lambda: fit.reconstruct(level, **_accepted(fit.reconstruct, seed=seed))
    if has_residuals:
        tables["residuals"] = lambda: fit.residuals(seed)
    tables |= {name: table for name, table in found.tables.items() if name not in tables}
    if len(fit) == 1 and succeeded.all():
        intervals = fit.confidence_intervals(level).drop(columns="series")
        parts = [Analysis(f"Estimates, with {percent(level)} intervals", intervals), *parts]
    over_time = [*plots, *found.plots, *["fit"] * has_moments]
    kinds = ["estimates", *over_time] if len(fit) > MANY_SERIES else [*over_time, *["estimates"] * (len(fit) > 1)]
    messages = overview["message"].to_numpy()
    return Analysis(
        title=f"{common.model_name(fit.model)} fit of {source_name(fit.panel)}",
        shown=shown,
        findings=found.sentences,
        assumptions=[*common.assumptions(options, fit), *common.held(fixed)],
        tables=tables if succeeded.any() else {name: tables[name] for name in ("estimates", "series")},
        figures={**found.figures, **common.figures(fit, succeeded, [*kinds, *["residuals"] * has_residuals], level)},
        attention=common.attention(
            fit.panel.names,
            (~succeeded, messages),
            *((np.asarray(mask) & succeeded, reason) for reason, mask in found.flags.items()),
            (succeeded & (fit._advice != ""), fit._advice),
        ),
        failed=int((~succeeded).sum()),
        total=len(fit),
        glossary={**family.glossary, **common.GLOSSARY},
        parts=parts,
        answer=functools.partial(answer_of, fit, level, seed, **last_run),
        known=found.known,
    )


def bootstrap_analysis(fit: Fit, replicates: int, level: float, seed: int) -> Analysis:
    from jaxur.workflows.bootstrap import bootstrap

    result = bootstrap(fit, replicates, seed=seed)
    table = result.summary(level)
    failures, refits = int(result.failures[fit.succeeded].sum()), replicates * int(fit.succeeded.sum())
    return Analysis(
        title=f"Bootstrap, with {percent(level)} intervals",
        shown=table,
        findings=[f"The bootstrap intervals rest on {refits - failures:,} of {refits:,} refits of simulated series."],
        tables={"bootstrap": lambda: table},
        figures={"The estimates, with their bootstrap intervals.": lambda: sheet_of(result.plot)(level)},
    )


def _accepted(function: Any, **arguments: Any) -> dict[str, Any]:
    """Those of the arguments that a family's version of the function takes."""
    return {name: value for name, value in arguments.items() if name in inspect.signature(function).parameters}
