"""jaxur indicators FILE"""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxur.family import Command, Job
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis, source_name

if TYPE_CHECKING:
    import pandas as pd

    from jaxur.bdi.indicators import Indicators
    from jaxur.data import Panel

_CAPTION = "The orange indicators move with the reporting probability. The blue ones move with transmission alone."
_GLOSSARY = {
    "direction": "Rising or falling if the whole interval lies on one side of 0.",
    "depends_on_reporting": "Whether a change in the reporting probability alone would move the indicator.",
}
_ASSUMPTIONS = (
    "Infections are imported and spread below the epidemic threshold, and each is reported by chance. Seasons and "
    "outbreaks break this, and raise the second factorial moment whatever the trend in transmission.",
    "Transmission and reporting change little within one window, and the series are independent of each other.",
)


@dataclass(frozen=True)
class IndicatorOptions:
    window: Annotated[int, typer.Option(help="Periods in each moving window.")] = 52
    min_observed: Annotated[
        int | None, typer.Option(help="Observed periods that a window needs.", show_default="three quarters")
    ] = None
    level: Annotated[float, typer.Option(help="The level of bands and intervals.")] = 0.95
    replicates: Annotated[int, typer.Option(help="Bootstrap replicates.")] = 300
    bands: Annotated[bool, typer.Option("--bands", help="With --out, write each series' own bands too.")] = False


def _run(panel: "Panel", options: IndicatorOptions, job: Job) -> tuple[Analysis, "Indicators"]:
    from jaxur.bdi.indicators import indicators

    table = indicators(panel, options.window, min_observed=options.min_observed)
    return _analysis(panel, table, options.window, options.level, options.replicates, options.bands, job.seed), table


INDICATORS = Command(
    "indicators",
    "Is transmission rising, or only reporting? Moving-window indicators, for each series and over all.",
    "counts.csv --window 52 --out results",
    "counts",
    IndicatorOptions,
    _run,
)


def _analysis(
    panel: "Panel", table: "Indicators", window: int, level: float, replicates: int, bands: bool, seed: int
) -> Analysis:
    from jaxur.bdi.ensemble import Ensemble

    tables: dict[str, Any] = {"indicators": lambda: table, "series_trends": functools.partial(table.trend, level)}
    with_cases = panel.names[(panel.values > 0).any(axis=1)]
    if bands or len(with_cases) < 2:
        tables["bands"] = functools.partial(table.bands, level, replicates=replicates, seed=seed)
    if len(with_cases) < 2:
        shown, findings, alone = table.trend(level), [], next(iter(with_cases), panel.names[0])
    else:
        ensemble = Ensemble(table._windows, level, replicates, seed)
        shown, distance, alone = ensemble.trend(), ensemble.distance(window, None, 1.0), None
        tables |= {"ensemble": ensemble.table, "ensemble_trend": ensemble.trend, "distance": lambda: distance}
        findings = [_verdict(shown), _distance(distance, window, level)]
    changes = {name: shown[name] * window for name in ("slope", "lower", "upper")}
    return Analysis(
        title=f"Indicators of {source_name(panel)}",
        shown=shown.assign(**changes).rename(columns={"slope": f"change in {window} periods"}),
        findings=[*findings, *table.notes],
        assumptions=_ASSUMPTIONS,
        tables=tables,
        figures={_CAPTION: functools.partial(sheet_of(table.plot), alone, level, replicates=replicates, seed=seed)},
        failed=int((table["mean"].isna().to_numpy().reshape(len(panel), -1)).all(axis=1).sum()),
        total=len(panel),
        about=panel,
        detailed=["series_trends"] if alone is not None else ["ensemble_trend", "distance"],
        glossary=_GLOSSARY,
    )


def _verdict(trends: "pd.DataFrame") -> str:
    direction = trends.set_index("indicator")["direction"]
    reports = "Reports show no clear trend" if direction["mean"] == "unclear" else f"Reports are {direction['mean']}"
    if (spread := direction["second_factorial_corrected"]) == "unclear":
        return f"{reports}. The second factorial moment gives no clear sign of a change in transmission."
    return f"{reports}. The second factorial moment is {spread}, as it is when transmission is {spread}."


def _distance(table: "pd.DataFrame", window: int, level: float) -> str:
    row = table.iloc[0]
    if not row["upper"] < float("inf"):
        return (
            f"The last {window} periods have too few cases, or too little autocorrelation, to tell the distance to the "
            "epidemic threshold."
        )
    return (
        f"In the last {window} periods the distance to the threshold, η − λ, is {row['distance']:.3g} a period "
        f"({100 * level:g}% interval {row['lower']:.3g} to {row['upper']:.3g})."
    )
