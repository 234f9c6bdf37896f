"""A simulation study."""

import functools
from collections.abc import Callable
from typing import Any, cast

import pandas as pd

from jaxur.cli.analyses.common import model_name
from jaxur.cli.analyses.simulation import listed
from jaxur.cli.study_file import StudyFile
from jaxur.model import Model
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.cells import MISSING, some_names
from jaxur.presentation.values import percent
from jaxur.workflows.study import Study

_GLOSSARY = {
    "parameter": "The quantity that is estimated. r_eff is the reproduction number.",
    "bias": "The mean of the estimates, less the truth.",
    "bias_mcse": "The Monte Carlo standard error of the bias. A bias within twice this may be chance.",
    "rmse": "The root mean squared error of the estimates.",
    "coverage": "The share of the intervals that hold the truth.",
    "failures": "Replicates without a fit, which the other columns leave out.",
}
_CAPTIONS = {
    "bias": "How far the estimates are from the truth on average.",
    "coverage": "How often the intervals hold the truth. The line is what they promise.",
    "rmse": "How far a single estimate tends to be from the truth.",
}
_MOST_DESCRIBED = 8
# In Monte Carlo standard errors. Two would flag some of a study's many figures by chance.
_CLEAR = 3


def study_analysis(study: Study, plan: StudyFile, source: str) -> Analysis:
    """Here a scenario under one estimator counts as a series, which has failed if all its replicates have."""
    table = study.summary()
    cells = table.groupby(["scenario", "estimator"], sort=False)[["failures", "replicates"]].min().reset_index()
    troubled = cells[cells["failures"] > 0.01 * cells["replicates"]]
    tables: dict[str, Any] = {"performance": lambda: table}
    if study.estimates is not None:
        tables["estimates"] = lambda: study.estimates
    described = [
        f"{name}: {cells['replicates'].max():,} series of {scenario.length:,} periods. "
        f"{model_name(cast(Model, scenario.model))} model with {listed(cast(Model, scenario.model), scenario.params)}."
        for name, scenario in plan.scenarios.items()
    ]
    if len(described) > _MOST_DESCRIBED:
        described[_MOST_DESCRIBED:] = [f"{source} has {len(described) - _MOST_DESCRIBED:,} more scenarios."]
    columns = "scenario", "estimator", "parameter", "truth", "bias", "bias_mcse", "rmse", "coverage", "failures"
    estimators = list(table.groupby("estimator", sort=False))
    over = f", over {cells['scenario'].nunique():,} scenarios" * (cells["scenario"].nunique() > 1)
    return Analysis(
        title=f"Simulation study of {source}",
        shown=table[list(columns)],
        findings=[_finding(str(name), rows, study.level) for name, rows in estimators],
        summaries={f"The estimator '{name}'{over}": _summary(rows) for name, rows in estimators},
        assumptions=described,
        tables=tables,
        figures={caption: functools.partial(sheet_of(study.plot), measure) for measure, caption in _CAPTIONS.items()},
        attention=pd.DataFrame(
            [
                (f"{x.scenario}, {x.estimator}", f"{x.failures:,} of {x.replicates:,} fits failed.")
                for x in troubled.itertuples()
            ],
            columns=["series", "reason"],
        ),
        failed=int((cells["failures"] == cells["replicates"]).sum()),
        total=len(cells),
        glossary=_GLOSSARY,
    )


def _finding(estimator: str, rows: pd.DataFrame, level: float) -> str:
    """Of all quantities and scenarios. A departure counts where Monte Carlo error cannot explain it."""
    rows = rows.dropna(subset="bias")
    if rows.empty:
        return f"The estimator '{estimator}' has no estimate to compare with a truth."
    biased = rows[rows["bias"].abs() > _CLEAR * rows["bias_mcse"]]
    sentence = f"The estimator '{estimator}' has no clear bias."
    if len(biased):
        worst = biased.loc[(biased["bias"].abs() / biased["rmse"]).idxmax()]
        sentence = (
            f"The estimator '{estimator}' is biased in {_listed(biased, rows)}. The clearest bias is "
            f"{_signed(worst['bias'])} in {worst['parameter']}, whose truth is {worst['truth']:.3g}"
            + f" ({worst['scenario']})" * (rows["scenario"].nunique() > 1)
            + "."
        )
    if rows["coverage"].isna().all():
        return sentence
    error = (level * (1 - level) / (rows["replicates"] - rows["failures"])) ** 0.5
    short = rows[rows["coverage"] < level - _CLEAR * error]
    verdict = f", and clearly too seldom for {_listed(short, rows)}" if len(short) else ""
    held = _span(rows["coverage"], percent)
    return f"{sentence} Its {percent(level)} intervals hold the truth {held} of the time{verdict}."


def _summary(rows: pd.DataFrame) -> pd.DataFrame:
    """A row a quantity, with the range over the scenarios."""
    spelt = {"truth": "{:.3g}".format, "bias": _signed, "coverage": percent}
    return pd.DataFrame(
        {"quantity": name, **{column: _span(own[column], spell) for column, spell in spelt.items()}}
        for name, own in rows.groupby("parameter", sort=False)
    )


def _listed(some: pd.DataFrame, rows: pd.DataFrame) -> str:
    names = [name for name in rows["parameter"].unique() if name in set(some["parameter"])]
    return "every quantity" if 1 < len(names) == rows["parameter"].nunique() else some_names(names, _MOST_DESCRIBED)


def _span(values: pd.Series, spelt: Callable[[float], str]) -> str:
    if values.isna().all():
        return MISSING
    low, high = spelt(values.min()), spelt(values.max())
    return low if low == high else f"{low} to {high}"


def _signed(value: float) -> str:
    return f"{value:+,.0f}".replace("-", "−") if abs(value) >= 10 else f"{value:+.2g}".replace("-", "−")
