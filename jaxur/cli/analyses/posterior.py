"""A posterior."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxur.cli.analyses import common
from jaxur.cli.analyses.forecast import Future, forecast_analysis
from jaxur.family import Family
from jaxur.presentation.analysis import Analysis, source_name
from jaxur.presentation.answer import Band
from jaxur.presentation.values import percent
from jaxur.results.answers import answer_of
from jaxur.results.posterior import Posterior
from jaxur.results.tables import tidy
from jaxur.status import Status

_STATUS = '"converged" if the chains pass every check. Otherwise the numbers are rough, and the notes say what to do.'


def posterior_analysis(
    posterior: Posterior,
    family: Family,
    options: Any,
    priors: Mapping[str, str],
    fixed: Mapping[str, float],
    level: float,
    seed: int,
    horizon: int,
    future: Future,
) -> Analysis:
    summary, names = posterior.summary(level), posterior.panel.names
    sampled = np.isfinite(summary["median"].to_numpy().reshape(len(posterior), -1)).all(axis=1)
    doubtful = sampled & (posterior.status.to_numpy() != Status.CONVERGED)
    tables: dict[str, Any] = {"posterior": lambda: summary, "draws": functools.partial(_draws, posterior)}
    findings, kinds = [], ["trace", *["estimates"] * (len(posterior) > 1)]
    known: dict[str, Any] = {"joint": posterior._is_joint}
    if doubtful.any():
        which = f" in {doubtful.sum():,} of {len(posterior):,} series" * (len(posterior) > 1)
        findings.append(
            f"The chains fail a check{which}, so do not rely on these numbers yet. The notes say what to do."
        )
    if sampled.any() and "r_eff" in posterior.derived_names():
        r_eff = posterior.reproduction_number(level)
        tables["reproduction_number"], kinds = lambda: r_eff, ["r_eff", *kinds]
        known["r"] = Band.from_table(r_eff, "r_eff", len(posterior))
        findings.append(_on_spread(r_eff.dropna(subset="r_eff"), level))
    elif sampled.any():
        findings.append(_on_parameters(summary.dropna(subset="median"), level))
    if sampled.any() and not doubtful.any():
        findings.append("The chains pass every check.")

    assumptions = [
        f"{common.in_words(name)} has the prior {text}{', which the data do not update' * (name in posterior.cut)}."
        for name, text in priors.items()
    ]
    assumptions += [*common.assumptions(options, posterior), *common.held(fixed)]
    assumptions.append(f"{'The other' if priors else 'All'} parameters have the model's default priors.")
    columns = ["series", "parameter", "median", "lower", "upper", "r_hat"]
    messages = posterior.message.to_numpy()
    return Analysis(
        title=f"{common.model_name(posterior.model)} posterior of {source_name(posterior.panel)}",
        shown=summary[columns].assign(ess=summary["ess_bulk"].round(), status=summary["status"]),
        findings=findings,
        assumptions=assumptions,
        tables=tables,
        figures=common.figures(posterior, sampled, kinds, level),
        attention=common.attention(names, (~sampled, messages), (doubtful, messages)),
        failed=int((~sampled).sum()),
        doubtful=int(doubtful.sum()),
        total=len(posterior),
        answer=functools.partial(answer_of, posterior, level, seed),
        known=known,
        glossary={**family.glossary, **common.GLOSSARY, "status": _STATUS},
        parts=[forecast_analysis(posterior, sampled, horizon, future, level, seed)]
        if horizon and sampled.any()
        else [],
    )


def _draws(posterior: Posterior) -> pd.DataFrame:
    _, chains, draws = next(iter(posterior.draws.values())).shape
    axes = {"series": posterior.panel.names, "chain": list(range(1, chains + 1)), "draw": list(range(1, draws + 1))}
    return tidy(axes, **posterior.draws)


def _on_spread(table: pd.DataFrame, level: float) -> str:
    low, high, last = table["r_eff"].min(), table["r_eff"].max(), table.iloc[-1]
    if low < high:
        return f"One case causes between {low:.2f} and {high:.2f} further cases (the effective reproduction number)."
    return (
        f"One case causes about {low:.2f} further cases (the effective reproduction number), with a {percent(level)} "
        f"credible interval of {last['lower']:.2f} to {last['upper']:.2f}."
    )


def _on_parameters(table: pd.DataFrame, level: float) -> str:
    medians = table.groupby("parameter", sort=False)[["median", "lower", "upper"]].median()
    listed = ", ".join(f"{name} {m:.3g} ({low:.3g} to {high:.3g})" for name, m, low, high in medians.itertuples())
    typical = " in a typical series" * (table["series"].nunique() > 1)
    return f"The posterior medians{typical}, with {percent(level)} credible intervals, are {listed}."
