"""The family's flags, and what a command says about its results."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

from jaxur.errors import InputError
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Findings
from jaxur.presentation.values import flag, percent

if TYPE_CHECKING:
    from jaxur.coupled.model import CoupledEpidemic
    from jaxur.coupled.results.fit import CoupledFit
    from jaxur.data import Panel
    from jaxur.model import Model
    from jaxur.results.fit import Fit
    from jaxur.results.posterior import Posterior

_flag = functools.partial(flag, "Model")
_POOLINGS = {
    "partial": "The series' levels and overdispersions are drawn towards each other, and all else is shared.",
    "none": "Each series has its own parameters.",
    "complete": "All series have the same parameters.",
}


@dataclass(frozen=True)
class Options:
    reporting: Annotated[
        list[str] | None,
        _flag(
            "The probability that a case is reported; NAME=P,NAME=P for one a series; or a covariate's name. "
            "For sensitivity, also a list P1,P2,P3.",
            metavar="P",
        ),
    ] = None
    neighbours: Annotated[
        Path | None,
        _flag(
            "A table of pairs that share a border, a square table of weights or of hhh4's orders, or a GeoJSON map. "
            "Without it the series only share parameters.",
            "--neighbours",
            "--neighbors",
            metavar="FILE",
        ),
    ] = None
    weights: Annotated[
        Literal["power_law", "neighbours"], _flag("Spread falls with the borders crossed, or stops at the neighbours.")
    ] = "power_law"
    pooling: Annotated[Literal["partial", "none", "complete"], _flag("How far the series share their parameters.")] = (
        "partial"
    )
    season: Annotated[float | None, _flag("Add a season of this many periods to both formulas.", metavar="N")] = None
    harmonics: Annotated[int, _flag("Pairs of waves in that season.", metavar="N")] = 1
    endemic: Annotated[str, _flag("The formula of log ν, the cases from outside.", metavar="FORMULA")] = "~ 1"
    epidemic: Annotated[str, _flag("The formula of log φ, the spread.", metavar="FORMULA")] = "~ 1"
    between: Annotated[
        str | None, _flag("With --weights neighbours, a formula of its own for log η.", metavar="FORMULA")
    ] = None
    reporting_pattern: Annotated[
        str | None, _flag("How reporting varies over time, such as '~ year_end'.", metavar="FORMULA")
    ] = None
    feedback: Annotated[bool, _flag("Estimate κ, the share of infectiousness that carries over.")] = True
    serial_interval: Annotated[
        str | None, _flag("In place of κ: mean=5,sd=2, weights for the lags, poisson or geometric.", metavar="LAW")
    ] = None
    family: Annotated[Literal["negbin", "poisson"], _flag("The law of the true counts.")] = "negbin"
    max_borders: Annotated[
        int | None, _flag("Cut the power law off after this many borders, for large maps.", metavar="N", min=1)
    ] = None

    def model(self, data: "Panel | None") -> "Model":
        from jaxur.coupled import CoupledEpidemic
        from jaxur.inference.reporting import Reporting
        from jaxur.inference.serial_interval import from_flag

        if self.season is None and self.harmonics != 1:
            raise InputError("--harmonics shapes a season, so give its length too, such as --season 52.")
        season = "" if self.season is None else f" + season({self.season:.12g}, {self.harmonics})"
        return CoupledEpidemic(
            Reporting.from_flag(self.reporting, data).value,
            self.neighbours,
            self.endemic + season,
            self.epidemic + season,
            self.weights,
            self.pooling,
            self.feedback,
            self.reporting_pattern,
            between=self.between,
            serial_interval=from_flag(self.serial_interval),
            family=self.family,
            max_borders=self.max_borders,
        )

    def assumptions(self, result: "Fit | Posterior") -> list[str]:
        if self.neighbours is None:
            spread = "The series do not infect each other."
        elif self.weights == "neighbours":
            spread = f"A case infects its own series and that one's neighbours in {self.neighbours.name}."
        else:
            spread = f"Transmission falls as a power of the distance in {self.neighbours.name}."
        spread += " The weights that leave each series are scaled to a sum of 1." * (self.neighbours is not None)
        if "reporting" in getattr(result, "draws", ()):
            return [spread, _POOLINGS[self.pooling]]
        reporting = result.panel.covariates["reporting"]
        low, high = percent(reporting.min()), percent(reporting.max())
        given = (
            f"Each case is reported with probability π = {low if low == high else f'{low} to {high}'}. The counts "
            "cannot confirm this figure, and the results depend on it; `jaxur sensitivity` shows how much."
        )
        return [given, spread, _POOLINGS[self.pooling]]

    def findings(self, fit: "CoupledFit", level: float, seed: int) -> Findings:
        if not fit.succeeded.any():
            return Findings()
        r_eff, sources, shares = fit.system_reproduction_number(level), fit.sources(), fit.source_shares()
        tables = {"reproduction_number": lambda: r_eff, "sources": lambda: sources}
        sentences, overview = [_on_spread(r_eff, level), _on_sources(sources)], ["r_eff"]
        if neighbours := _model(fit).neighbours:
            tables["transmission"] = lambda: fit.transmission().stack().reset_index(name="cases").query("cases > 0")
            most = shares["imported"].nlargest(1)
            sentences[-1] += f" The imported share is highest in {most.index[0]}, at {most.iloc[0]:.0%}."
            overview = [*["map"] * bool(neighbours.outlines), "r_eff", "transmission"]
        if len(effects := fit.random_effects(level)):
            tables["random_effects"] = effects.reset_index
        return Findings(
            [*sentences, *_on_pattern(fit)],
            {name: column.to_numpy() for name, column in shares.items() if neighbours or name != "imported"},
            tables,
            ("sources", "reconstruction"),
            known={"joint": True, "places": _model(fit).neighbours},
            figures={_CAPTIONS[kind]: functools.partial(sheet_of(fit.plot), kind, level) for kind in overview},
        )


_CAPTIONS = {
    "map": "Where the cases are, where they come from neighbours, and where a case causes the most further ones.",
    "r_eff": "How many further cases one case causes in all series. Above the dashed line, cases tend to grow.",
    "transmission": "How many cases one case causes in each series, on average over time.",
}


def _on_spread(table: Any, level: float) -> str:
    low, high, last = table["r_eff"].min(), table["r_eff"].max(), table.iloc[-1]
    meaning = "further cases in all series together (the reproduction number that they share)"
    if not low <= high:
        return "There is no reproduction number, since kappa is 1. Try a trend, or --no-feedback."
    if high - low > 0.005:
        return f"Over time, one case causes between {low:.2f} and {high:.2f} {meaning}."
    interval = f", with a {percent(level)} interval of {last['lower']:.2f} to {last['upper']:.2f}"
    return f"One case causes about {low:.2f} {meaning}{interval * bool(last['lower'] <= last['upper'])}."


def _on_sources(sources: Any) -> str:
    totals = sources[["endemic", "local", "imported"]].sum()
    endemic, local, imported = totals / totals.sum()
    others = f", {imported:.0%} from another series," * bool(imported > 0)
    return f"Of all cases, {local:.0%} come from cases in the same series{others} and {endemic:.0%} are endemic."


def _model(fit: "CoupledFit") -> "CoupledEpidemic":
    return cast("CoupledEpidemic", fit.model)


def _on_pattern(fit: "CoupledFit") -> list[str]:
    if _model(fit).reporting_pattern is None:
        return []
    by_period = fit.derived("reporting").groupby("time")["estimate"].mean()
    return [f"At its lowest, reporting is {1 - by_period.min() / by_period.max():.0%} below its peak."]
