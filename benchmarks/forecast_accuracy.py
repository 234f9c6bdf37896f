"""Seasonal forecasts of real data: beside the baseline and surveillance::hhh4, and whether sparse series explode.

rotavirus: one to four weeks ahead in the last four years. hhh4 is refitted at every origin, and its log score is exact
up to the simulation of the weeks in between. It needs R and Debian's r-cran-surveillance, and takes minutes.
influenza: 12 weeks ahead for 140 districts, at eight origins in the last two years.
"""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import jaxur

SEASON = "~ season(52)"
DRAWS = 1000
COLUMNS = ["log_score", "wis", "coverage_50", "coverage_95"]


def hhh4_fits(panel: jaxur.Panel, origins: np.ndarray, kept: Path) -> np.ndarray:
    """Rows of series, origin, converged, the coefficients of log φ and log ν, and ψ. They are read from `kept`."""
    if not kept.exists():
        np.savetxt(counts := kept.with_suffix(".counts"), panel.values, "%d", ",")
        script = Path(__file__).with_name("forecast_hhh4.R")
        subprocess.run(["Rscript", script, counts, kept, *map(str, origins)], check=True)
    return np.loadtxt(kept, delimiter=",")


def hhh4_scores(panel: jaxur.Panel, fits: np.ndarray, horizon: int) -> pd.DataFrame:
    rng, rows, origins = np.random.default_rng(0), fits[:, 0].astype(int) - 1, fits[:, 1].astype(int)
    values = np.pad(panel.values, ((0, 0), (0, horizon)), constant_values=np.nan)
    counts, size, tables = np.tile(values[rows, origins - 1], (DRAWS, 1)), 1 / fits[:, 9], []
    for step in range(horizon):
        angle, truth = 2 * np.pi * (origins + step) / 52, values[rows, origins + step]
        design = np.column_stack([np.ones_like(angle), np.sin(angle), np.cos(angle)])
        phi, nu = (np.exp((design * fits[:, first : first + 3]).sum(axis=1)) for first in (3, 6))
        p = size / (size + nu + phi * counts)
        counts = rng.negative_binomial(size, p)
        exact = -np.log(stats.nbinom.pmf(truth, size, p).mean(axis=0))
        scores = jaxur.score(counts, truth)
        tables.append(pd.DataFrame(scores).assign(horizon=step + 1, log_score=exact, smoothed=scores["log_score"]))
    return pd.concat(tables).dropna(subset="wis")


def rotavirus(arguments: argparse.Namespace) -> None:
    panel = jaxur.read_counts(jaxur.datasets.fetch("rotavirus_germany", arguments.data))
    model = jaxur.EndemicEpidemic(arguments.reporting or 0.043, SEASON, SEASON)
    result = jaxur.backtest(panel, model, horizon=4, periods=208, every=arguments.every)
    print(result.round(3).to_string(), result.summary("model").round(3).to_string(), sep="\n")
    if arguments.no_peer or not shutil.which("Rscript"):
        print("hhh4 is left out")
        return
    origins = np.arange(len(panel.times) - 208, len(panel.times), arguments.every)
    with tempfile.TemporaryDirectory() as folder:
        fits = hhh4_fits(panel, origins, arguments.keep or Path(folder) / "fits.csv")
    peer = hhh4_scores(panel, fits[np.isin(fits[:, 1], origins)], 4)
    print(f"hhh4, {fits[:, 2].mean():.1%} converged; `smoothed` is its log score by jaxur.score")
    print(peer.groupby("horizon")[[*COLUMNS, "smoothed"]].mean().round(3))
    print(peer[[*COLUMNS, "smoothed"]].mean().round(3).to_string())


def influenza(arguments: argparse.Namespace) -> None:
    panel = jaxur.read_counts(arguments.data / "influenza_southern_germany.csv")
    model = jaxur.EndemicEpidemic(arguments.reporting or 0.1, SEASON, SEASON)
    origins = len(panel.times) - 104 + 13 * np.arange(8)
    with warnings.catch_warnings(action="ignore", category=jaxur.JaxurWarning):
        rows = jaxur.backtest(panel, {"model": model}, horizon=12, nows=origins, by=None).query("model == 'model'")
    records = panel.to_frame().cummax().stack().rename("record").rename_axis(["now", "series"])
    rows = rows.join(records, on=["now", "series"])
    rows = rows.assign(whole=rows["upper"].notna(), far=rows["upper"] > 10 * rows["record"] + 50)
    cases = rows.groupby(["now", "series"]).agg(
        whole=("whole", "all"), far=("far", "any"), coverage=("coverage_95", "mean"), ended=("message", "max")
    )
    made = cases[cases["whole"]]
    table = made.groupby("now")[["far", "coverage"]].mean().assign(forecast=cases.groupby("now")["whole"].mean())
    print(table.round(3))
    early, far, coverage = cases["ended"].str.contains("From horizon").mean(), *made[["far", "coverage"]].mean()
    print(f"{cases['whole'].mean():.1%} have all 12 weeks, and {early:.1%} end early")
    print(f"Of the first, {far:.1%} pass 10 times the record plus 50, and the intervals cover {coverage:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of public data sets; influenza needs it")
    parser.add_argument("--case", choices=["rotavirus", "influenza"], action="append")
    parser.add_argument("--reporting", type=float)
    parser.add_argument("--every", type=int, default=1, help="weeks between the origins for rotavirus")
    parser.add_argument("--no-peer", action="store_true", help="leave hhh4 out")
    parser.add_argument("--keep", type=Path, help="a file that keeps hhh4's fits between runs")
    arguments = parser.parse_args()
    for case in arguments.case or ["rotavirus", *["influenza"] * bool(arguments.data)]:
        {"rotavirus": rotavirus, "influenza": influenza}[case](arguments)


if __name__ == "__main__":
    main()
