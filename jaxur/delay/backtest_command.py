"""jaxur backtest FILE"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from jaxur.delay.command import MODELS, DelayOptions, model_flag
from jaxur.family import Command, Job
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis
from jaxur.status import Status

if TYPE_CHECKING:
    from jaxur.data import Triangle
    from jaxur.delay.backtest import Backtest

Models = Annotated[
    list[str] | None, model_flag(f"{MODELS}. Repeatable.", metavar="NAME", show_default="gdm and chain-ladder")
]
Dates = Annotated[
    list[str] | None,
    model_flag(
        "A past date to nowcast on. Repeatable.", metavar="DATE", show_default="the latest 12 that can be scored"
    ),
]


@dataclass(frozen=True)
class BacktestOptions(DelayOptions):
    model: Models = None
    at: Dates = None
    periods: Annotated[int | None, model_flag("How many of each nowcast's last periods to score.", min=1)] = None


def _run(triangle: "Triangle", options: BacktestOptions, job: Job) -> tuple[Analysis, "Backtest"]:
    from jaxur.delay.backtest import backtest

    predictions = backtest(
        triangle,
        {name: options.build(name) for name in options.model or ("gdm", "chain-ladder")},
        nows=options.at or None,
        periods=options.periods,
        horizon=options.horizon,
        by=None,
        method=options.method,
        draws=options.draws,
        seed=job.seed,
        **job.where,
    )
    return _analysis(triangle, predictions), predictions


BACKTEST = Command(
    "backtest",
    "Nowcast on past dates with what was known then, and score the results against what came in.",
    "cases.csv --unit week --max-delay 26 --model gdm --model glm",
    "triangle",
    BacktestOptions,
    _run,
    scales=True,
)


def _analysis(triangle: "Triangle", predictions: "Backtest") -> Analysis:
    from jaxur.delay.backtest import left_out, mean_scores

    by_horizon, by_model = mean_scores(predictions, ["model", "horizon"]), mean_scores(predictions, "model")

    failed = predictions[predictions.status != Status.CONVERGED].drop_duplicates(["model", "series", "now"])
    reasons = failed.model + " at " + failed.now.astype(str) + ": " + failed.status
    return Analysis(
        title=f"Backtest of {triangle.source or 'the data'}",
        shown=by_horizon,
        findings=[
            f"{row.model}: WIS {row.wis:.3g} (lower is better), and its 95% intervals held {row.coverage_95:.0%} of "
            f"{row.scored:,} totals on {predictions.now.nunique()} dates."
            for row in by_model.sort_values("wis").itertuples()
        ]
        + ([lacking] if (lacking := left_out(predictions)) else []),
        assumptions=[f"The truth is a period's total over delays 0 to {triangle.max_delay}."],
        tables={"scores": lambda: by_horizon, "models": lambda: by_model, "predictions": lambda: predictions},
        figures={
            "A lower WIS is better. Bias should be near 0, and coverage near the dotted line.": sheet_of(
                predictions.plot_scores
            )
        },
        glossary={
            "horizon": "0 is a nowcast's last period, −1 the one before it, and 1 the first forecast",
            "wis": "weighted interval score, in cases: an absolute error that also judges the intervals",
            "log_wis": "the same for log(1 + count), so that quiet periods weigh as much as busy ones",
            "crps": "continuous ranked probability score, in cases",
            "bias": "from −1, always too low, to 1, always too high",
            "coverage_50": "the share of totals inside the 50% interval",
            "coverage_95": "the share of totals inside the 95% interval",
        },
        attention=failed[["series"]].assign(reason=reasons),
        failed=int((predictions.groupby("series").wis.count() == 0).sum()),
        total=predictions.series.nunique(),
    )
