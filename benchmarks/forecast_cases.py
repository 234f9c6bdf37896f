"""Past forecasts of real data, as the forecast benchmarks pose and score them."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxur
from jaxur.results.scoring import draw_quantiles, weighted_interval_score
from jaxur.workflows.baseline import last_value_draws

HUB_LEVELS = [0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99]
SEASONS = "2023-24", "2024-25"
OTHERS = (
    "rotavirus",
    "norovirus",
    "influenza districts",
    "SARI Paraná",
    "SARI Germany",
    "COVID New York",
    "COVID Colombia",
    "COVID Spain, daily",
    "dengue Rio",
    "HPV Catalonia",
    "COVID Saxony",
    "COVID deaths New York",
    "COVID ages, daily",
)


class Case(NamedTuple):
    """`truth` (series, horizon) is NaN where nothing is scored. `against` has a rival's WIS and log WIS."""

    data: jaxur.Panel | jaxur.Triangle
    truth: np.ndarray
    against: np.ndarray


def losses(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """WIS, WIS of log(1 + count), and whether the 50% and the 95% interval held."""
    quantiles = draw_quantiles(draws, HUB_LEVELS)
    scores = [weighted_interval_score(scale(quantiles), scale(truth), HUB_LEVELS) for scale in (np.asarray, np.log1p)]
    return np.stack([*scores, *((quantiles[i] <= truth) & (truth <= quantiles[-1 - i]) for i in (6, 1))])


def scored(cases: list[Case], predict: Callable[[Case], np.ndarray]) -> dict[str, float]:
    """`ratio` is the geometric mean of the two ratios of summed scores. Forecasts that the rival lacks are left out."""
    own, against, missing = np.zeros(4), np.zeros(2), 0
    for case in cases:
        found = losses(predict(case), case.truth)
        wanted = np.isfinite(case.truth + case.against[0])
        both = wanted & np.isfinite(found[0])
        own, against = own + found[:, both].sum(axis=1), against + case.against[:, both].sum(axis=1)
        missing += int((wanted & ~both).sum())
    count = sum(np.isfinite(case.truth + case.against[0]).sum() for case in cases) - missing
    wis, log_wis = own[:2] / against
    table = {"ratio": np.sqrt(wis * log_wis), "wis": wis, "log_wis": log_wis}
    return table | {"coverage_50": own[2] / count, "coverage_95": own[3] / count, "missing": missing}


def flusight(folder: Path, scores: Path, season: str, history: int | None = None) -> Iterator[Case]:
    """Each date's versions against the hub's ensemble, with only the last `history` weeks if that is given."""
    triangle = jaxur.read_triangle(folder / "influenza_us.csv")
    table = pd.read_csv(scores, dtype={"location": str})
    for date, rows in table[(table["as_of"] < "2024-08") == (season == SEASONS[0])].groupby("as_of"):
        wide = rows.pivot(index="location", columns="horizon").reindex(triangle.names)
        truth, *against = (wide[name].to_numpy(float) for name in ("truth", "wis_ensemble", "log_wis_ensemble"))
        known = triangle.as_of(date)
        yield Case(known if history is None else known.since(known.times[-history]), truth, np.array(against))


def others(folder: Path, name: str, history: int | None = None) -> Iterator[Case]:
    """Against the last count, give or take its past changes. Weeks go 4 ahead, and days 14."""
    panel, first, every = _panel(folder, name)
    horizon = 14 if panel.calendar.unit == "day" else 4
    for known in range(max(first, history or 0), len(panel.calendar) - horizon + 1, every):
        past = panel.between(None if history is None else panel.times[known - history], panel.times[known - 1])
        truth = panel.values[:, known : known + horizon]
        yield Case(past, truth, losses(last_value_draws(past.values, horizon, 1000, True), truth)[:2])


def _panel(folder: Path, name: str) -> tuple[jaxur.Panel, int, int]:
    """The counts, how many periods the first forecast knows, and the periods between forecasts."""

    def summed(file: str, time: str, count: str, series: str | None = None, weekly: bool = True) -> pd.DataFrame:
        """Without the last five weeks, which may still lack reports."""
        table = pd.read_csv(folder / f"{file}.csv", parse_dates=[time], keep_default_na=False)
        wide = table.assign(all="all").pivot_table(count, time, series or "all", "sum").asfreq("D").fillna(0)[:-35]
        return wide.resample("W").sum()[1:-1] if weekly else wide

    match name:
        case "rotavirus":
            return jaxur.read_counts(folder / "rotavirus_germany.csv"), 676, 8
        case "norovirus":
            return jaxur.read_counts(folder / "norovirus_berlin.csv"), 208, 4
        case "influenza districts":
            return jaxur.read_counts(folder / "influenza_southern_germany.csv"), 312, 4
        case "SARI Paraná":
            table = pd.read_csv(folder / "sari_parana.csv")
            wide = table.pivot_table("Notifications", ["epiyear", "epiweek"], "regionalsaude", "sum")
            return jaxur.Panel(wide.to_numpy().T[:, :-8]), 120, 22
        case "HPV Catalonia":
            table = pd.read_csv(folder / "hpv_catalonia.csv", sep=";")
            return jaxur.Panel(table.iloc[:, 2:9].to_numpy(float).T), 30, 16
        case "COVID Spain, daily":
            table = pd.read_csv(folder / "covid_spain_regions.csv", parse_dates=["fecha"], keep_default_na=False)
            return jaxur.data.as_panel(table.pivot_table("num_casos", "fecha", "ccaa_iso", "sum")), 28, 6
    wide, first, every = {
        "SARI Germany": lambda: (summed("sari_germany", "reference_date", "count"), 30, 4),
        "COVID New York": lambda: (summed("covid_new_york", "date", "admissions", "borough"), 20, 2),
        "COVID Colombia": lambda: (summed("covid_colombia", "reference_date", "count"), 30, 4),
        "dengue Rio": lambda: (summed("dengue_rio", "notified", "cases"), 30, 4),
        "COVID Saxony": lambda: (summed("hub_saxony", "reference_date", "count").clip(lower=0), 20, 1),
        "COVID deaths New York": lambda: (summed("covid_new_york", "date", "deaths", "borough"), 20, 2),
        "COVID ages, daily": lambda: (
            summed("covid_hospital_germany", "reference_date", "count", "age_group", False),
            42,
            9,
        ),
    }[name]()
    return jaxur.data.as_panel(wide), first, every
