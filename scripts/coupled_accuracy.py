"""How accurate the coupled model is.

python scripts/coupled_accuracy.py particles                    three regions, beside a particle filter
python scripts/coupled_accuracy.py calibration --data FOLDER    simulations on the map of Berlin
python scripts/coupled_accuracy.py forecasts --data FOLDER      Berlin's norovirus, refitted every week
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from scipy.stats import nbinom

import jaxur
from jaxur.coupled import log_likelihood

SCENARIOS = {
    "moderate": {"nu": 20, "phi": 0.4, "eta": 0.2, "kappa": 0.2, "psi": 0.1},
    "strong, large counts": {"nu": 500, "phi": 0.15, "eta": 0.6, "kappa": 0.2, "psi": 0.0005},
}
SPARSE = {"nu": 2, "phi": 0.4, "eta": 0.2, "kappa": 0.2, "psi": 0.2}
STRONG = {"nu": 20, "phi": 0.15, "eta": 0.6, "kappa": 0.15, "psi": 0.01}


def particle_filter(counts: np.ndarray, W: np.ndarray, p: dict, particles: int, rng: np.random.Generator) -> float:
    """Fully adapted, on particles of λ."""
    A, size, pi = p["phi"] * np.eye(len(W)) + p["eta"] * W, 1 / p["psi"], p["reporting"]
    rates, total = np.full((particles, len(W)), p["lambda1"]), 0.0
    for y in counts.T:
        weights = np.exp(nbinom.logpmf(y, size, size / (size + pi * rates)).sum(axis=1))
        total += np.log(weights.mean())
        places = (rng.random() + np.arange(particles)) / particles
        rates = rates[np.searchsorted(np.cumsum(weights) / weights.sum(), places).clip(max=particles - 1)]
        true = y + rng.poisson(rng.gamma(size + y, (1 - pi) * rates / (size + pi * rates)))
        rates = p["nu"] + true @ A.T + p["kappa"] * rates
    return total


def particles(replicates: int) -> None:
    jax.config.update("jax_enable_x64", True)
    W = (1 - np.eye(3)) / 2
    model = jaxur.CoupledEpidemic(0.1, W, weights="neighbours")
    kernel, rng, rows = jax.jit(log_likelihood, static_argnames="covariance"), np.random.default_rng(0), []
    for name, truth in {"moderate": SCENARIOS["moderate"], "sparse": SPARSE, "strong": STRONG}.items():
        level = truth["nu"] / (1 - truth["phi"] - truth["eta"] - truth["kappa"])
        p = {key: float(value) for key, value in truth.items()} | {"lambda1": level, "reporting": 0.1}
        for seed in range(replicates):
            counts = jaxur.simulate(model, p, length=100, seed=seed).reported
            one, other = (particle_filter(counts, W, p, 10_000, rng) for _ in range(2))
            joint, apart = (float(kernel(counts, weights=W, covariance=carried, **p)) for carried in (True, False))
            exact = (one + other) / 2
            rows.append((name, exact, joint - exact, apart - exact, (one - other) / 2))
    table = pd.DataFrame(rows, columns=["case", "size", "with covariance", "without", "noise"]).set_index("case")
    print(table.abs().groupby("case").agg(["mean", "max"]).round(2).to_string())


def calibration(folder: Path, replicates: int) -> None:
    borders = folder / "norovirus_berlin_borders.csv"
    model, apart = (
        jaxur.CoupledEpidemic(0.1, borders, weights="neighbours", pooling="complete", covariance=carried)
        for carried in (None, False)
    )
    scenarios = {name: jaxur.Scenario(model, truth, 364) for name, truth in SCENARIOS.items()}
    table = jaxur.study(scenarios, {"default": model, "no covariance": apart}, replicates=replicates).estimates
    table = table[table["parameter"].isin(["phi", "eta", "r_eff"])].assign(
        error=lambda rows: rows["estimate"] / rows["truth"] - 1,
        covered=lambda rows: (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"]),
    )
    groups = table.groupby(["scenario", "estimator", "parameter"])
    print(groups.agg(median_error=("error", "median"), sd=("error", "std"), coverage=("covered", "mean")).round(3))


def forecasts(folder: Path, reporting: float, every: int) -> None:
    panel, season = jaxur.read_counts(folder / "norovirus_berlin.csv"), "~ season(52)"
    borders = folder / "norovirus_berlin_borders.csv"
    model = jaxur.CoupledEpidemic(reporting, borders, season, season, reporting_pattern="~ year_end")
    print(jaxur.backtest(panel, model, horizon=1, nows=range(207, 364, every), draws=10_000).round(4).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["particles", "calibration", "forecasts"])
    parser.add_argument("--replicates", type=int)
    parser.add_argument(
        "--data", type=Path, default=Path(), help="the folder with norovirus_berlin.csv and its borders"
    )
    parser.add_argument("--reporting", type=float, default=0.1)
    parser.add_argument("--every", type=int, default=1)
    given = parser.parse_args()
    if given.part == "particles":
        particles(given.replicates or 2)
    elif given.part == "calibration":
        calibration(given.data, given.replicates or 30)
    else:
        forecasts(given.data, given.reporting, given.every)


if __name__ == "__main__":
    main()
