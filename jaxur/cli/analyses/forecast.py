"""The forecast of a fit or a posterior."""

import functools
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxur.cli.analyses.common import pages_of
from jaxur.data import Panel
from jaxur.data.wording import listing, plural
from jaxur.engine.chunks import take
from jaxur.engine.progress import progress_bar
from jaxur.errors import InputError
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis
from jaxur.presentation.values import percent
from jaxur.results.forecast import Forecast
from jaxur.results.hubverse import to_hubverse

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Future = dict[str, np.ndarray]
_PERIODS_A_BLOCK = 8192


def split_future(panel: Panel, horizon: int, options: Any) -> tuple[Panel, Future]:
    """Covariates that change over time take their future from rows without counts at the end of the file."""
    varying = [name for name, x in panel.covariates.items() if (x != x[:, :1]).any()] if horizon else []
    formulas = " ".join(value for value in vars(options).values() if isinstance(value, str))
    needed = [name for name in varying if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formulas)]
    if not needed:
        return panel, {name: np.repeat(panel.covariates[name][:, -1:], horizon, axis=1) for name in varying}
    length = len(panel.calendar) - int(np.argmax(~np.isnan(panel.values).all(axis=0)[::-1]))
    if (lacking := length + horizon - len(panel.calendar)) > 0:
        raise InputError(
            f"--forecast needs the future of {listing(needed)}. Add {plural(lacking, 'more period')} to the file, with "
            "those values and empty counts."
        )
    journal.say(f"The forecast starts after {panel.calendar.name(length - 1)}, the last period with counts.")
    covariates = {name: x[:, :length] for name, x in panel.covariates.items()}
    past = Panel(panel.values[:, :length], panel.names, panel.calendar[:length], covariates, source=panel.source)
    return past, {name: panel.covariates[name][:, length : length + horizon] for name in varying}


def forecast_analysis(
    result: Any, usable: np.ndarray, horizon: int, future: Future, level: float, seed: int
) -> Analysis:
    """The draws are summarised a block of series at a time, so that memory stays flat."""

    def draw(rows: np.ndarray) -> Forecast:
        return result.take(rows).forecast_draws(horizon, seed=seed, covariates=take(future, rows) or None)

    def plot(rows: np.ndarray) -> "Figure":
        return draw(rows).plot()

    calendar, rows = result.panel.calendar, np.flatnonzero(usable)
    summaries, quantiles, sums = [], [], []
    with progress_bar(f"Forecasting {len(rows):,} series", len(rows), None) as advance:
        for block in np.array_split(rows, -(-len(rows) * horizon // _PERIODS_A_BLOCK)):
            forecast = draw(block)
            summaries.append(forecast.summary(level))
            quantiles += [to_hubverse(forecast)] if calendar.unit else []
            sums.append(forecast.reported.sum(axis=(1, 2)))
            advance(len(block))
    table = pd.concat(summaries, ignore_index=True)
    tables = {"forecast": lambda: table} | ({"hubverse": lambda: pd.concat(quantiles)} if quantiles else {})

    median, lower, upper = np.quantile(np.sum(sums, axis=0), [0.5, (1 - level) / 2, (1 + level) / 2])
    span, together = plural(horizon, calendar.unit or "period"), f" in {len(rows):,} series together" * (len(rows) > 1)
    finding = (
        f"Over the next {span}, the reports{together} should add up to about {_rounded(median)} "
        f"({percent(level)} interval {_rounded(lower)} to {_rounded(upper)})."
    )
    independent = " The interval of its sum takes the series as independent, and is too narrow if they move together."
    caption = "The latest reports, and the range of those to come."
    return Analysis(
        title=f"Forecast of the reports, with {percent(level)} intervals",
        shown=table.loc[table["target"] == "reported", ["series", "time", "horizon", "median", "lower", "upper"]],
        findings=[finding if np.isfinite(upper) else "Some forecasts grow beyond any number, so they have no sum."],
        assumptions=["Transmission and reporting go on as fitted during the forecast." + independent * (len(rows) > 1)],
        tables=tables,
        figures={
            f"{caption} {note}".strip(): functools.partial(plot, page)
            for note, page in pages_of(result.panel, usable).items()
        },
    )


def _rounded(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
