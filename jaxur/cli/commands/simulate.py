"""jaxur simulate FAMILY"""

from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxur.cli.output import OutputOptions, deliver, print_csv
from jaxur.cli.verbs import add_verb
from jaxur.errors import InputError
from jaxur.family import Family
from jaxur.presentation import journal
from jaxur.presentation.values import assignments, flag

_PANEL = "What to simulate"
_MOST_VALUES = 100_000_000
Params = Annotated[
    list[str] | None, flag(_PANEL, "The value of each parameter. Repeatable, or a=1,b=2.", metavar="NAME=VALUE")
]
Start = Annotated[str | None, flag(_PANEL, "Date the periods from this day on.", "--from", "--start", metavar="DATE")]


def register(app: typer.Typer) -> None:
    help = "Draw series from a model, as a CSV file that `jaxur fit` reads."
    add_verb(app, "simulate", help, _command, _examples)


def _examples(family: Family) -> list[str]:
    params = family.params
    return [f"{params} > counts.csv", f"{params} --length 104 --replicates 100 --from 2024-01-01 --out simulated"]


def _command(family: Family) -> Callable[..., None]:
    def command(
        options: Any,
        output: OutputOptions,
        param: Params = None,
        length: Annotated[int, flag(_PANEL, "Periods in each series.", metavar="N", min=1, max=100_000)] = 416,
        replicates: Annotated[int, flag(_PANEL, "How many series.", metavar="N", min=1)] = 1,
        start: Start = None,
        unit: Annotated[
            str | None, flag(_PANEL, "With --from: day, week (the default) or month.", metavar="PERIOD")
        ] = None,
    ) -> None:
        params = assignments(param, "--param")
        if length * replicates > _MOST_VALUES:
            raise InputError(f"--length times --replicates may be {_MOST_VALUES:,} at most. Simulate in several runs.")
        if unit and not start:
            raise InputError("--unit needs a first date too, such as --from 2024-01-01.")

        from jaxur.cli.analyses.simulation import simulation_analysis
        from jaxur.data import Calendar
        from jaxur.workflows.simulate import simulate

        calendar = Calendar.dated(start, unit or "week", length) if start else Calendar.numbered(length)
        if start and calendar.first_days(length).astype("M8[Y]").astype(int) + 1970 > 9999:
            raise InputError("These dates would pass the year 9999. Leave --from out to number the periods.")
        model = options.model(None)
        result = simulate(model, params, calendar=calendar, replicates=replicates, seed=output.seed)
        analysis = simulation_analysis(result, model, params)
        if output.out or output.report or output.json or output.save:
            deliver(analysis, output, result=result)
        else:
            journal.say(*analysis.findings)
            print_csv(analysis.tables["reported"]())

    return command
