"""Reproduce the INAR case studies: HPV in Girona, and COVID-19 in Spain in the spring of 2020.

    python scripts/inar_studies.py DATA_FOLDER [girona] [regions] [andalusia] [provinces]

Published figures are from Cabaña's talk on under-reporting (Girona) and from Fernández-Fontelo, Moriña, Cabaña,
Arratia and Puig's paper on the INAR-SIR model (Spain). The Spanish counts were revised after that paper, so its
figures stand beside ours and are not expected to match. "provinces" is not run unless it is named.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxur
from jaxur import datasets
from jaxur.inar.plots import plot_predictions
from jaxur.plotting.drawing import figure_of

EPIDEMIC = jaxur.HiddenINAR("sir", intensity="~ t + season(7)")
SPRING = {"count": "num_casos_prueba_pcr", "start": "2020-03-05", "end": "2020-05-20"}
GIRONA = {"alpha": 0.517, "rate": 1.623, "omega": 0.922, "q": 0.327}

REGIONS = {"CB": "Cantabria", "CN": "Canaries", "IB": "Balearics"}
REGIONS_PAPER = pd.DataFrame(
    {
        "alpha": [0.9653, 0.9271, 0.9539],
        "size": [237.99, 256.00, 194.69],
        "growth": [0.3304, 0.3271, 0.2919],
        "omega": [0.8814, 0.7943, 0.7913],
        "gamma0": [0.3875, 0.9469, 0.3485],
        "gamma1": [-0.0197, -0.0218, -0.0232],
        "gamma2": [0.3203, 0.2313, -0.1004],
        "gamma3": [0.1748, -0.0570, 0.4145],
        "reported": [2788, 2299, 2125],
        "viterbi": [6074, 3370, 4079],
        "deaths": [209, 155, 221],
        "population": [427418.7, 50629.4, 79584.6],
        "beta": [85.90, 10.40, 13.34],
        "gamma": [85.57, 10.07, 13.05],
    },
    list(REGIONS.values()),
)

ANDALUSIA = {"AL": "Almería", "CA": "Cádiz", "CO": "Córdoba", "GR": "Granada"}
ANDALUSIA |= {"H": "Huelva", "J": "Jaén", "MA": "Málaga", "SE": "Sevilla"}
ANDALUSIA_PAPER = pd.DataFrame(
    {
        "alpha": [0.9198, 0.9188, 0.8691, 0.9240, 0.7608, 0.9289, 0.9030, 0.9212, np.nan],
        "size": [77.22, 163.15, 260.28, 271.67, 155.54, 190.86, 354.23, 312.86, np.nan],
        "growth": [0.2438, 0.2879, 0.2626, 0.3226, 0.2161, 0.2620, 0.3608, 0.3310, np.nan],
        "omega": [0.8400, 0.8306, 0.6864, 0.8151, 0.8114, 0.7910, 0.7717, 0.9011, np.nan],
        "reported": [497, 1252, 1338, 2437, 401, 1443, 2761, 2462, 12591],
        "viterbi": [856, 1908, 2025, 3525, 644, 2552, 3845, 3847, 19202],
        "deaths": [np.nan] * 8 + [1371],
    },
    [*ANDALUSIA.values(), "total"],
)


def show(folder, name, table):
    table.to_csv(folder / f"{name}.csv")
    print(f"\n{folder.name}: {name}\n{table.to_string(float_format='{:.5g}'.format, na_rep='')}", flush=True)


def write_results(fit, folder, rolling, ahead):
    """Tables and plots of the estimates, reconstructions, residuals, and dynamic and static forecasts."""
    tables = {
        "series": fit.overview(),
        "estimates": fit.summary(),
        "reconstruction": fit.reconstruct(),
        "pseudo_residuals": fit.pseudo_residuals(),
        "dynamic_forecast": fit.rolling_forecast(rolling),
        "static_forecast": fit.predict(ahead),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    for kind in "reconstruction", "pseudo_residuals":
        fit.plot(kind).savefig(folder / f"{kind}.png", dpi=110)
    dynamic = tables["dynamic_forecast"]
    forecasts = plot_predictions(fit.panel.names, dynamic, tables["static_forecast"])
    figure_of(forecasts).savefig(folder / "forecasts.png", dpi=110)
    inside = dynamic["reported"].between(dynamic["lower"], dynamic["upper"])
    print(f"\n{inside.sum()} of {len(inside)} reports fell within their dynamic 95% forecast interval.")


def girona(data, folder, rolling):
    panel = datasets.load("hpv_catalonia", data, only="Girona", start=2010, end=2014, week_53="drop")
    fit, cut = jaxur.fit(jaxur.HiddenINAR(), panel), jaxur.fit(jaxur.HiddenINAR(max_count="paper"), panel)
    rows = {
        "published": pd.Series(GIRONA),
        "jaxur": fit.estimates.assign(log_likelihood=fit.log_likelihood).iloc[0],
        "standard error": fit.std_errors.iloc[0],
        "grid cut at 1.5 × maximum": cut.estimates.assign(log_likelihood=cut.log_likelihood).iloc[0],
        "moment estimator": jaxur.inar.moment_estimates(panel).iloc[0],
    }
    show(folder, "comparison", pd.DataFrame(rows).T[[*GIRONA, "log_likelihood"]])
    show(folder, "share", fit.reported_share().set_index("series"))
    write_results(fit, folder, rolling, 8)


def in_the_papers_terms(estimates):
    """The paper counts the first day as 1 in logit q, and a formula counts it as 0."""
    intercept, trend, sine, cosine = (estimates[f"intensity.{name}"] for name in ("intercept", "t", "sin1", "cos1"))
    wave = (sine + 1j * cosine) * np.exp(-2j * np.pi / 7)
    gammas = {"gamma0": intercept - trend, "gamma1": trend, "gamma2": np.real(wave), "gamma3": np.imag(wave)}
    return estimates[["alpha", "size", "growth", "omega"]].assign(**gammas)


def epidemic(name, areas, paper, data, folder, rolling):
    panel = datasets.load(name, data, only=list(areas), **SPRING)
    fit = jaxur.fit(EPIDEMIC, panel.to_frame().rename(columns=areas)[list(areas.values())])
    groups = {"total": list(fit.panel.names)}
    if not fit.anchored.all():
        groups["anchored series"] = list(fit.panel.names[fit.anchored])
    shares, sir = (table.set_index("series") for table in (fit.reported_share(groups=groups), fit.sir_parameters()))
    parts = in_the_papers_terms(fit.estimates), fit.log_likelihood, shares[["reported", "viterbi"]]
    ours = pd.concat([*parts, sir[["population", "beta", "gamma"]], paper["deaths"]], axis=1)
    both = pd.concat({"revised data": ours, "paper": paper}).swaplevel().loc[paper.index]
    both = both.assign(share=both.eval("reported / viterbi"))
    both = both.assign(fatality_reported=both.eval("deaths / reported"), fatality_viterbi=both.eval("deaths / viterbi"))
    show(folder, "comparison", both)
    for series, message in fit.message[fit.message != ""].items():
        print(f"{series}: {message}")
    show(folder, "share", shares)
    show(folder, "fatality", fit.fatality_ratio(paper["deaths"].dropna()).set_index("series"))
    write_results(fit, folder, rolling, 7)


def provinces(data, folder):
    started = time.perf_counter()
    fit = jaxur.fit(EPIDEMIC, datasets.load("covid_spain_provinces", data, **SPRING))
    show(folder, "series", fit.overview().set_index("series").assign(max_count=fit.max_count))
    fit.summary().to_csv(folder / "estimates.csv", index=False)
    print(f"\n{time.perf_counter() - started:.0f} s by the clock, {time.process_time():.0f} s of processor time.")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", nargs="?", help="a folder with the CSV files; without it, only Girona's is downloaded")
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--rolling", type=int, default=15, help="periods of dynamic forecasts; each is a refit")
    parser.add_argument("--out", type=Path, default=Path("output/inar"))
    given = parser.parse_args()
    studies = {
        "girona": lambda folder: girona(given.data, folder, given.rolling),
        "regions": lambda folder: epidemic(
            "covid_spain_regions", REGIONS, REGIONS_PAPER, given.data, folder, given.rolling
        ),
        "andalusia": lambda folder: epidemic(
            "covid_spain_provinces", ANDALUSIA, ANDALUSIA_PAPER, given.data, folder, given.rolling
        ),
        "provinces": lambda folder: provinces(given.data, folder),
    }
    if given.data in studies:
        given.data, given.studies = None, [given.data, *given.studies]
    given.studies = given.studies or (["girona", "regions", "andalusia"] if given.data else ["girona"])
    if unknown := set(given.studies) - set(studies):
        parser.error(f"there is no study {unknown.pop()!r}; choose from {', '.join(studies)}")
    for study in given.studies:
        (given.out / study).mkdir(parents=True, exist_ok=True)
        studies[study](given.out / study)


if __name__ == "__main__":
    main()
