"""R in the regions of Spain in spring 2020: whether it has a weekday pattern, and when it fell through 1.

The counts are those of the Instituto de Salud Carlos III, in covid_spain_regions.csv.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import jaxur

LARGE = 5000


def weekday_range(log_r: pd.Series) -> float:
    """The highest over the lowest weekday's mean R, each day taken relative to the week around it."""
    by_weekday = (log_r - log_r.rolling(7, center=True).mean()).groupby(log_r.index.day_of_week).mean()
    return float(np.exp(by_weekday.max() - by_weekday.min()))


def first_fall(r: pd.Series) -> object:
    falls = r.index[(r < 1) & (r.shift() >= 1)]
    return falls[0].date() if len(falls) else None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the file")
    parser.add_argument("--picture", type=Path, help="where to draw R in the six largest regions")
    arguments = parser.parse_args()
    panel = jaxur.read_counts(arguments.data / "covid_spain_regions.csv", count="num_casos")
    model = jaxur.EndemicEpidemic(
        0.25, epidemic="~ walk(t)", serial_interval={"mean": 5, "sd": 2.5}, reporting_pattern="~ weekday"
    )
    fit = jaxur.fit(model, panel)
    r = fit.reproduction_number().pivot(index="time", columns="series", values="r_eff")
    table = pd.DataFrame({"cases": panel.to_frame().sum().astype(int), "status": fit.status})
    table = table.assign(weekday_range=np.log(r).apply(weekday_range), falls_through_1=r.apply(first_fall))
    table = table.sort_values("cases", ascending=False)
    print(table.round(3).to_string())
    large = table[table["cases"] > LARGE]
    in_march = sum(str(day).startswith("2020-03") for day in large["falls_through_1"])
    print(f"R falls through 1 in March in {in_march} of the {len(large)} regions with over {LARGE:,} cases")
    print(f"No weekday's R is more than {table['weekday_range'].max() - 1:.1%} above another's, in any region")
    if arguments.picture:
        fit[list(table.index[:6])].plot("r_eff").savefig(arguments.picture, dpi=80)


if __name__ == "__main__":
    main()
