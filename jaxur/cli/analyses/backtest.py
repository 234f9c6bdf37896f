"""A backtest of forecasts."""

from collections.abc import Mapping

import pandas as pd

from jaxur.cli.analyses import common
from jaxur.data import Panel
from jaxur.data.wording import plural
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis, source_name
from jaxur.results.backtest import BASELINE, GLOSSARY, ForecastBacktest

_SHOWN = ["model", "horizon", "log_score", "wis", "relative_wis", "bias", "coverage_50", "coverage_95", "scored"]


def backtest_analysis(result: ForecastBacktest, panel: Panel, name: str, fixed: Mapping[str, float]) -> Analysis:
    predictions, by_model = result.predictions, result.summary("model")
    own = predictions[predictions["model"] == name]
    missing = own[own["wis"].isna()].drop_duplicates("series")
    covariates = ["Covariates take the values that they later had."] if panel.covariates else []
    return Analysis(
        title=f"Backtest of the forecasts of {source_name(panel)}",
        about=panel,
        shown=result[_SHOWN + ["failed"] * bool(result["failed"].any())],
        findings=_findings(by_model.set_index("model"), name, own["now"].nunique()),
        assumptions=[
            "Each forecast saw only the earlier periods, but as they stand in the file now, with later revisions.",
            "The baseline repeats the last report, give or take the series' past changes.",
            *covariates,
            *common.held(fixed),
        ],
        tables={
            "scores": lambda: pd.DataFrame(result),
            "models": lambda: by_model,
            "series": lambda: result.summary(["model", "series"]),
            "predictions": lambda: predictions,
            "pit": result.pit,
        },
        figures={
            "Lower scores are better. Bias should be near 0, and coverage near the dotted line.": sheet_of(
                result.plot_scores
            ),
            "Flat is right. A U means intervals that are too narrow, a hump too wide, a slope a bias.": sheet_of(
                result.plot_pit
            ),
        },
        glossary={"horizon": "1 is the first period after the last known one", **GLOSSARY},
        attention=missing[["series"]].assign(reason="On some dates it has no forecast. " + missing["message"]),
        failed=len(panel) - own.dropna(subset="wis")["series"].nunique(),
        total=len(panel),
    )


def _findings(by_model: pd.DataFrame, name: str, dates: int) -> list[str]:
    if name not in by_model.index or not (own := by_model.loc[name])["scored"]:
        return []
    gain = 1 - own["relative_wis"]
    verdict = f"{gain:.0%} lower" if gain >= 0 else f"{-gain:.0%} higher"
    return [
        f"On {plural(dates, 'past date')}, the model's error (WIS) was {verdict} than that of the last-value "
        f"baseline. Its log score was {own['log_score']:.2f}, against {by_model.loc[BASELINE, 'log_score']:.2f}.",
        f"Its 95% intervals held {own['coverage_95']:.0%} of {own['scored']:,.0f} later reports, and its 50% "
        f"intervals {own['coverage_50']:.0%}.",
    ]
