"""Do the endemic-epidemic model's intervals cover, do sparse series fit, and is NUTS calibrated?"""

import argparse
import warnings

import jax
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import jaxur


def coverage() -> None:
    """95% intervals on 2,000 series of 416 weeks with a tenth missing."""
    model, truth = jaxur.EndemicEpidemic(0.5), {"nu": 15, "phi": 0.4, "kappa": 0.3, "psi": 0.1, "lambda1": 50}
    simulation = jaxur.simulate(model, truth, length=424, replicates=2000)
    missing = np.random.default_rng(0).random((2000, 416)) < 0.1
    fit = jaxur.fit(model, np.where(missing, np.nan, simulation.reported[:, :416]))

    def covered(table, values) -> np.ndarray:
        return ((table["lower"] <= np.ravel(values)) & (np.ravel(values) <= table["upper"])).to_numpy()

    print(f"Fitted: {fit.succeeded.mean():.2%}")
    for name, rows in fit.confidence_intervals().groupby("parameter", sort=False):
        print(f"  {name}: {covered(rows, np.full(len(rows), truth[name])).mean():.1%}")
    hits = covered(fit.reconstruct(), simulation.true[:, :416])
    print(f"  reconstruction: {hits.mean():.1%}; of missing weeks: {hits[missing.ravel()].mean():.1%}")
    for target, rows in fit.forecast(8).groupby("target"):
        hits = covered(rows, getattr(simulation, target)[:, 416:]).reshape(-1, 8)
        print(f"  forecast of {target} counts: {hits.mean():.1%}; one week ahead: {hits[:, 0].mean():.1%}")


def sparse(series: int = 500) -> None:
    """Seasonal series of 416 weeks from random parameters, kept if mostly zeros and with 30 cases or more."""
    rng = np.random.default_rng(1)
    ranges = {
        "endemic.intercept": (-3, 0),
        "endemic.sin1": (0, 2.5),
        "endemic.cos1": (-1, 1),
        "epidemic.intercept": (-2.3, -0.5),
        "epidemic.sin1": (-0.4, 0.4),
        "epidemic.cos1": (-0.4, 0.4),
        "kappa": (0, 0.3),
        "psi": (0, 1),
        "lambda1": (0, 2),
    }
    model = jaxur.EndemicEpidemic(0.2, "~ season(52)", "~ season(52)")
    params = {name: rng.uniform(*limits, (3 * series, 1)) for name, limits in ranges.items()}
    y = jaxur.simulate(model, params, length=416, replicates=3 * series).reported
    y = y[(y.sum(axis=1) >= 30) & ((y == 0).mean(axis=1) > 0.5)][:series]
    print(f"{len(y)} sparse series, {(y == 0).mean():.0%} zeros:", jaxur.fit(model, y).status.value_counts().to_dict())


def ranks(series: int = 200) -> None:
    """Simulation-based calibration: the truth's rank among 99 thinned draws is uniform if the posterior is right."""
    priors = {
        "nu": dist.LogNormal(np.log(15), 0.4),
        "phi": dist.Beta(6.0, 9.0),
        "kappa": dist.Beta(2.0, 9.0),
        "psi": dist.Gamma(3.0, 30.0),
        "lambda1": dist.LogNormal(np.log(40), 0.4),
    }
    keys = jax.random.split(jax.random.key(0), len(priors))
    truth = {
        name: np.asarray(prior.sample(key, (series, 1)), float)
        for (name, prior), key in zip(priors.items(), keys, strict=True)
    }
    model = jaxur.EndemicEpidemic(0.5)
    panel = jaxur.simulate(model, truth, length=96, replicates=series).panel
    with warnings.catch_warnings(action="ignore", category=jaxur.JaxurWarning):  # one short chain a series, on purpose
        posterior = jaxur.sample(model, panel, priors=priors, chains=1, warmup=205, draws=495)
    print(f"Calibration on {series} series, with {posterior.divergences.sum()} divergences")
    for name, draws in posterior.draws.items():
        counts = np.bincount((draws[:, 0, ::5] < truth[name]).sum(axis=1) // 10, minlength=10)
        print(f"  {name}: ranks by tenth {counts}, chi-square p = {stats.chisquare(counts).pvalue:.2f}")


if __name__ == "__main__":
    checks = {"coverage": coverage, "sparse": sparse, "ranks": ranks}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=list(checks), nargs="+", default=list(checks))
    for check in parser.parse_args().only:
        checks[check]()
