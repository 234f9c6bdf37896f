"""jaxur rt FILE: the model that it fits unless told otherwise, and what it says about R now."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from jaxur.endemic.command import ReportingPattern, SerialIntervalFlag, StepsPerReport, model_flag, spread_assumption
from jaxur.presentation.analysis import Findings
from jaxur.presentation.values import percent

if TYPE_CHECKING:
    import pandas as pd

    from jaxur.data import Panel
    from jaxur.endemic.results import EndemicFit
    from jaxur.model import Model

ASSUMED_REPORTING = 0.25
_ASSUMED_DAYS = {"mean": 5.0, "sd": 2.5}
_DAYS_FOR_WEEKDAYS = 28
_LIKELY = 0.9
_NAMES_IN_A_SENTENCE = 6
_NO_INTERVAL = (
    "No serial interval was given, so the one above was assumed. A longer one puts R further from 1; give the "
    "disease's own, such as --serial-interval mean=3.2,sd=1.5."
)
_NO_REPORTING = (
    f"No reporting probability was given, so π = {percent(ASSUMED_REPORTING)} was assumed. R depends little on it, "
    "but the true counts do; give yours with --reporting."
)
_LOWERED = "π was lowered where it would have come close to 1 on the busiest weekday, or passed it."


@dataclass(frozen=True)
class RtOptions:
    reporting: Annotated[
        list[str] | None,
        model_flag(
            "The mean probability that a case is reported; NAME=P,NAME=P for one a series; or a covariate's name.",
            metavar="P",
            show_default=f"{ASSUMED_REPORTING}, assumed",
        ),
    ] = None
    serial_interval: SerialIntervalFlag = None
    reporting_pattern: ReportingPattern = None
    epidemic: Annotated[
        str | None, model_flag("The formula of log R.", metavar="FORMULA", show_default="~ walk(t)")
    ] = None
    endemic: Annotated[str, model_flag("The formula of log ν, the cases from outside.", metavar="FORMULA")] = "~ 1"
    steps_per_report: StepsPerReport = 1
    repair: Annotated[bool, model_flag("Put the spikes and steps that `jaxur check` finds down to reporting.")] = True

    def plan(self, panel: "Panel") -> tuple["Model", "Panel", list[str]]:
        """The model, the counts without their artefacts, and a sentence on each thing that was assumed."""
        from jaxur.endemic import EndemicEpidemic
        from jaxur.endemic.artefacts import busiest_weekday, repaired
        from jaxur.inference import serial_interval
        from jaxur.inference.reporting import Reporting

        daily = panel.calendar.unit in ("day", None)
        interval = serial_interval.from_flag(self.serial_interval)
        given = Reporting.from_flag(self.reporting, panel).value
        given = panel.covariates.get("reporting") if given is None else given
        notes = [note for note, value in ((_NO_INTERVAL, interval), (_NO_REPORTING, given)) if value is None]
        if interval is None:
            interval = _ASSUMED_DAYS if daily and self.steps_per_report == 1 else [1.0]
        reporting = panel.align(ASSUMED_REPORTING if given is None else given, "--reporting")
        panel, repairs = panel.with_covariates({"reporting": reporting}), list[str]()
        if self.repair:
            panel, repairs = repaired(panel)

        pattern, reporting = self.reporting_pattern, panel.covariates["reporting"]
        if pattern is None and panel.calendar.unit == "day" and len(panel.calendar) >= _DAYS_FOR_WEEKDAYS:
            pattern, highest = "~ weekday", reporting.max(axis=1, keepdims=True) * busiest_weekday(panel)
            if (highest > 1).any():
                reporting, notes = reporting / highest.clip(min=1), [*notes, _LOWERED]
        model = EndemicEpidemic(
            reporting,
            self.endemic,
            self.epidemic or ("~ walk(t)" if daily or "walk" in self.endemic else "~ walk(t, spacing=1)"),
            steps_per_report=self.steps_per_report,
            serial_interval=interval,
            reporting_pattern=None if pattern == "none" else pattern,
        )
        return model, panel, [*notes, *repairs]

    def assumptions(self, fit: "EndemicFit") -> list[str]:
        low, high = (percent(end(fit.panel.covariates["reporting"].ravel())) for end in (min, max))
        pattern = getattr(fit.model, "reporting_pattern", None)
        return [
            spread_assumption(fit),
            f"Each case is reported with probability π = {low if low == high else f'{low} to {high}'}"
            + (f" on average, with an estimated pattern ({pattern})." if pattern else "."),
            "R is dated by the counts, so it lags behind transmission by the time from infection to a case's date.",
        ]

    def findings(self, fit: "EndemicFit", level: float, seed: int) -> Findings:
        from jaxur.presentation.answer import Band

        table, length = fit.growth(level), len(fit.panel.calendar)
        now = table.iloc[length - 1 :: length].reset_index(drop=True)
        known, unit = now.dropna(subset="r_eff"), fit.panel.calendar.unit or "period"
        date = fit.panel.calendar.name(length - 1)
        describe = _on_one if len(fit) == 1 else _on_several
        return Findings(
            describe(known, date, unit, level) if len(known) else [],
            {name: now[name].to_numpy() for name in now.columns.drop(["series", "time", "growth_rate"])},
            {"rt": functools.partial(now.assign, status=fit.status.to_numpy()), "reproduction_number": lambda: table},
            ("r_eff",),
            known={"rising": now["p_above_1"].to_numpy(), "r": Band.from_table(table, "r_eff", len(fit))},
        )


def _on_one(table: "pd.DataFrame", date: str, unit: str, level: float) -> list[str]:
    now = table.iloc[0]
    return [
        f"R on {date} is {now['r_eff']:.2f} ({percent(level)} interval {now['lower']:.2f} to {now['upper']:.2f}). "
        f"The chance that it is above 1 is {_chance(now['p_above_1'])}.",
        f"At that R, cases would {_pace(now, unit)}.",
    ]


def _on_several(table: "pd.DataFrame", date: str, unit: str, level: float) -> list[str]:
    from jaxur.presentation.cells import some_names

    rising = table[table["p_above_1"] > _LIKELY].sort_values("r_eff", ascending=False)
    falling = int((table["p_above_1"] < 1 - _LIKELY).sum())
    names = f" ({some_names(list(map(str, rising['series'])), _NAMES_IN_A_SENTENCE)})" if len(rising) else ""
    highest = table.loc[table["r_eff"].idxmax()] if rising.empty else rising.iloc[0]
    return [
        f"R on {date} is {table['r_eff'].median():.2f} in a typical series. With a chance of over {percent(_LIKELY)}, "
        f"it is above 1 in {len(rising):,} of {len(table):,} series{names}, and below 1 in {falling:,}.",
        f"In {highest['series']}, R is {highest['r_eff']:.2f} ({percent(level)} interval {highest['lower']:.2f} to "
        f"{highest['upper']:.2f}), at which cases would {_pace(highest, unit)}.",
    ]


def _chance(probability: float) -> str:
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"


def _pace(now: Any, unit: str) -> str:
    verb, time = ("double", now["doubling_time"]) if now["r_eff"] > 1 else ("halve", now["halving_time"])
    return f"{verb} in {time:.{1 if time < 10 else 0}f} {unit}s" if time < 1000 else "stay level"
