"""Birth-death-immigration model: transmission, removal and importation rates below the epidemic threshold."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxur.cli.analysis import Findings

if TYPE_CHECKING:
    from jaxur import Fit, Model, Panel

EXAMPLE = "--reporting 0.5"
CONTINUOUS = False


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

    def assumptions(self, fit: "Fit") -> list[str]:
        return [
            "The rates are constant and below the epidemic threshold. Seasons and trends pass for transmission.",
            "The fit matches means and autocovariances, as if the counts were Gaussian, so its intervals are approximate.",
            "The rates depend on the given reporting probability, but their difference, the distance, does not.",
        ]

    def findings(self, fit: "Fit") -> Findings:
        distance = fit.estimates["removal"] - fit.estimates["transmission"]
        sentence = f"The median distance to the epidemic threshold, η − λ, is {distance.median():.3g}."
        tables = {"distance": lambda: fit.derived("distance")}
        return Findings([sentence] if fit.succeeded.any() else [], {"distance": distance.to_numpy()}, tables)
