"""Gather the commands, and turn errors into messages and exit codes."""

import importlib
import inspect
import os
import pkgutil
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

import jaxur
from jaxur.cli import commands, exhaustion, exits, family_commands, streams
from jaxur.cli.help import HELP_FLAGS, Group, examples, plain_help
from jaxur.cli.options import StrictCommand
from jaxur.engine.running.progress import if_slow
from jaxur.errors import InputError
from jaxur.presentation import journal

_EXAMPLES = examples(
    "jaxur demo",
    "jaxur forecast counts.csv --report week.html",
    "jaxur fit endemic counts.csv --reporting 0.043 --season 52 --report report.html",
    "jaxur nowcast cases.csv --unit week --max-delay 26 --out results",
    "jaxur fit endemic --help",
)
_EXIT_CODES = """Exit codes:
  0 done, 1 no series has a result, 2 bad input, 3 some series failed under --strict,
  4 a file could not be written or memory ran out, 70 a fault in jaxur"""


def build(arguments: Sequence[str] | None = None) -> typer.Typer:
    """With `arguments`, only the command that they name is built in full, since each one costs time."""
    app = typer.Typer(
        cls=Group,
        epilog=f"{_EXAMPLES}\n\n{_EXIT_CODES}",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": HELP_FLAGS, "max_content_width": 120},
    )

    @app.callback()
    def about(
        version: Annotated[
            bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        """Models for disease counts that are under-reported or reported late."""

    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    names = [name for name in names if not family_commands.takes_over(name, arguments or ())]
    named = [name for name in names if arguments and name == arguments[0]]
    for name in named or names:
        importlib.import_module(f"{commands.__name__}.{name}").register(app)
    if not named:
        family_commands.register(app)
    _finish(app, arguments)
    return app


def run(arguments: Sequence[str]) -> int:
    """Run a command in this process, and return its exit code."""
    with journal.recording(arguments):
        try:
            app = build(arguments)
            if text := plain_help(app, arguments):
                return 0 if streams.write(f"{text}\n") else exits.CLOSED_PIPE
            with if_slow("Working"):
                app(list(arguments), prog_name="jaxur")
        except SystemExit as stop:
            return int(stop.code or 0)
        except KeyboardInterrupt:
            return exits.INTERRUPTED
        except BrokenPipeError:
            streams.give_up_output()
            return exits.CLOSED_PIPE
        except Exception as error:
            if os.environ.get("JAXUR_DEBUG"):
                raise
            code, message = _explained(error)
            journal.say(f"Error: {message}")
            return code
    return 0


def main() -> None:
    from jaxur.cli import process

    process.prepare()
    process.leave(run(sys.argv[1:]))


def _finish(app: typer.Typer, arguments: Sequence[str] | None) -> None:
    for group in app.registered_groups:
        group.cls = Group
        if group.typer_instance is not None:
            _finish(group.typer_instance, arguments)
    for command in app.registered_commands:
        command.cls = StrictCommand
        if command.callback is not None and arguments is not None:
            command.name = command.name or command.callback.__name__.replace("_", "-")
            if command.name not in arguments:
                command.help, command.callback = command.help or inspect.getdoc(command.callback), lambda: None


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, InputError):
        return exits.BAD_INPUT, journal.for_the_shell(error)
    if exhaustion.is_exhaustion(error):
        return exits.SYSTEM_REFUSED, exhaustion.ADVICE
    if isinstance(error, OSError):
        place = error.filename2 or error.filename
        return exits.SYSTEM_REFUSED, f"{f'{place}: ' if place else ''}{error.strerror or error}."
    cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
    return exits.INTERNAL_ERROR, f"jaxur itself failed ({cause}). With JAXUR_DEBUG=1 it shows where, for a bug report."


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxur {jaxur.__version__}")
        raise typer.Exit
