"""Gather the commands, and turn errors into messages and exit codes."""

import importlib
import os
import pkgutil
import sys
import warnings
from typing import Annotated, Any

import platformdirs
import typer

import jaxur
from jaxur.cli import commands
from jaxur.errors import InputError

BAD_INPUT = 2


def build() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def about(
        version: Annotated[
            bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
        ] = False,
    ) -> None:
        """Models for disease counts that are under-reported or reported late. Try: jaxur demo"""

    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    os.environ.setdefault("JAXUR_PROGRAM_CACHE", str(platformdirs.user_cache_path("jaxur") / "programs"))
    warnings.formatwarning = _format_warning
    try:
        build()(prog_name="jaxur")
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"jaxur {jaxur.__version__}")
        raise typer.Exit


def _format_warning(message: Warning | str, *_: Any, **__: Any) -> str:
    return f"Warning: {message}\n"
