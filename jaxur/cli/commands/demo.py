"""jaxur demo"""

import dataclasses
from typing import Annotated

import typer

from jaxur.cli.help import examples
from jaxur.cli.options import with_option_groups
from jaxur.cli.output import OutputOptions, deliver
from jaxur.presentation import journal


def register(app: typer.Typer) -> None:
    @app.command(epilog=examples("jaxur demo", "jaxur demo --regions 200 --seed 1 --report demo.html"))
    @with_option_groups
    def demo(
        output: OutputOptions,
        regions: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="How many to simulate.")] = 1000,
        nowcast: Annotated[bool, typer.Option(help="Also nowcast a simulated outbreak.")] = True,
    ) -> None:
        """See on simulated data what under-reporting and late reports hide, and how it is recovered."""
        from jaxur.cli.analyses.demo import under_reporting
        from jaxur.delay.command import late_reports

        analysis = under_reporting(regions, output.seed)
        if nowcast:
            journal.say("Nowcasting an outbreak whose reports come in late")
            analysis = dataclasses.replace(analysis, parts=[late_reports(output.seed)])
        deliver(analysis, output)
