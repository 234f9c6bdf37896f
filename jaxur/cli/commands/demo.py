"""jaxur demo"""

from typing import Annotated

import typer

from jaxur.cli.options import with_option_groups
from jaxur.cli.output import OutputOptions, deliver


def register(app: typer.Typer) -> None:
    @app.command(epilog="Example: jaxur demo --regions 200 --seed 1")
    @with_option_groups
    def demo(
        output: OutputOptions, regions: Annotated[int, typer.Option(min=1, help="How many to simulate.")] = 1000
    ) -> None:
        """Simulate under-reported regions, and see what ignoring it does to the reproduction number."""
        from jaxur.cli.demonstration import under_reporting

        deliver(under_reporting(regions, output.seed), output)
