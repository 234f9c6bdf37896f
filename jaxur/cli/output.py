"""The flags for output, and the delivery of an analysis."""

import functools
import io
import os
import shutil
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxur.cli import exits, files, streams
from jaxur.cli.out_folder import LEDGER, OutFolder
from jaxur.engine.running.progress import beneath_other_bars
from jaxur.errors import InputError
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.values import flag

if TYPE_CHECKING:
    import pandas as pd

    from jaxur.data.neighbours import Neighbours
    from jaxur.results.saving import Saveable

Tables = dict[str, Callable[[], "pd.DataFrame"]]
_DATA_SUFFIXES = ".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip", ".toml", ".pdf", ".docx"


_flag = functools.partial(flag, "Output")
_page_flag = functools.partial(flag, "The page of --report", show_default=False)


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[Path | None, _flag("Write tidy CSV files into this folder.", metavar="DIR")] = None
    report: Annotated[Path | None, _flag("Write a page to show to others.", metavar="FILE.html")] = None
    save: Annotated[Path | None, _flag("Save the result, for jaxur.load in Python.", metavar="FILE.jaxur")] = None
    json: Annotated[bool, _flag("Print JSON instead of a table.", "--json")] = False
    seed: Annotated[int, _flag("The seed of all random draws.", min=0, max=2**32 - 1, metavar="N")] = 0
    strict: Annotated[bool, _flag("Exit with 3 if a series has no result, or fails a check.", "--strict")] = False
    title: Annotated[str | None, _page_flag("Its title.", "--title", metavar="TEXT")] = None
    counted: Annotated[str | None, _page_flag("What is counted, such as admissions.", metavar="PLURAL")] = None
    map: Annotated[Path | None, _page_flag("Outlines of the series, for maps.", metavar="FILE.geojson")] = None

    @functools.cached_property
    def places(self) -> "Neighbours | None":
        from jaxur.data.reading.geojson import neighbours_of_map, open_map

        return neighbours_of_map(open_map(self.map), self.map.name) if self.map else None

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuse a destination before any work is done for it."""
        if self.report is None and (given := [name for name in ("title", "counted", "map") if getattr(self, name)]):
            raise InputError(f"--{given[0]} is for the page, so add --report FILE.html.")
        if self.map and self.places:  # reading it refuses a bad one
            inputs = [*inputs, self.map]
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
    result: "Saveable | None" = None,
    submission: Callable[[], list[tuple[str, bytes]]] | None = None,
) -> None:
    """Print the analysis, write the files that were asked for, and exit with the code that it has earned.

    `submission` gives the name and content of a hub's file, and then of any templates for the user to fill in.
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
    if analysis.failed == analysis.total:
        output, submission = _sparing_earlier_results(output, tables), None
    elif submission:
        tables.pop("hubverse", None)  # in jaxur's terms, and easy to send in by mistake
    _write_results(output, inputs, result, tables, details)
    # The results are safe before anything is made from them, and neither of these files costs the other.
    failures = []
    if submission:
        failures.append(_attempt("The hub's file", functools.partial(_write_submission, submission, output.out)))
    if output.report is not None:
        page = functools.partial(_write_page, analysis, details, output.report, output)
        failures.append(_attempt(f"The page {output.report}", page))
    if output.json:
        from jaxur.presentation.documents import as_json

        heard = streams.write(as_json(analysis, details, output.seed))

    if failure := next(filter(None, failures), None):
        raise failure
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


def _sparing_earlier_results(output: OutputOptions, tables: Tables) -> OutputOptions:
    """A run without any result writes only where nothing stands yet."""
    taken = {
        name: path for name in ("save", "report") if (path := getattr(output, name)) and path.expanduser().exists()
    }
    ours = LEDGER, *(f"{files.file_name(name)}.csv" for name in tables)
    if output.out is not None and any((output.out / name).exists() for name in ours):
        taken["out"] = output.out
    if taken:
        journal.warn(f"This run has no result, so the earlier ones stay in {', '.join(map(str, taken.values()))}.")
    return replace(output, **dict.fromkeys(taken))  # type: ignore[arg-type]


def _write_results(
    output: OutputOptions,
    inputs: Sequence[Path],
    result: "Saveable | None",
    tables: Tables,
    details: dict[str, "pd.DataFrame"],
) -> None:
    written: list[Path | str] = []
    with files.Drafts() as drafts:
        if output.save is not None and result is None:
            journal.warn("This command has no single result to save, so --save does nothing. --out writes its tables.")
        elif output.save is not None and result is not None:
            with drafts.reserve(Path(os.path.realpath(output.save.expanduser()))) as draft:
                result.save(draft)
            written.append(output.save)
        if output.out is not None:
            written.append(_write_tables(tables, details, OutFolder(output.out, inputs, drafts)))
    for what in written:
        journal.say(f"Wrote {what}")


def _attempt(what: str, write: Callable[[], Path]) -> Exception | None:
    try:
        journal.say(f"Wrote {write()}")
    except Exception as error:
        journal.warn(f"{what} could not be written. Any that is there is from an earlier run.")
        return error
    return None


def _write_submission(submission: Callable[[], list[tuple[str, bytes]]], folder: Path | None) -> Path:
    (name, content), *templates = submission()
    with files.Drafts() as drafts, drafts.open(path := (folder or Path()) / name) as stream:
        stream.write(content)
    for name, content in templates:
        # A hub refuses any other file among its forecasts.
        if not (blank := path.with_name(name)).exists() and "model-output" not in path.absolute().parts:
            with files.Drafts() as drafts, drafts.open(blank) as stream:
                stream.write(content)
            journal.say(f"Wrote {blank}. Fill it in for the hub's model-metadata folder.")
    return path


def _write_page(analysis: Analysis, details: dict[str, "pd.DataFrame"], path: Path, output: OutputOptions) -> Path:
    from jaxur.presentation.documents import as_html

    given = {"noun": (output.counted or "").strip(), "places": output.places}
    with beneath_other_bars("Making the report"):
        page = as_html(analysis, details, output.seed, output.title, **{k: x for k, x in given.items() if x})
    with files.Drafts() as drafts, drafts.open(Path(os.path.realpath(path))) as stream:
        stream.write(page.encode(errors="replace"))
    return path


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
