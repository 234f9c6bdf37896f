"""The family's flags, and what a command says about its results."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, cast

from jaxur.errors import InputError
from jaxur.presentation.analysis import Findings
from jaxur.presentation.values import flag, percent

if TYPE_CHECKING:
    import pandas as pd

    from jaxur.data import Panel
    from jaxur.endemic.model import EndemicEpidemic
    from jaxur.endemic.results.fit import EndemicFit
    from jaxur.model import Model
    from jaxur.results.fit import Fit
    from jaxur.results.posterior import Posterior

_NAMES_IN_A_SENTENCE = 6
_FEW_SERIES = 40


model_flag = functools.partial(flag, "Model")

StepsPerReport = Annotated[
    int, model_flag("Steps of the model in one period, as for a short serial interval.", metavar="N")
]
SerialIntervalFlag = Annotated[
    str | None,
    model_flag(
        "The time from a case to those that it causes: mean=5d,sd=2d (without a unit, in steps); shape=2.5,scale=2d; "
        "meanlog=1.5,sdlog=0.4; weights for the lags 1, 2 and so on, as 0.1,0.4,0.3,0.2; or poisson or geometric to "
        "estimate it, as poisson,max_lag=5.",
        metavar="FORM",
    ),
]
ReportingPattern = Annotated[
    str | None,
    model_flag("Estimated effects that multiply π, such as '~ weekday + year_end'; or none.", metavar="FORMULA"),
]


@dataclass(frozen=True)
class Options:
    reporting: Annotated[
        list[str] | None,
        model_flag(
            "The probability that a case is reported; NAME=P,NAME=P for one a series; or a covariate's name. "
            "For sensitivity, also a list P1,P2,P3.",
            metavar="P",
        ),
    ] = None
    season: Annotated[float | None, model_flag("Add a season of this many periods to both formulas.", metavar="N")] = (
        None
    )
    harmonics: Annotated[int, model_flag("Pairs of waves in that season.", metavar="N")] = 1
    endemic: Annotated[str, model_flag("The formula of log ν, the cases from outside.", metavar="FORMULA")] = "~ 1"
    epidemic: Annotated[
        str, model_flag("The formula of log φ, the spread. It may hold walk(t).", metavar="FORMULA")
    ] = "~ 1"
    feedback: Annotated[bool, model_flag("Estimate κ, the share of infectiousness that carries over.")] = True
    family: Annotated[Literal["negbin", "poisson"], model_flag("The law of the true counts.")] = "negbin"
    steps_per_report: StepsPerReport = 1
    serial_interval: SerialIntervalFlag = None
    reporting_pattern: ReportingPattern = None
    approximation: Annotated[
        Literal["moments", "conditional", "skewed"] | None,
        model_flag("The likelihood: moment matching, the closer conditional filter, or that with a third moment."),
    ] = None
    check_approximation: Annotated[
        bool, model_flag("After a fit, compare its likelihood with a particle filter's.", "--check-approximation")
    ] = False

    def model(self, data: "Panel | None") -> "Model":
        from jaxur.endemic import EndemicEpidemic
        from jaxur.inference import serial_interval
        from jaxur.inference.reporting import Reporting

        if self.season is None and self.harmonics != 1:
            raise InputError("--harmonics shapes a season, so give its length too, such as --season 52.")
        season = "" if self.season is None else f" + season({self.season:.12g}, {self.harmonics})"
        formulas = self.endemic + season, self.epidemic + season
        return EndemicEpidemic(
            Reporting.from_flag(self.reporting, data).value,
            *formulas,
            self.feedback,
            self.family,
            steps_per_report=self.steps_per_report,
            approximation=self.approximation,
            serial_interval=serial_interval.from_flag(self.serial_interval),
            reporting_pattern=None if self.reporting_pattern == "none" else self.reporting_pattern,
        )

    def assumptions(self, result: "Fit | Posterior") -> list[str]:
        spread = spread_assumption(result)
        if not result.panel.covariates.keys() >= {"reporting"} or "reporting" in getattr(result, "draws", ()):
            return [spread]
        reporting = result.panel.covariates["reporting"]
        low, high = percent(reporting.min()), percent(reporting.max())
        return [
            f"Each case is reported with probability π = {low if low == high else f'{low} to {high}'}. The counts "
            "cannot confirm this figure, and the results depend on it; `jaxur sensitivity` shows how much.",
            spread,
        ]

    def findings(self, fit: "EndemicFit", level: float, seed: int) -> Findings:
        import numpy as np
        import pandas as pd

        # R is φ / (1 − κ).
        endless = fit.estimates["kappa"].to_numpy() >= 1 if "kappa" in fit.estimates else np.zeros(len(fit), bool)
        table = fit.reproduction_number(level)
        table.loc[np.repeat(endless, len(fit.panel.calendar)), ["r_eff", "lower", "upper"]] = np.nan
        r_eff, lower, upper = (table[name].to_numpy().reshape(len(fit), -1) for name in ("r_eff", "lower", "upper"))
        low, high = np.fmin.reduce(r_eff, axis=1), np.fmax.reduce(r_eff, axis=1)
        if varies := bool((high > low).any()):
            columns = {"R_eff min": low, "R_eff max": high}
        else:
            columns = {"R_eff": low, "R_eff lower": lower[:, -1], "R_eff upper": upper[:, -1]}
        growing = (lower > 1).any(axis=1)
        ranges = {"low": low, "high": high, "lower": lower[:, -1], "upper": upper[:, -1], "growing": growing}
        fitted = pd.DataFrame(ranges, fit.panel.names).dropna(subset="low")
        sentences = [*_on_spread(fitted, len(fit), varies, level), _on_true_cases(fit)] if len(fitted) else []
        flags = {"There is no reproduction number, since kappa is 1. Try a trend, or --no-feedback.": endless}
        tables = {"reproduction_number": lambda: table}
        if self.check_approximation and len(fitted):
            checked = fit.check_approximation(seed=seed)
            sentences, tables["approximation"] = [*sentences, _on_approximation(checked)], lambda: checked
        return Findings(sentences, columns, tables, ("r_eff", "reconstruction"), flags)


def spread_assumption(result: "Fit | Posterior") -> str:
    model = cast("EndemicEpidemic", result.model)
    unit, steps = result.panel.calendar.unit or "period", model.steps_per_report
    if model.interval is None:
        spread = f"A case can cause others from {f'one {unit}' if steps == 1 else f'1/{steps} of a {unit}'} later on"
    elif model.interval.law:
        spread = f"The serial interval has an estimated {model.interval.law} law of up to {model.interval.lags} steps"
    else:
        per_period = steps if unit != "week" or steps == 1 else steps / 7
        unit, (mean, sd) = unit if per_period == steps else "day", (x / per_period for x in model.interval.moments())
        length = f"has a mean of {mean:.2g} {unit}s and a standard deviation of {sd:.2g}"
        spread = f"The serial interval {length if sd else f'is {mean:.2g} {unit}' + 's' * (mean != 1)}"
    return f"{spread}, and the series do not infect each other."


def _on_spread(series: "pd.DataFrame", total: int, varies: bool, level: float) -> list[str]:
    from jaxur.presentation.cells import some_names

    meaning, first, several = "(the effective reproduction number)", series.iloc[0], len(series) > 1
    if not several and not varies:
        known = first["lower"] <= first["upper"]
        interval = (
            f", with a {percent(level)} interval of {first['lower']:.2f} to {first['upper']:.2f}" if known else ""
        )
        opening = f"One case causes about {first['low']:.2f} further cases {meaning}{interval}."
    elif not several:
        opening = (
            f"Over time, one case causes between {first['low']:.2f} and {first['high']:.2f} further cases {meaning}."
        )
    else:
        many = len(series) > _FEW_SERIES
        low, high = series["low"].quantile(0.05 * many), series["high"].quantile(1 - 0.05 * many)
        where = ("Over time and across" if varies else "Across") + (" most series" if many else " the series")
        opening = f"{where}, one case causes between {low:.2f} and {high:.2f} further cases {meaning}."
    above = list(map(str, series[series["growing"]].sort_values("high", ascending=False).index))
    if not (series["high"] > 1).any():
        return [f"{opening} Below 1, the spread dies down without cases from outside."]
    if not above:
        return [f"{opening} No {percent(level)} interval lies wholly above 1, where cases tend to grow."]
    where = f" in {len(above):,} of {total:,} series ({some_names(above, _NAMES_IN_A_SENTENCE)})" * several
    time = "At some time since the data begin, its" if varies else "Its"
    return [opening, f"{time} {percent(level)} interval lies wholly above 1{where}. There, cases tend to grow."]


def _on_approximation(table: "pd.DataFrame") -> str:
    worst = table.loc[table["difference"].abs().idxmax()]
    where = f"at most, in {worst['series']}, " * (len(table) > 1)
    return (
        f"The approximate log-likelihood differs from a particle filter's {where}by {abs(worst['difference']):.2f}, "
        f"with a Monte Carlo error of {worst['std_error']:.2f}."
    )


def _on_true_cases(fit: "Fit") -> str:
    import numpy as np

    kept = fit.succeeded.to_numpy()
    reported, true = (
        np.nansum(x[kept]) for x in (fit.panel.values, fit.panel.values / fit.panel.covariates["reporting"])
    )
    if true == reported:
        return f"The {reported:,.0f} reported cases are taken to be all that there were."
    rounded = float(f"{true:.2g}")
    return f"At the assumed reporting, the {reported:,.0f} reported cases stand for about {rounded:,.0f} in all."
