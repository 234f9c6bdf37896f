"""Help in plain text, which appears in half the time that typer's boxes take."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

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


def _rank(title: str) -> int:
    if title == "Options":
        return len(_LAST_SECTIONS)
    return next(
        (rank for rank, start in enumerate(_LAST_SECTIONS) if title.startswith(start)), -1 - (title == "Arguments")
    )
