"""jaxur fit FAMILY FILE"""

import functools
from types import ModuleType
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxur.cli.analysis import Analysis
from jaxur.cli.families import families
from jaxur.cli.options import with_option_groups
from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import CountsFile, CountsOptions, load_counts
from jaxur.errors import InputError

if TYPE_CHECKING:
    from jaxur import Fit

Fixed = Annotated[
    list[str] | None,
    typer.Option("--fix", help="Hold a parameter. Repeatable.", metavar="NAME=VALUE", rich_help_panel="Model"),
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Fit a model to each series of a file.", no_args_is_help=True)
    app.add_typer(group, name="fit")
    for name, family in families().items():
        epilog = f"Example: jaxur fit {name} counts.csv {family.EXAMPLE} --out results"
        group.command(name, help=family.__doc__, epilog=epilog)(_command(family))


def _command(family: ModuleType) -> Any:
    def command(
        file: CountsFile, options: Any, reading: CountsOptions, output: OutputOptions, fix: Fixed = None
    ) -> None:
        from jaxur.workflows.fit import fit

        panel = load_counts(file, reading, continuous=family.CONTINUOUS)
        result = fit(options.model(panel), panel, fixed=assignments(fix, "--fix"))
        deliver(_analysis(result, options), output, [file])

    command.__annotations__["options"] = family.Options
    return with_option_groups(command)


def assignments(given: list[str] | None, flag: str) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (text.split("=") for text in given or ())}
    except ValueError:
        raise InputError(f"{flag} takes NAME=VALUE, such as kappa=0; it got {', '.join(given or ())}.") from None


def _analysis(fit: "Fit", options: Any) -> Analysis:
    found, overview = options.findings(fit), fit.overview()
    constants = {name: values.to_numpy() for name, values in fit.estimates.items() if "." not in str(name)}
    shown = overview[["series", "status"]].assign(
        **found.columns, **constants, log_likelihood=overview["log_likelihood"]
    )
    kinds = "fit", *found.plots, "estimates", "residuals"
    return Analysis(
        title=f"{type(fit.model).__name__} fit of {fit.panel.source or 'the data'}",
        shown=shown,
        findings=found.sentences,
        assumptions=options.assumptions(fit),
        tables={"estimates": fit.summary, "series": lambda: overview, "fitted": fit.fitted, **found.tables},
        figures={kind: functools.partial(fit.plot, kind) for kind in kinds} if fit.succeeded.any() else {},
        attention=overview.loc[overview["message"] != "", ["series", "message"]].rename(columns={"message": "reason"}),
        failed=int((~fit.succeeded).sum()),
        total=len(fit),
    )
