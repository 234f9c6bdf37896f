"""What `jaxur nowcast` and `jaxur backtest` share: the flags of a model, and how a nowcast is presented."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxur.errors import InputError, JaxurWarning
from jaxur.family import Command, Job
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis
from jaxur.status import Status

if TYPE_CHECKING:
    from jaxur.data import Triangle
    from jaxur.delay.fitting.strata import AnyModel
    from jaxur.delay.results.nowcast import Nowcast

MODELS = "ensemble, gdm, gdm-multinomial, gdm-static, gdm-paper, glm, glm-plus or chain-ladder"
_NOWCAST_CAPTION = "Nowcast: the points are what is in so far, and the bands what each period will come to."
_GLOSSARY = {
    "horizon": "0 is the last period, −1 the one before it, and 1 the first forecast",
    "target": '"reported" is the count once its late reports are in, and "true" adds the cases never reported',
    "so_far": "the cases reported by now",
    "median": "the eventual total is as likely to be above this as below",
    "lower": "the lower end of the 95% interval",
    "upper": "the upper end of the 95% interval",
}


def model_flag(help: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Model", **more)


@dataclass(frozen=True)
class DelayOptions:
    horizon: Annotated[int, model_flag("Also forecast this many periods.", min=0)] = 0
    method: Annotated[Literal["laplace", "nuts"], model_flag("NUTS is exact, and takes minutes.")] = "laplace"
    draws: Annotated[int | None, model_flag("How many joint draws: 2000, or 4000 by NUTS.", min=1)] = None
    share_strata: Annotated[bool, model_flag("Let the series borrow strength from each other.", "--pooled")] = False
    neighbours: Annotated[
        Path | None, model_flag("Pool each series with those that it borders on in this table.", metavar="FILE")
    ] = None
    season: Annotated[float | None, model_flag("The periods in a seasonal cycle, such as 52.", metavar="N")] = None
    holiday: Annotated[list[str] | None, model_flag("A day with fewer reports. Repeatable.", metavar="DATE")] = None
    window: Annotated[int | None, model_flag("Fit only this many of the latest periods.", metavar="N")] = None

    def build(self, name: str, reporting: Any = None) -> "AnyModel":
        from jaxur.delay import GDM, GLM, ChainLadder, Ensemble, GLMPlus

        given = {"pooled": self.share_strata, "season": self.season, "holidays": self.holiday, "window": self.window}
        options: dict[str, Any] = {key: value for key, value in given.items() if value not in (None, [], ())}
        options |= {"reporting": reporting, "neighbours": self.neighbours}
        match name.lower():
            case "ensemble":
                return Ensemble(**options)
            case "gdm":
                return GDM(**options)
            case "gdm-multinomial":
                return GDM(multinomial=True, **options)
            case "gdm-static":
                return GDM(drift=None, **options)
            case "gdm-paper":
                return GDM.paper(**options)
            case "glm":
                return GLM(**options)
            case "glm-plus":
                return GLMPlus(**options)
            case "chain-ladder":
                return ChainLadder(window=self.window, reporting=reporting)
        raise InputError(f"--model is {name!r}; it must be {MODELS}.")


@dataclass(frozen=True)
class NowcastOptions(DelayOptions):
    model: Annotated[str, model_flag(f"One of {MODELS}.", metavar="NAME")] = "ensemble"
    reporting: Annotated[float | None, model_flag("The share of cases that is ever reported.", metavar="P")] = None
    under_reporting: Annotated[
        str | None, model_flag("A prior for that share, such as 'Beta(20, 60)', in place of a value.", metavar="PRIOR")
    ] = None
    reporting_formula: Annotated[
        str | None, model_flag("What that share changes with, such as '~ staff'.", metavar="FORMULA")
    ] = None
    covariate_file: Annotated[
        Path | None, model_flag("A table by date, and perhaps by series, for that formula.", metavar="FILE")
    ] = None
    covariate: Annotated[list[str] | None, model_flag("A column of that table. Repeatable.", metavar="COLUMN")] = None
    periods: Annotated[int | None, model_flag("How many of the latest periods to print.", min=1)] = None
    rolling: Annotated[int | None, model_flag("Also nowcast the sums of this many periods.", min=2, metavar="N")] = None
    eventual: Annotated[bool, model_flag("Add the reports that take longer than --max-delay.", "--eventual")] = False

    def share_reported(self) -> Any:
        from jaxur.delay import UnderReporting
        from jaxur.presentation.priors import parse_prior

        if self.under_reporting is None:
            if self.reporting_formula:
                raise InputError("--reporting-formula needs a prior too, such as --under-reporting 'Beta(20, 60)'.")
            return self.reporting
        if self.reporting is not None:
            raise InputError("Give --reporting for a share that is known, or --under-reporting for a prior, not both.")
        return UnderReporting(
            parse_prior("", self.under_reporting, "--under-reporting"), self.reporting_formula or "~ 1"
        )

    def covariates(self) -> dict[str, Any] | None:
        import numpy as np

        from jaxur.data import read_counts

        if not (self.covariate_file or self.covariate):
            return None
        if not (self.covariate_file and self.covariate and self.reporting_formula):
            raise InputError("--covariate-file, --covariate and --reporting-formula are needed together.")
        # The reader wants counts too. The first covariate stands in, so its remarks on them do not apply.
        with warnings.catch_warnings(action="ignore", category=JaxurWarning):
            names = self.covariate
            table = read_counts(self.covariate_file, count=names[0], covariates=names, continuous=True, negative="zero")
        by_date = {
            name: table.with_values(x + np.zeros(table.values.shape)).to_frame() for name, x in table.covariates.items()
        }
        return {name: x if len(table) > 1 else x.iloc[:, 0] for name, x in by_date.items()}


def _run(triangle: "Triangle", options: NowcastOptions, job: Job) -> tuple[Analysis, "Nowcast"]:
    from jaxur.delay.nowcast import nowcast
    from jaxur.delay.results.answers import full_answer

    model = options.build(options.model, options.share_reported())
    result = nowcast(
        triangle,
        model,
        method=options.method,
        horizon=max(options.horizon, job.horizon),
        draws=options.draws,
        seed=job.seed,
        covariates=options.covariates(),
    )
    result = result.eventual(seed=job.seed) if options.eventual else result
    analysis = present(result, options.periods, options.rolling)
    if options.eventual:  # a further fit would be of other totals
        return analysis, result
    return replace(analysis, answer=partial(full_answer, result, job.seed)), result


NOWCAST = Command(
    "nowcast",
    "Estimate what the latest periods will add up to once their late reports are in.",
    "cases.csv --unit week --max-delay 26 --horizon 2 --out results",
    "triangle",
    NowcastOptions,
    _run,
    predicts=True,
)


def present(now: "Nowcast", periods: int | None = None, rolling: int | None = None) -> Analysis:
    from jaxur.delay import Ensemble, UnderReporting
    from jaxur.delay.fitting.strata import reporting_is_known
    from jaxur.delay.results.nowcast import PI_AS_KNOWN
    from jaxur.results.hubverse import to_hubverse

    triangle, unit = now.triangle, now.triangle.unit or "period"
    periods = min(periods or (7 if unit == "day" else 4), len(triangle.calendar))
    table = (now.rolling(rolling) if rolling else now).summary().query(f"horizon > {-periods}")
    hidden = ["mean"] + ["target"] * (now.true_draws is None) + ["series"] * (len(now) == 1)
    shown = table.drop(columns=hidden).astype(dict.fromkeys(["median", "lower", "upper"], "Int64"))
    failed = now.status[now.status != Status.CONVERGED]
    good = [name for name in now.names if name not in failed]

    findings = []
    if good:
        sums = now[good].total(triangle.times[-periods]).set_index("target")
        once = triangle[good].counted_once
        so_far = (triangle[good].reported + triangle[good].pending)[once, -periods:].sum()
        whose = f" of {once.sum()} series together" if once.sum() > 1 else f" of {good[once.argmax()]}" * (len(now) > 1)
        ranges = {
            name: f"{x['median']:,.0f} (95% interval {x.lower:,.0f} to {x.upper:,.0f})" for name, x in sums.iterrows()
        }
        findings.append(
            f"The last {periods} {unit}{'s' * (periods > 1)}{whose}: "
            f"{so_far:,.0f} cases are in, and about {ranges['reported']} are expected in the end."
        )
        if "true" in ranges:
            proviso = ", if their share is exactly as given" * reporting_is_known(now.model)
            findings.append(f"With the cases that are never reported, that is about {ranges['true']}{proviso}.")

    if rolling:
        findings.append(f"Each row of the table is the sum of the {rolling} {unit}s that end with it.")
    if weights := now._weights_in_words():
        findings.append(f"By their past errors, the members' weights in the last {unit} are: {weights}.")

    assumptions = [
        f"A total is what is reported within {triangle.max_delay} {unit}s of the event."
        if now.longest is None
        else f"Reports after {triangle.max_delay} {unit}s thin out as those before did, which the data cannot check.",
        "Reporting goes on much as it has. A stoppage or a change of rules that has not shown yet is not foreseen.",
    ]
    if len(now) > 1 and not (isinstance(now.model, Ensemble) or getattr(now.model, "pooled", False)):
        assumptions.append(
            "Each series is fitted alone, so a sum's interval omits errors that they share; see --pooled."
        )
    if triangle.undated is not None:
        assumptions.append("Cases without a date of event had the delays of those that were reported with them.")
    if now.true_draws is not None:
        assumptions.append("The share of cases that is ever reported was given; the counts cannot confirm it.")
    if reporting_is_known(now.model):
        assumptions.append(PI_AS_KNOWN)

    tables: dict[str, Any] = {"nowcast": now.summary, "quantiles": now.quantiles, "series": now.status.reset_index}
    figures: dict[str, Any] = {_NOWCAST_CAPTION: sheet_of(now.plot)}
    if rolling:
        tables["rolling"] = lambda: now.rolling(rolling).summary()
    if weights:
        tables |= {"members": now.members, "calibration": now.calibration}
    if isinstance(now.model.reporting, UnderReporting):
        tables["reporting"] = now.reporting
    if now.calendar.unit:
        tables["hubverse"] = lambda: to_hubverse(now)
    if good:
        tables |= {"delays": now.delay_distribution, "effects": now.effects, "parameters": now.parameters}
        tables["completeness"] = lambda: now.completeness().unstack().rename("completeness").reset_index()
        figures |= {
            "Delays: the higher a line, the sooner reports come in.": sheet_of(now[good].plot_delays),
            "Effects: above 0 means more cases, or for a delay effect faster reporting.": sheet_of(
                now[good].plot_effects
            ),
        }
    if checkable := [name for name in good if len(now._checkable(now.names.get_loc(name))) >= 3]:
        tables["checks"] = now[checkable].check
        figures["Checks: if the model fits, about 19 points in 20 lie inside the bands."] = sheet_of(
            now[checkable[0]].plot_checks
        )
    if now.method == "nuts" and hasattr(now.model, "trend") and (good or Status.NOT_MIXED in set(failed)):
        tables["diagnostics"] = lambda: now.diagnostics
    return Analysis(
        title=f"Nowcast of {triangle.source or 'the data'}",
        shown=shown,
        findings=findings,
        assumptions=assumptions,
        tables=tables,
        figures=figures,
        attention=failed.rename("reason").reset_index(),
        failed=len(failed),
        total=len(now),
        answer=now._answer,
        glossary=_GLOSSARY,
    )


def late_reports(seed: int) -> Analysis:
    """For `jaxur demo`: a simulated outbreak that is still growing, although its latest counts fall."""
    import jax
    import numpy as np

    from jaxur.data import Triangle
    from jaxur.delay import simulate
    from jaxur.delay.nowcast import nowcast
    from jaxur.numerics.backend import double_precision

    weeks, mean = 30, 20 + 900 * np.exp(-(((np.arange(30) - 33) / 9) ** 2))
    with double_precision():
        counts = simulate(jax.random.key(seed), mean=mean, theta=100.0, nu=np.linspace(0.2, 0.6, 6), phi=150.0)
    whole = Triangle(counts, start="2024-01-01", unit="week", source="a simulated outbreak")
    found = present(nowcast(whole.as_of(weeks), seed=seed))
    truth = whole.reported[0, -len(found.shown) :].astype(int)
    return Analysis(
        title="What late reports do to the latest weeks",
        shown=found.shown.assign(truth=truth),
        findings=[*found.findings, f"The simulation's own total for those weeks is {truth.sum():,}."],
        assumptions=["The outbreak and its delays are simulated; the nowcast is told neither."],
        tables={"nowcast": found.tables["nowcast"]},
        figures={_NOWCAST_CAPTION: found.figures[_NOWCAST_CAPTION]},
        glossary=_GLOSSARY,
    )
