"""jaxur backtest FAMILY FILE"""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import CountsFile, CountsOptions, load_counts
from jaxur.cli.scaling import ScalingOptions
from jaxur.cli.verbs import Fixed, add_verb
from jaxur.family import Family
from jaxur.presentation.values import assignments, flag

_HELP = "Forecast on past dates from what was known then, and score the results beside a last-value baseline."
Ahead = Annotated[int, flag("Backtest", "How many periods each forecast reaches.", metavar="H", min=1, max=1000)]
Periods = Annotated[
    int | None,
    flag("Backtest", "Forecast the last N periods.", metavar="N", min=1, show_default="52, or a quarter of the data"),
]
Every = Annotated[int, flag("Backtest", "Make a forecast only every N periods.", metavar="N", min=1)]
Dates = Annotated[
    list[str] | None, flag("Backtest", "Or the last known period of a forecast. Repeatable.", metavar="DATE")
]
Draws = Annotated[int, flag("Backtest", "Draws of each forecast.", metavar="N", min=1, max=100_000)]


def register(app: typer.Typer) -> None:
    add_verb(app, "backtest", _HELP, _command, _examples)


def _examples(family: Family) -> list[str]:
    return [f"counts.csv {family.example} --horizon 4 --periods 104 --report backtest.html"]


def _command(family: Family) -> Callable[..., None]:
    def command(
        file: CountsFile,
        options: Any,
        reading: CountsOptions,
        output: OutputOptions,
        scaling: ScalingOptions,
        horizon: Ahead = 4,
        periods: Periods = None,
        every: Every = 1,
        at: Dates = None,
        draws: Draws = 1000,
        fix: Fixed = None,
    ) -> None:
        from jaxur.cli.analyses.backtest import backtest_analysis
        from jaxur.workflows.backtest import backtest

        fixed, panel = assignments(fix, "--fix"), load_counts(file, reading, continuous=family.continuous)
        settings: dict[str, Any] = {"periods": periods, "nows": at or None, "every": every, "draws": draws}
        models = {family.name: options.model(panel)}
        with scaling.arguments() as where:
            result = backtest(panel, models, horizon=horizon, fixed=fixed, seed=output.seed, **settings, **where)
        deliver(backtest_analysis(result, panel, family.name, fixed), output, [file], result)

    return command
