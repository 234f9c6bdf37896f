"""jaxur nowcast FILE"""

from typing import Annotated

import typer

from jaxur.cli.nowcasting import MODELS, DelayOptions, model_flag, present
from jaxur.cli.options import with_option_groups
from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import TriangleFile, TriangleOptions, load_triangle


def register(app: typer.Typer) -> None:
    @app.command(epilog="Example: jaxur nowcast cases.csv --unit week --max-delay 26 --horizon 2 --out results")
    @with_option_groups
    def nowcast(
        file: TriangleFile,
        options: DelayOptions,
        reading: TriangleOptions,
        output: OutputOptions,
        model: Annotated[str, model_flag(f"One of {MODELS}.", metavar="NAME")] = "gdm",
        reporting: Annotated[float | None, model_flag("The share of cases that is ever reported.", metavar="P")] = None,
        periods: Annotated[int | None, model_flag("How many of the latest periods to print.", min=1)] = None,
    ) -> None:
        """Estimate what the latest periods will add up to once their late reports are in."""
        from jaxur.workflows import nowcast as workflow

        chosen, triangle = options.build(model, reporting), load_triangle(file, reading)
        result = workflow.nowcast(
            triangle, chosen, method=options.method, horizon=options.horizon, draws=options.draws, seed=output.seed
        )
        deliver(present(result, periods), output, [file], result)
