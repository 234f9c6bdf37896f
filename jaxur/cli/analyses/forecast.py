"""The forecast of a fit or a posterior."""

import functools
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from jaxur.cli.analyses.common import attention, pages_of
from jaxur.data import Panel
from jaxur.data.wording import listing, plural
from jaxur.engine.running.chunks import take
from jaxur.engine.running.progress import progress_bar
from jaxur.errors import InputError, JaxurWarning
from jaxur.plotting.figures import sheet_of
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.presentation.values import percent
from jaxur.results.fit import Fit
from jaxur.results.forecast import DRAWS, Forecast, joined_summaries
from jaxur.results.hubverse import to_hubverse
from jaxur.results.imputed import ImputedFit
from jaxur.results.posterior import Posterior

Future = dict[str, np.ndarray]


def split_future(panel: Panel, horizon: int, options: Any) -> tuple[Panel, Future]:
    """In a file with covariates, rows without counts at the end hold their future, and the forecast starts there.

    A formula needs the future of its covariates. Any other column, such as that of --reporting, keeps its last value.
    """
    if not horizon or not panel.covariates:
        return panel, {}
    length = len(panel.calendar) - int(np.argmax(~np.isnan(panel.values).all(axis=0)[::-1]))
    varying = [name for name, x in panel.covariates.items() if (x != x[:, :1]).any()]
    formulas = " ".join(value for value in vars(options).values() if isinstance(value, str))
    needed = [name for name in varying if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formulas)]
    future = {name: _carried_on(panel.covariates[name], length, horizon) for name in varying}
    if needed and (lacking := length + horizon - len(panel.calendar)) > 0:
        raise InputError(
            f"--forecast needs the future of {listing(needed)}. Add {plural(lacking, 'more period')} to the file, with "
            "those values and empty counts."
        )
    future |= {name: panel.covariates[name][:, length : length + horizon] for name in needed}
    if (column := ",".join(getattr(options, "reporting", None) or ())) in future:
        future["reporting"] = future[column]
    if length == len(panel.calendar):
        return panel, future
    journal.say(f"The forecast starts after {panel.calendar.name(length - 1)}, the last period with counts.")
    return panel.between(end=panel.times[length - 1]), future


def _carried_on(path: np.ndarray, length: int, horizon: int) -> np.ndarray:
    """The `horizon` values after the first `length`. Where the file has none, the one before stands."""
    filled = pd.DataFrame(path).ffill(axis=1).to_numpy()
    return filled.take(length + np.arange(horizon), axis=1, mode="clip")


def forecast_analysis(
    result: Fit | Posterior, usable: np.ndarray, horizon: int, future: Future, level: float, seed: int
) -> Analysis:
    """The draws are summarised a block of series at a time, so that memory stays flat."""

    def draw(rows: np.ndarray) -> Forecast:
        with warnings.catch_warnings(action="ignore", category=JaxurWarning):  # `attention` names them all at once
            return result.take(rows).forecast_draws(horizon, seed=seed, covariates=take(future, rows) or None)

    def plot(rows: np.ndarray) -> Sheet:
        from jaxur.plotting.series import of_completed_counts

        sheet = sheet_of(draw(rows).plot)(level=level)
        return of_completed_counts(sheet) if isinstance(result, ImputedFit) else sheet

    calendar, rows = result.panel.calendar, np.flatnonzero(usable)
    counted = result.panel.take(rows).counted_once
    summaries, quantiles, messages, sums = [], [], [], []
    with progress_bar(f"Forecasting {len(rows):,} series", len(rows), None) as advance:
        for block in result._drawn_together(len(rows), horizon, DRAWS):
            forecast = draw(rows[block])
            summaries.append(forecast.summary(level))
            messages.append(forecast.message)
            with warnings.catch_warnings(action="ignore", category=JaxurWarning):
                quantiles += [to_hubverse(forecast)] if calendar.unit else []
            sums.append(forecast.reported[:, counted[block] & (forecast.message == "").to_numpy()].sum(axis=(1, 2)))
            advance(len(block))
    table, message = joined_summaries(summaries), pd.concat(messages)
    whole = (message == "").to_numpy()
    summed = message.index[counted & whole]
    finding = _on_the_sum(np.sum(sums, axis=0), summed, len(rows), plural(horizon, calendar.unit or "period"), level)
    if left_out := int((counted & ~whole).sum()):
        finding += f" That leaves out {left_out:,} series whose forecast ends early."
    independent = " The interval of its sum takes the series as independent, and is too narrow if they move together."
    caption = "The latest reports, and the range of those to come."
    return Analysis(
        title=f"Forecast of the reports, with {percent(level)} intervals",
        shown=table.loc[table["target"] == "reported", ["series", "time", "horizon", "median", "lower", "upper"]],
        findings=[finding if len(summed) else "The data do not bound the forecast that far ahead, so it has no sum."],
        assumptions=[
            "Transmission and reporting go on as fitted during the forecast, but trends in transmission fade."
            + independent * (len(summed) > 1 and not result._is_joint)
        ],
        tables={"forecast": lambda: table} | ({"hubverse": lambda: pd.concat(quantiles)} if quantiles else {}),
        figures={
            f"{caption} {note}".strip(): functools.partial(plot, page)
            for note, page in pages_of(result.panel, usable).items()
        },
        attention=attention(message.index, (~whole, message.to_numpy())),
        doubtful=int((~whole).sum()),
        known={"horizon": horizon, "covariates": future},
    )


def _on_the_sum(sums: np.ndarray, summed: pd.Index, series: int, span: str, level: float) -> str:
    median, lower, upper = np.quantile(sums, [0.5, (1 - level) / 2, (1 + level) / 2], method="inverted_cdf")
    where = f" in {len(summed):,} series together" if len(summed) > 1 else f" in {listing(summed)}" * (series > 1)
    return (
        f"Over the next {span}, the reports{where} should add up to about {_rounded(median)} "
        f"({percent(level)} interval {_rounded(lower)} to {_rounded(upper)})."
    )


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
