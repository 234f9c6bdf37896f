"""Help in plain text, which appears in half the time that typer's boxes take."""

from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

HELP_FLAGS = ["-h", "--help"]
_LAST_SECTIONS = "Output", "What to read", "If the file"


def examples(*commands: str) -> str:
    return "\n".join([f"Example{'s' * (len(commands) > 1)}:", *(f"  {command}" for command in commands)])


class Command(TyperCommand):
    """Options in the sections that they name, and examples that can be copied since they are never wrapped."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Options"
                sections.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title in sorted(sections, key=_rank):
            with formatter.section(title):
                formatter.write_dl(sections[title], col_max=26)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n{self.epilog}\n" if self.epilog else "")


class Group(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            summaries = [(name, (command.help or "").partition("\n\n")[0]) for name, command in self.commands.items()]
            formatter.write_dl(sorted(summaries))

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n{self.epilog}\n" if self.epilog else "")


def plain_help(app: typer.Typer, arguments: Sequence[str]) -> str | None:
    """The help for `jaxur [COMMAND...] --help`, without typer's parser, whose imports take longer than all the rest."""
    if not arguments or arguments[-1] not in HELP_FLAGS:
        return None
    command: Any = typer.main.get_command(app)
    context = command.context_class(command, info_name="jaxur", **command.context_settings)
    for name in arguments[:-1]:
        if (command := getattr(command, "commands", {}).get(name)) is None:
            return None
        context = command.context_class(command, info_name=name, parent=context)
    return command.get_help(context)


def _rank(title: str) -> int:
    if title == "Options":
        return len(_LAST_SECTIONS)
    return next(
        (rank for rank, start in enumerate(_LAST_SECTIONS) if title.startswith(start)), -1 - (title == "Arguments")
    )
