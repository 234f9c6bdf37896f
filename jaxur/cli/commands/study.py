"""jaxur study FILE.toml"""

import dataclasses
from pathlib import Path
from typing import Annotated

import typer

from jaxur.cli.help import examples
from jaxur.cli.options import with_option_groups
from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.scaling import Precision, ScalingOptions

_EXAMPLE = """With this as study.toml:
  replicates = 500

  [scenarios.weekly]
  model = "endemic"
  length = 416
  reporting = [0.1, 0.5]  # a list makes a scenario of each value
  params = { nu = 15, phi = 0.4, kappa = 0.3, psi = 0.1, lambda1 = 50 }

  [estimators.corrected]  # the scenario's own model
  [estimators.naive]
  reporting = 1"""


def register(app: typer.Typer) -> None:
    @app.command(epilog=f"{examples('jaxur study study.toml --report study.html --out results')}\n\n{_EXAMPLE}")
    @with_option_groups
    def study(
        context: typer.Context,
        file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The scenarios and the estimators.")],
        output: OutputOptions,
        scaling: ScalingOptions,
        replicates: Annotated[int | None, typer.Option(help="In place of the file's.", metavar="N", min=1)] = None,
        precision: Precision = "float64",
    ) -> None:
        """Run a simulation study: the bias, error and coverage of estimators where the truth is known."""
        from jaxur.cli.analyses.study import study_analysis
        from jaxur.cli.study_file import read_plan
        from jaxur.workflows import study as workflow

        plan = read_plan(file, precision)
        if getattr(context.get_parameter_source("seed"), "name", None) != "COMMANDLINE":
            output = dataclasses.replace(output, seed=plan.seed)
        with scaling.arguments() as where:
            result = workflow.study(
                plan.scenarios,
                plan.estimators,
                replicates=replicates or plan.replicates,
                seed=output.seed,
                level=plan.level,
                precision=precision,
                **where,
            )
        deliver(study_analysis(result, plan, file.name), output, [file], result)
