"""What a `Renewal` fit adds to a report: infections, the share that each stream finds, and the fit to each."""

from typing import Any

import numpy as np

from jaxur.numerics.quantiles import count_quantile
from jaxur.presentation.answer import Band, Chart
from jaxur.presentation.headline import amount, period_name
from jaxur.presentation.values import percent
from jaxur.renewal import gathering
from jaxur.renewal.results import RenewalFit


def answer_fields(fit: RenewalFit, level: float, shares: list[str]) -> dict[str, Any]:
    """The chart of infections stands in for that of the true counts. `shares` has sentences on the shares found."""
    unit, streams = fit.panel.calendar.unit or "period", fit.description.streams
    infections = Band.from_table(fit.infections(level), "median", len(fit))
    scale = ", on a relative scale" * fit.is_relative
    charts = [Chart(f"Infections a {unit}, by date of infection{scale}", "estimated", infections)]
    for name, stream in streams.items():
        if stream.formula.walk or not (stream.is_given or fit.is_relative):
            share = Band.from_table(fit.reporting(name, level), "median", len(fit))
            title = f"Share of infections counted as {name}{scale}"
            charts.append(Chart(title, "estimated", share, share=not fit.is_relative))
    charts += [_fitted(fit, name, level) for name in streams]
    noun = gathering.main_stream(fit.description, fit.panel).replace("_", " ")
    facts = _facts(fit, infections, level) | {"Share found": " ".join(shares)}
    return {"true": None, "charts": charts, "noun": noun, "facts": facts}


def _fitted(fit: RenewalFit, name: str, level: float) -> Chart:
    table = fit.fitted(name)
    counts, mean, sd = (table[column].to_numpy(float).reshape(len(fit), -1) for column in ("reported", "fitted", "sd"))
    # Past the last complete count, it would be a second nowcast beside the page's own.
    mean = np.where(np.isfinite(counts)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0, mean, np.nan)
    limits = (count_quantile(0.5 + side * level / 2, mean, sd**2) for side in (-1, 1))
    return Chart(f"The fit to {name}", "fitted", Band(mean, *limits), counts)


def _facts(fit: RenewalFit, infections: Band, level: float) -> dict[str, str]:
    """Infections are told on the last date that the reports can speak for."""
    prior = fit.take(np.flatnonzero(fit.succeeded)[:1]).growth(level)["mostly_prior"].to_numpy()
    if prior.all():
        return {}
    last = int(np.flatnonzero(~prior)[-1])
    date, unit = period_name(fit.panel.calendar, last), fit.panel.calendar.unit or "period"
    facts = {
        "R": f"It is mostly carried on from {date}, since later infections are not reported yet." * bool(prior[-1])
    }
    if fit.is_relative:
        facts["Infections"] = "Nothing fixes their number, so only their course is shown."
    elif (rows := fit.panel.counted_once & fit.succeeded.to_numpy()).any():
        sums = (part[rows, last].sum() for part in infections)
        middle, lower, upper = (amount(round(float(f"{total:.3g}"), int(total < 1))) for total in sums)
        limits = f"{percent(level)} interval {lower} to {upper}"
        if len(fit) > 1:
            limits = f"in {rows.sum():,} series, whose {percent(level)} limits add up to {lower} and {upper}"
        facts["Infections"] = f"About {middle} a {unit} as of {date} ({limits})."
    return facts
