"""The flags for output, and the delivery of an analysis."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from jaxur.cli.analysis import Analysis

NOTHING_FITTED = 1


@dataclass(frozen=True)
class OutputOptions:
    out: Annotated[
        Path | None,
        typer.Option(help="Write tidy CSV files into this folder.", metavar="DIR", rich_help_panel="Output"),
    ] = None
    seed: Annotated[int, typer.Option(help="The seed of all random draws.", rich_help_panel="Output")] = 0


def deliver(analysis: Analysis, output: OutputOptions, inputs: Sequence[Path] = ()) -> None:
    print(analysis.shown.to_string(index=False, float_format="{:.3f}".format, na_rep="-", max_rows=60))
    print("", *analysis.findings, sep="\n")
    if analysis.attention is not None:
        for series, reason in analysis.attention.head(10).itertuples(index=False):
            print(f"{series}: {reason}", file=sys.stderr)
    if output.out:
        output.out.mkdir(parents=True, exist_ok=True)
        for name, table in analysis.tables.items():
            table().to_csv(output.out / f"{name}.csv", index=False)
    if analysis.failed == analysis.total:
        raise typer.Exit(NOTHING_FITTED)
