"""Make the simulated files in examples/, which the tutorials use: python scripts/example_data.py"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

EXAMPLES = Path(__file__).parents[1] / "examples"
DISTRICTS = ["Alder", "Ash", "Beech", "Birch", "Cedar", "Elm", "Hazel", "Larch", "Maple", "Oak", "Rowan", "Willow"]


def districts(rng: np.random.Generator) -> pd.DataFrame:
    """Four years of weekly reports of a quarter of the cases. Larch has an outbreak in the last week."""
    weeks = pd.date_range(end="2025-01-13", periods=208, freq="7D", name="week")
    size, true, rows = rng.uniform(15, 120, len(DISTRICTS)), 0, []
    for week in weeks:
        mean = size * np.exp(0.8 * np.cos(2 * np.pi * (week.day_of_year - 55) / 365.25)) + 0.5 * true
        true = rng.negative_binomial(40, 40 / (40 + mean))
        rows.append(rng.binomial(true, 0.25))
    table = pd.DataFrame(rows, weeks, DISTRICTS)
    table.loc[weeks[-1], "Larch"] *= 3
    return table


def line_list(rng: np.random.Generator) -> pd.DataFrame:
    """Ten weeks in which R falls from 1.5 to 1.25, with a serial interval of 5 ± 2 days. Reports take 4 days or so."""
    days = pd.date_range("2025-03-03", periods=70)
    weights = np.diff(stats.gamma(6.25, scale=0.8).cdf(np.arange(15) + 0.5))
    cases = [2] * len(weights)
    for r in np.linspace(1.5, 1.25, len(days)):
        cases.append(rng.poisson(r * weights @ cases[: -len(weights) - 1 : -1]))
    onset = days.repeat(rng.binomial(cases[len(weights) :], 0.5))
    report = onset + pd.to_timedelta(np.minimum(rng.negative_binomial(3, 3 / 7, len(onset)), 14), "D")
    return pd.DataFrame({"onset_date": onset, "report_date": report})[report <= days[-1]]


if __name__ == "__main__":
    districts(np.random.default_rng(0)).to_csv(EXAMPLES / "districts.csv")
    line_list(np.random.default_rng(0)).to_csv(EXAMPLES / "line_list.csv", index=False)
