"""The verbs that single families offer, such as nowcast."""

import contextlib
import inspect
from collections.abc import Sequence
from typing import Any

import typer

from jaxur.cli.help import examples
from jaxur.cli.hub import HubOptions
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


def takes_over(verb: str, arguments: Sequence[str]) -> bool:
    """A family's command has the name of a verb to itself, unless a family is named, as in `jaxur backtest endemic`."""
    shared = any(command.name == verb for family in families().values() for command in family.commands)
    return shared and not any(list(arguments[:2]) == [verb, name] for name in families(verb))


def _add(app: typer.Typer, command: Command) -> None:
    file_type, reading_type, load = _READERS[command.reads]

    def run(file: Any, options: Any, reading: Any, output: OutputOptions, scaling: Any = None, hub: Any = None) -> None:
        data, hub = load(file, reading), hub or HubOptions()
        horizon = hub.horizon(data)
        with scaling.arguments() if scaling else contextlib.nullcontext({}) as where:
            analysis, result = command.run(data, options, Job(output.seed, where, horizon))
        deliver(analysis, output, [file], result, hub.submission(result, horizon, seed=output.seed))

    groups = {"options": command.options, "reading": reading_type, "output": OutputOptions}
    groups |= {"scaling": ScalingOptions} if command.scales else {}
    groups |= {"hub": HubOptions} if command.predicts else {}
    run.__annotations__ = {"file": file_type, **groups}
    signature = inspect.signature(run)
    offered = [parameter for name, parameter in signature.parameters.items() if name in run.__annotations__]
    run.__signature__ = signature.replace(parameters=offered)  # type: ignore[attr-defined]
    epilog = examples(f"jaxur {command.name} {command.example}")
    others = "|".join(families(command.name))
    help = f"{command.help} For the forecasts of a model of counts: `jaxur {command.name} {others} FILE`."
    app.command(command.name, help=help if others else command.help, epilog=epilog)(with_option_groups(run))
