"""Moriña et al.'s two applications, by maximum likelihood and by their iterative mixture estimator.

python scripts/misreported_arma.py [DATA_FOLDER]
"""

import argparse
import math
from pathlib import Path

import pandas as pd

import jaxur
from jaxur import datasets

# MisRepARMA's fit to Heilongjiang's cases per 100,000.
PACKAGE = {"ma1": 0.528, "mean": 0.0572, "variance": 0.0010, "omega": 0.436, "q": 0.157}
# The talk's fit to Girona is of another model, a hidden INAR(1) with α 0.517 and λ 1.623. These are its counterparts.
INAR = {"ar1": 0.517, "mean": 1.623 / (1 - 0.517), "variance": 1.623 * (1 + 0.517), "omega": 0.922, "q": 0.327}


def girona(folder: Path | None) -> jaxur.Panel:
    return datasets.load("hpv_catalonia", folder, only="Girona", start=2010, end=2014, week_53="drop")


def heilongjiang(folder: Path | None) -> jaxur.Panel:
    row = pd.read_csv(datasets.fetch("covid_china", folder), index_col=0).loc["Heilongjiang"]
    cases = row.drop(["Country/Region", "Population"]).astype(float)
    days = pd.to_datetime(cases.index, format="%m/%d/%y")
    return jaxur.data.as_panel(cases.set_axis(days) / row["Population"] * 1e5)


def compare(panel: jaxur.Panel, p: int, r: int, published: pd.Series, replicates: int, output: Path) -> None:
    # Both series are counts with zeros, or multiples of them, so the likelihood is that of rounded values.
    model = jaxur.MisreportedARMA(p, r, resolution="auto", least_gain=0)
    fit, mixture = jaxur.fit(model, panel), jaxur.fit_mixture(model, panel, replicates=replicates)
    plain = jaxur.fit(jaxur.MisreportedARMA(p, r, resolution="auto", least_gain=math.inf), panel)
    summary = mixture.summary().set_index("parameter")
    columns = {"likelihood": fit.estimates.iloc[0], "its error": fit.std_errors.iloc[0], "mixture": summary["estimate"]}
    if replicates:
        columns |= {"bootstrap error": summary["std_error"]}
    table, name = pd.DataFrame(columns | {published.name: published}), str(panel.names[0])
    gain = fit.log_likelihood.iloc[0] - plain.log_likelihood.iloc[0]
    print(f"\n{name}: ARMA({p}, {r}), {fit.observations.iloc[0]} periods")
    print(table.to_string(float_format="{:.4f}".format))
    print(f"Likelihood: {fit.status.iloc[0]}. {fit.message.iloc[0]}")
    print(f"Misreporting gains {gain:.2f} in log-likelihood; by default a fit asks for 6.")
    print(f"Mixture: {mixture.status.iloc[0]}. {mixture.message.iloc[0]}")
    if mixture.bootstrap:
        print(f"{mixture.bootstrap.failures.iloc[0]} of its {replicates} bootstrap replicates failed.")
    table.to_csv(output / f"arma_{name.lower()}.csv", index_label="parameter")
    fit.plot("reconstruction").savefig(output / f"arma_{name.lower()}.png", dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="a folder with the CSV files; by default they are fetched")
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("output"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    options = arguments.replicates, arguments.out
    compare(heilongjiang(arguments.data), 0, 1, pd.Series(PACKAGE, name="MisRepARMA"), *options)
    compare(girona(arguments.data), 1, 0, pd.Series(INAR, name="the talk's INAR"), *options)


if __name__ == "__main__":
    main()
