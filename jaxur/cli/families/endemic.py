"""Endemic-epidemic model: reproduction numbers, given the probability that a case is reported."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxur.cli.analysis import Findings
from jaxur.errors import InputError

if TYPE_CHECKING:
    from jaxur import Fit, Model, Panel

EXAMPLE = "--reporting 0.043 --season 52"
CONTINUOUS = False


def _flag(help: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Model", **settings)


@dataclass(frozen=True)
class Options:
    reporting: Annotated[
        str | None,
        _flag(
            "The probability that a case is reported; NAME=P,NAME=P for one a series; or a covariate's name.",
            metavar="P",
        ),
    ] = None
    season: Annotated[float | None, _flag("Add a season of this many periods to both formulas.", metavar="PERIOD")] = (
        None
    )
    harmonics: Annotated[int, _flag("Pairs of waves in that season.")] = 1
    endemic: Annotated[str, _flag("The formula of log ν.", metavar="FORMULA")] = "~ 1"
    epidemic: Annotated[str, _flag("The formula of log φ.", metavar="FORMULA")] = "~ 1"
    feedback: Annotated[bool, _flag("Estimate κ, the share of infectiousness that carries over.")] = True
    family: Annotated[Literal["negbin", "poisson"], _flag("The law of the true counts.")] = "negbin"
    steps_per_report: Annotated[int, _flag("Generations of infection in one period.")] = 1

    def model(self, data: "Panel | None") -> "Model":
        from jaxur.endemic import EndemicEpidemic

        season = "" if self.season is None else f" + season({self.season:g}, {self.harmonics})"
        formulas = self.endemic + season, self.epidemic + season
        return EndemicEpidemic(
            self._reporting(data), *formulas, self.feedback, self.family, steps_per_report=self.steps_per_report
        )

    def assumptions(self, fit: "Fit") -> list[str]:
        reporting = fit.panel.covariates["reporting"]
        low, high = (f"{100 * value:.3g}%" for value in (reporting.min(), reporting.max()))
        return [
            f"Each case is reported with probability {low if low == high else f'{low} to {high}'}. The counts cannot "
            "confirm this figure, and the reproduction numbers depend on it; `jaxur sensitivity` shows how much.",
            f"One generation of infection takes about {'one' if self.steps_per_report == 1 else f'1/{self.steps_per_report} of a'} "
            f"{fit.panel.calendar.unit or 'period'}, and the series do not infect each other.",
        ]

    def findings(self, fit: "Fit") -> Findings:
        table = fit.reproduction_number()
        r_eff = table["r_eff"].to_numpy().reshape(len(fit), -1)
        by_series = table.groupby("series", sort=False)["r_eff"]
        low, high = by_series.min().to_numpy(), by_series.max().to_numpy()
        if (high > low).any():
            columns = {"R_eff min": low, "R_eff max": high}
        else:
            last = table.iloc[r_eff.shape[1] - 1 :: r_eff.shape[1]]
            columns = {"R_eff": low, "R_eff lower": last["lower"].to_numpy(), "R_eff upper": last["upper"].to_numpy()}
        sentences = []
        if fitted := int(fit.succeeded.sum()):
            sentences = [
                f"The effective reproduction number lies between {by_series.min().min():.2f} and "
                f"{by_series.max().max():.2f}. It passes 1, where cases tend to grow, in {(high > 1).sum():,} of "
                f"{fitted:,} series."
            ]
        return Findings(sentences, columns, {"reproduction_number": lambda: table}, ("r_eff", "reconstruction"))

    def _reporting(self, data: "Panel | None") -> Any:
        text = self.reporting
        if text is None:
            return None
        if data is not None and text in data.covariates:
            return data.covariates[text]
        try:
            pairs = [part.rpartition("=") for part in text.split(",")]
            return {name.strip(): float(value) for name, _, value in pairs} if "=" in text else float(text)
        except ValueError:
            raise InputError(
                f"--reporting is {text!r}. Give a probability such as 0.043, one a series as North=0.04,South=0.2, or "
                "the name of a column that --covariate reads. It cannot be estimated; `jaxur sensitivity` compares values."
            ) from None
