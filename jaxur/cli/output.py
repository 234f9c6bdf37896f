"""The flags for output, and the delivery of an analysis."""

import functools
import io
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxur.cli import exits, files, streams
from jaxur.cli.out_folder import OutFolder
from jaxur.errors import InputError
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.values import flag

if TYPE_CHECKING:
    import pandas as pd

Tables = dict[str, Callable[[], "pd.DataFrame"]]
_DATA_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip", ".toml", ".pdf", ".docx"


_flag = functools.partial(flag, "Output")


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[Path | None, _flag("Write tidy CSV files into this folder.", metavar="DIR")] = None
    report: Annotated[Path | None, _flag("Write a page to show to others.", metavar="FILE.html")] = None
    save: Annotated[Path | None, _flag("Save the result, for jaxur.load in Python.", metavar="FILE.jaxur")] = None
    json: Annotated[bool, _flag("Print JSON instead of a table.", "--json")] = False
    seed: Annotated[int, _flag("The seed of all random draws.", min=0, max=2**32 - 1, metavar="N")] = 0
    strict: Annotated[bool, _flag("Exit with 3 if a series has no result, or fails a check.", "--strict")] = False

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse a destination before any work is done for it."""
        if self.out is not None:
            files.require_folder(self.out, "--out")
        if self.save is not None:
            files.require_file(self.save, "--save", inputs)
            if self.save.suffix.lower() in (*_DATA_SUFFIXES, ".html") or self.save in (
                self.out,
                self.report,
                Path("-"),
            ):
                raise InputError(
                    f"--save writes a file for jaxur.load, so {self.save} is no name for it. Try fit.jaxur."
                )
        if self.report is not None:
            files.require_file(self.report, "--report", inputs)
            if self.report.suffix.lower() in _DATA_SUFFIXES or str(self.report) == "-":
                raise InputError(f"--report writes an HTML page, so {self.report} is no name for it. Try report.html.")
            if self.out is not None and self.out.absolute().is_relative_to(self.report.absolute()):
                raise InputError(f"--report and --out both need the name {self.report}. Choose another for one.")


def deliver(
    analysis: Analysis,
    output: OutputOptions,
    inputs: Sequence[Path] = (),
    result: Any = None,
    submission: Callable[[], tuple[str, bytes]] | None = None,
) -> None:
    """Print the analysis, write the files that were asked for, and exit with the code that it has earned.

    `submission` gives the name and content of a hub's file.
    """
    from jaxur.presentation import terminal

    output.check(inputs)
    heard = True
    if not output.json:
        width = shutil.get_terminal_size().columns if sys.stdout.isatty() else None
        heard = streams.write(terminal.render(analysis, width, every_row=not (width or output.out or output.report)))
    if notes := terminal.concern_lines(analysis):
        journal.say(*notes)

    tables = {name: table for section in analysis.sections for name, table in section.tables.items()}
    wanted = (
        [name for section in analysis.sections for name in section.details()] if output.json or output.report else []
    )
    details = {name: table for name in wanted if (table := _computed(name, tables[name])) is not None}
    with files.Drafts() as drafts:
        written = _save(result, output.save, drafts) if output.save is not None else []
        if submission and analysis.failed < analysis.total:
            tables.pop("hubverse", None)  # in jaxur's terms, and easy to send in by mistake
            name, content = submission()
            with drafts.open(path := (output.out or Path()) / name) as stream:
                stream.write(content)
            written.append(path)
        if output.out is not None:
            written.append(_write_tables(tables, details, OutFolder(output.out, inputs, drafts)))
        if output.report is not None:
            from jaxur.presentation.documents import as_html

            with drafts.open(Path(os.path.realpath(output.report))) as stream:
                stream.write(as_html(analysis, details, output.seed).encode(errors="replace"))
            written.append(output.report)
    if written:
        journal.say(*(f"Wrote {what}" for what in written))
    if output.json:
        from jaxur.presentation.documents import as_json

        heard = streams.write(as_json(analysis, details, output.seed))

    if analysis.failed == analysis.total:
        journal.say("Error: no series has a valid result.")
        raise typer.Exit(exits.NOTHING_FITTED)
    if analysis.failed:
        journal.say(f"{analysis.total - analysis.failed:,} of {analysis.total:,} series have a valid result.")
    if output.strict and (analysis.failed or analysis.doubtful):
        raise typer.Exit(exits.SOME_FAILED)
    if not heard:
        raise typer.Exit(exits.CLOSED_PIPE)


def print_csv(table: "pd.DataFrame") -> None:
    files.write_csv(table, buffer := io.BytesIO())
    if not streams.write(buffer.getvalue()):
        raise typer.Exit(exits.CLOSED_PIPE)


def _save(result: Any, path: Path, drafts: files.Drafts) -> list[Path | str]:
    if result is None:
        journal.warn("This command has no single result to save, so --save does nothing. --out writes its tables.")
        return []
    result.save(drafts.reserve(Path(os.path.realpath(path.expanduser()))))
    return [path]


def _write_tables(tables: Tables, details: dict[str, "pd.DataFrame"], folder: OutFolder) -> str:
    for name, compute in journal.with_progress("Writing tables", tables.items()):
        if (table := details[name] if name in details else _computed(name, compute)) is not None:
            folder.write(name, table)
    return folder.finish()


def _computed(name: str, table: Callable[[], "pd.DataFrame"]) -> "pd.DataFrame | None":
    try:
        return table()
    except InputError as error:
        journal.warn(f"There is no table of {name}: {error}")
        return None
