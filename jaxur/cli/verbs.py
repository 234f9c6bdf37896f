"""What the verbs that take a family of models share: a subcommand for each, and a few flags."""

from collections.abc import Callable
from typing import Annotated

import typer

from jaxur.cli.help import examples
from jaxur.cli.options import with_option_groups
from jaxur.family import Family
from jaxur.presentation.values import flag
from jaxur.registry import families


def _checked_level(level: float) -> float:
    if not 0 < level < 1:
        raise typer.BadParameter(f"it is {level:g}, but must lie between 0 and 1, such as 0.95.")
    return level


Fixed = Annotated[list[str] | None, flag("Model", "Hold a parameter. Repeatable.", "--fix", metavar="NAME=VALUE")]
Level = Annotated[float, flag("Output", "The probability of every interval.", metavar="P", callback=_checked_level)]
Horizon = Annotated[
    int,
    flag("Output", "Also forecast this many periods.", "--forecast", metavar="H", min=0, max=1000, show_default=False),
]


def add_verb(
    app: typer.Typer,
    verb: str,
    help: str,
    command_for: Callable[[Family], Callable[..., None]],
    examples_for: Callable[[Family], list[str]],
) -> None:
    """`command_for(family)` has a parameter `options`, which receives the family's flags."""
    chosen = families(verb)
    lines = {
        name: [" ".join(["jaxur", verb, name, *filter(None, example.split(" "))]) for example in examples_for(family)]
        for name, family in chosen.items()
    }
    group = typer.Typer(help=help, no_args_is_help=True, epilog=examples(*(first for first, *_ in lines.values())))
    app.add_typer(group, name=verb, subcommand_metavar="FAMILY ...")
    for name, family in chosen.items():
        command = command_for(family)
        command.__annotations__["options"] = family.options
        group.command(name, help=f"{family.summary}\n\n{help}", epilog=examples(*lines[name]))(
            with_option_groups(command)
        )
