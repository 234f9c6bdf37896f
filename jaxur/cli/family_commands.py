"""The verbs that single families offer, such as nowcast."""

import contextlib
from typing import Any

import typer

from jaxur.cli.help import examples
from jaxur.cli.options import with_option_groups
from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import CountsFile, CountsOptions, TriangleFile, TriangleOptions, load_counts, load_triangle
from jaxur.cli.scaling import ScalingOptions
from jaxur.family import Command, Job
from jaxur.registry import families

_READERS: dict[str, tuple[Any, Any, Any]] = {
    "counts": (CountsFile, CountsOptions, load_counts),
    "triangle": (TriangleFile, TriangleOptions, load_triangle),
}


def register(app: typer.Typer) -> None:
    for family in families().values():
        for command in family.commands:
            _add(app, command)


def _add(app: typer.Typer, command: Command) -> None:
    file_type, reading_type, load = _READERS[command.reads]

    def run(file: Any, options: Any, reading: Any, output: OutputOptions, scaling: Any) -> None:
        data = load(file, reading)
        with scaling.arguments() if scaling else contextlib.nullcontext({}) as where:
            analysis, result = command.run(data, options, Job(output.seed, where))
        deliver(analysis, output, [file], result)

    def run_here(file: Any, options: Any, reading: Any, output: OutputOptions) -> None:
        run(file, options, reading, output, None)

    chosen: Any = run if command.scales else run_here
    chosen.__annotations__ |= {
        "file": file_type,
        "options": command.options,
        "reading": reading_type,
        "scaling": ScalingOptions,
    }
    epilog = examples(f"jaxur {command.name} {command.example}")
    app.command(command.name, help=command.help, epilog=epilog)(with_option_groups(chosen))
