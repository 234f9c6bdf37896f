"""jaxur rt FILE"""

from typing import Any

import typer

from jaxur.cli.help import examples
from jaxur.cli.hub import HubOptions
from jaxur.cli.options import with_option_groups
from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import EitherFile, EitherOptions, load_either
from jaxur.cli.scaling import ScalingOptions
from jaxur.cli.verbs import Horizon, Level
from jaxur.family import Family
from jaxur.registry import families

_HELP = (
    "What is R now? For each series: R with its interval, the chance that it is above 1, and the doubling or halving "
    "time. A file with two dates is nowcast first. Daily counts get a weekday pattern in reporting."
)
_EXAMPLES = examples(
    "jaxur rt counts.csv",
    "jaxur rt counts.csv --serial-interval mean=4.7,sd=2.9 --reporting 0.3 --forecast 14 --report report.html",
    "jaxur rt cases.csv --reference onset --report-date reported --max-delay 28",
)


def register(app: typer.Typer) -> None:
    if offering := [family for family in families().values() if family.rt]:
        app.command("rt", help=_HELP, epilog=_EXAMPLES)(with_option_groups(_command(offering[0])))


def _command(family: Family) -> Any:
    def command(
        file: EitherFile,
        options: Any,
        reading: EitherOptions,
        output: OutputOptions,
        scaling: ScalingOptions,
        hub: HubOptions,
        forecast: Horizon = 0,
        level: Level = 0.95,
    ) -> None:
        from jaxur.cli.analyses.rt import rt_analysis

        data = load_either(file, reading)
        forecast = max(forecast, hub.horizon(data))
        with scaling.arguments() as where:
            analysis, result, inputs = rt_analysis(data, family, options, forecast, level, output.seed, where)
        deliver(analysis, output, [file], result, hub.submission(result, forecast, seed=output.seed, **inputs))

    command.__annotations__["options"] = family.rt
    return command
