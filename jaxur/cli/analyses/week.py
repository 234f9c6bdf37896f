"""The weekly routine: the latest level, its direction, R, alerts and the forecast, all from the same draws."""

import dataclasses
import functools
import warnings
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from jaxur.cli.analyses.common import attention, pages_of
from jaxur.cli.analyses.rt import R_GLOSSARY, Grows
from jaxur.cli.routine import RoutineOptions
from jaxur.data import Panel
from jaxur.data.wording import plural
from jaxur.errors import InputError, JaxurWarning
from jaxur.plotting.figures import sheet_of
from jaxur.presentation import journal, r_now
from jaxur.presentation.analysis import Analysis, source_name
from jaxur.presentation.answer import Answer, Band, Record
from jaxur.presentation.headline import amount, in_sentences
from jaxur.presentation.outlook import Outlook
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.presentation.values import percent
from jaxur.results.fit import Fit
from jaxur.results.forecast import Forecast, summary_levels
from jaxur.results.hubverse import to_hubverse
from jaxur.results.imputed import IMPUTATIONS, Completed, with_draws
from jaxur.results.routine import Routine
from jaxur.results.scoring import draw_quantiles
from jaxur.results.tables import tidy
from jaxur.workflows.fit import fit
from jaxur.workflows.members import alerting_model
from jaxur.workflows.revisions import Latest

_NOWCAST = "The latest counts are still being revised. They were nowcast, and the intervals include that uncertainty."
_COMPLETE = "The latest counts are taken as complete. If their reports are still coming in, the forecast is too low."
_AS_BEFORE = "The forecast knows the counts alone, and takes them to go on as they did in their own past."
_GLOSSARY = {
    "latest": "The last period's count, or the last seven days', with any late reports.",
    "next": "The median forecast for as long again.",
    "weight": "The member's part in the forecast, from its scores on earlier dates.",
    "relative_score": "The member's past error over that of all members. Lower is better.",
    "coverage_95": "The share of the later counts that its past 95% intervals held.",
    "scored": "How many of its past forecasts were compared with the later counts.",
    "periods": "How many of the latest periods those cover.",
    "failed": "The series for which it has no forecast now.",
}
# An alert needs a count to be high even at this quantile of its nowcast.
_SURELY = 0.05
# Revisions are small if the last period's 68% intervals span no more than this share of their upper ends.
_SMALL_REVISION = 0.3


def week_analysis(
    forecast: Forecast, options: Any, routine: RoutineOptions, earlier: Routine | None, level: float, seed: int
) -> tuple[Analysis, Fit | None]:
    """`options` are the flags for R, or None to leave it out. Last comes the fit that gave R."""
    past, valid = forecast.past, (forecast.message == "").to_numpy()
    latest = _latest(forecast)
    answer = Answer(past, level, forecast.nowcast, forecast.reported, record=_record(forecast), joint=True)
    answer = dataclasses.replace(answer, facts={"Members": _on_members(forecast)})
    members = Analysis("Members of the forecast", _members(forecast), glossary=_GLOSSARY)
    parts = [_forecast_part(forecast, level), members]
    tables: dict[str, Any] = {"members": functools.partial(_members, forecast)}
    assumptions = [_AS_BEFORE, _COMPLETE if forecast.nowcast is None else _NOWCAST]
    if forecast.nowcast is not None:
        tables["nowcast"] = functools.partial(_nowcast_table, latest, level)
    result = growth = None
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # the forecast has warned of these counts
        parts = [*_alerts(latest, routine, earlier, seed), *parts]
        if options is not None and valid.any():
            result, notes = _fit_for_r(latest, options, None if earlier is None else earlier.fit)
            assert isinstance(result, Grows)
            growth = result.growth(level)
            answer = dataclasses.replace(answer, r=Band.from_table(growth, "r_eff", len(past)))
            assumptions += [*options.assumptions(result), *notes]
            tables["reproduction_number"] = growth.copy

    outlook = Outlook(answer)
    table, findings, concerns = _overview(outlook), in_sentences(outlook), [(~valid, forecast.message.to_numpy())]
    if result is not None and growth is not None:
        now = r_now.table(outlook, growth)
        table = table.assign(r_eff=now["r_eff"], r_lower=now["lower"], r_upper=now["upper"])
        findings += r_now.sentences(outlook, now)
        concerns.append((valid & ~result.succeeded.to_numpy(), ("There is no R. " + result.message).to_numpy()))
    analysis = Analysis(
        title=f"This {past.calendar.unit or 'period'} in {source_name(past)}",
        shown=table,
        findings=findings if valid.any() else [],
        assumptions=assumptions,
        tables={"series": table.copy} | tables,
        detailed=["series", "members"],
        attention=attention(past.names, *concerns),
        failed=int((~valid).sum()),
        total=len(past),
        glossary=R_GLOSSARY | _GLOSSARY,
        parts=parts,
        answer=functools.partial(_for_the_page, answer, routine, earlier, seed),
    )
    return analysis, result


def _latest(forecast: Forecast) -> Latest:
    past = forecast.past
    return Latest(past, past, np.zeros(0)) if forecast.nowcast is None else Latest.of(past, forecast.nowcast)


def _for_the_page(answer: Answer, routine: RoutineOptions, earlier: Routine | None, seed: int, **known: Any) -> Answer:
    """The last run's alerts are not saved, so they are found again."""
    if earlier is not None:
        then = earlier.forecast
        with warnings.catch_warnings(action="ignore", category=JaxurWarning):
            alerts = next((part.shown for part in _alerts(_latest(then), routine, None, seed)), None)
        known["earlier"] = Answer(then.past, answer.level, then.nowcast, then.reported, alerts=alerts)
    return dataclasses.replace(answer, **known)


def _on_members(forecast: Forecast) -> str:
    members = _members(forecast).sort_values("weight", ascending=False, kind="stable")
    weights = ", ".join(f"{row.member} {row.weight:.0%}" for row in members.itertuples())
    return f"The forecast mixes {plural(len(members), 'model')}: {weights}."


def _overview(outlook: Outlook) -> pd.DataFrame:
    assert outlook.coming is not None
    columns = dict(zip(("next", "lower", "upper"), outlook.coming, strict=True))
    direction = [words or None for words in outlook.direction.tolist()]
    names = outlook.answer.reported.names
    return pd.DataFrame({"series": names, "latest": outlook.latest.middle, "direction": direction} | columns)


def _forecast_part(forecast: Forecast, level: float) -> Analysis:
    past, valid = forecast.past, (forecast.message == "").to_numpy()
    table = forecast.summary(level).query("target == 'reported'").drop(columns="target").reset_index(drop=True)
    with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # `attention` names the series left out
        total = forecast.total(level=level).iloc[0]
    span = plural(len(forecast.times), past.calendar.unit or "period")
    finding = (
        f"Over the next {span}, the reports{' in all series together' * (len(past) > 1)} should add up to about "
        f"{amount(total['median'])} ({percent(level)} interval {amount(total['lower'])} to {amount(total['upper'])})."
    )

    def plot(rows: np.ndarray) -> Sheet:
        draws = forecast.reported[:, rows]
        return sheet_of(Forecast(draws, draws, forecast.times, past.take(rows)).plot)(level=level)

    return Analysis(
        title=f"Forecast of the reports, with {percent(level)} intervals",
        shown=table[["series", "time", "horizon", "median", "lower", "upper"]],
        findings=[finding] * bool(valid.any()),
        tables={"forecast": table.copy} | ({"hubverse": lambda: to_hubverse(forecast)} if past.calendar.unit else {}),
        figures={
            f"The latest reports, and the range of those to come. {note}".strip(): functools.partial(plot, rows)
            for note, rows in pages_of(past, valid).items()
        },
    )


def _members(forecast: Forecast) -> pd.DataFrame:
    assert forecast.members is not None
    return forecast.members.copy()


def _record(forecast: Forecast) -> Record | None:
    members = _members(forecast).dropna()
    if members.empty:
        return None
    held = np.average(members["coverage_95"], weights=members["weight"] + 1e-300)
    return Record(float(held), int(members["periods"].max()), "The members' 95% intervals")


def _nowcast_table(latest: Latest, level: float) -> pd.DataFrame:
    so_far, periods = latest.so_far, latest.draws.shape[2]
    median, lower, upper = draw_quantiles(latest.draws, summary_levels(level))
    axes = {"series": so_far.names, "time": so_far.times[-periods:]}
    return tidy(axes, reported=so_far.values[:, -periods:], median=median, lower=lower, upper=upper)


def _alerts(latest: Latest, routine: RoutineOptions, earlier: Routine | None, seed: int) -> list[Analysis]:
    counts = latest.median
    if latest.draws.size:
        values = counts.values.copy()
        values[:, -1] = draw_quantiles(latest.draws[..., -1], [_SURELY])[0]
        counts = counts.with_values(values)
    try:
        return dataclasses.replace(routine, alerts=True).parts(fit(alerting_model(), counts), earlier, seed)
    except InputError as error:
        journal.warn(f"There are no alerts: {error}")
        return []


def _fit_for_r(latest: Latest, options: Any, earlier: Fit | None) -> tuple[Fit, list[str]]:
    model, panel, notes = options.plan(latest.median)
    start = earlier.estimates if earlier is not None and earlier.model.parameters() == model.parameters() else None
    result = fit(model, panel, start=start)
    return (_with_revisions(result, panel, latest.draws) if latest.draws.size else result), notes


def _with_revisions(central: Fit, panel: Panel, recent: np.ndarray) -> Fit:
    """R is about linear in small revisions. Two refits, a standard deviation to each side, then stand for all."""
    low, high = ends = draw_quantiles(recent, [0.16, 0.84])
    if np.nansum(high[:, -1] - low[:, -1]) > _SMALL_REVISION * np.nansum(high[:, -1]):
        draws = _after(panel, recent[: 10 * IMPUTATIONS])
        return with_draws(central, Completed.of(SimpleNamespace(triangle=panel, draws=draws)).draws)
    return with_draws(central, _after(panel, ends).swapaxes(0, 1).reshape(2 * len(panel), -1))


def _after(panel: Panel, recent: np.ndarray) -> np.ndarray:
    """(draw, series, time): the panel's counts, with these in the last periods."""
    draws = np.tile(panel.values, (len(recent), 1, 1))
    draws[..., -recent.shape[2] :] = recent
    return draws
