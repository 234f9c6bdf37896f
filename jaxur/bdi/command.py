"""The family's flags, and what a command says about its results."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from jaxur.data import Panel
    from jaxur.model import Model


def _flag(help: str, **settings: Any) -> Any:
    return typer.Option(help=help, rich_help_panel="Model", **settings)


@dataclass(frozen=True)
class Options:
    reporting: Annotated[float | None, _flag("The probability that a removal is reported.", metavar="P")] = None
    family: Annotated[Literal["binomial", "negbin"], _flag("The law of the reports, given the removals.")] = "binomial"
    period: Annotated[float, _flag("A period's length, in the rates' unit of time.")] = 1.0

    def model(self, data: "Panel | None") -> "Model":
        from jaxur.bdi import BDI

        return BDI(self.reporting, self.family, period=self.period)
