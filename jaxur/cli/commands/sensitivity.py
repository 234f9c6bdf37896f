"""jaxur sensitivity FAMILY FILE"""

import dataclasses
import math
import re
from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import CountsFile, CountsOptions, load_counts
from jaxur.cli.verbs import Fixed, Level, add_verb
from jaxur.errors import InputError
from jaxur.family import Family
from jaxur.presentation.values import assignments, flag, named, numbers

Varied = Annotated[
    list[str] | None,
    flag("Model", "Values to assume in turn. Repeat it for a grid of two or more.", metavar="NAME=V1,V2,..."),
]
_MOST_SETTINGS = 10_000


def register(app: typer.Typer) -> None:
    help = "Refit over several values of what the data cannot tell, and see what changes."
    add_verb(app, "sensitivity", help, _command, _examples)


def _examples(family: Family) -> list[str]:
    varied = family.vary
    return [f"counts.csv --vary {varied} --report report.html", f"counts.csv --vary {varied} --series Berlin --json"]


def _command(family: Family) -> Callable[..., None]:
    def command(
        file: CountsFile,
        options: Any,
        reading: CountsOptions,
        output: OutputOptions,
        vary: Varied = None,
        fix: Fixed = None,
        level: Level = 0.95,
    ) -> None:
        options, listed = _without_list(options)
        texts = named([*listed, *(vary or ())], "--vary", "reporting=0.05,0.1,0.5")
        grid = {name: numbers(text, f"--vary {name}") for name, text in texts.items()}
        fixed = assignments(fix, "--fix")
        if not grid:
            raise InputError(f"Say what to vary, such as --vary {family.vary}.")
        if twice := [name for name in grid if name in fixed]:
            raise InputError(f"{twice[0]} is in both --vary and --fix. Give one of the two.")
        if (settings := math.prod(map(len, grid.values()))) > _MOST_SETTINGS:
            raise InputError(f"--vary makes {settings:,} settings, and the limit is {_MOST_SETTINGS:,}.")

        from jaxur.cli.analyses.sensitivity import sensitivity_analysis
        from jaxur.workflows.sensitivity import sensitivity

        panel = load_counts(file, reading, continuous=family.continuous)
        result = sensitivity(options.model(panel), panel, grid, fixed=fixed)
        deliver(sensitivity_analysis(result, family, options, fixed, level), output, [file], result)

    return command


def _without_list(options: Any) -> tuple[Any, list[str]]:
    """`--reporting 0.1,0.5` is short for `--vary reporting=0.1,0.5`."""
    given = getattr(options, "reporting", None)
    text = ",".join(given) if isinstance(given, list) else str(given)
    if "," in text and re.fullmatch(r"[\d.,eE%+\s-]+", text):
        return dataclasses.replace(options, reporting=None), [f"reporting={text}"]
    return options, []
