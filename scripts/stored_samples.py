"""Write a sample of every kind of stored file, in the current format, for tests/workflows/test_saving.py.

    python scripts/stored_samples.py tests/stored/v2

Run it once for each new version of the format. The samples of earlier versions stay as they are.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from numpyro import distributions

import jaxur

WEEKS = jaxur.Calendar.dated("2020-08-03", "week", 48)


def series_results() -> dict:
    endemic = jaxur.EndemicEpidemic(0.5, endemic="~ season(52) + rain")
    plain = jaxur.EndemicEpidemic(0.5)
    truth = {"nu": 15, "phi": 0.4, "kappa": 0.3, "psi": 0.1, "lambda1": 50}
    simulation = jaxur.simulate(plain, truth, calendar=WEEKS, replicates=2)
    rain = {"rain": np.random.default_rng(0).random(48)}
    panel = jaxur.Panel(simulation.reported, ["Nord", "Süd"], WEEKS, rain)
    fit = jaxur.fit(plain, panel)
    inar, arma = jaxur.HiddenINAR(), jaxur.MisreportedARMA(1, 0)
    low = jaxur.simulate(inar, {"alpha": 0.5, "rate": 2, "omega": 0.6, "q": 0.3}, length=96).panel
    rates = jaxur.simulate(arma, {"ar1": 0.7, "mean": 10, "variance": 1, "omega": 0.3, "q": 0.5}, length=96).panel
    return {
        "simulation": simulation,
        "fit": fit,
        "fit_formula": jaxur.fit(endemic, panel, fixed={"kappa": 0.3}),
        "fit_inar": jaxur.fit(inar, low),
        "fit_arma": jaxur.fit(arma, rates),
        "forecast": fit.forecast_draws(3, draws=50),
        "posterior": jaxur.sample(plain, panel["Nord"], priors={"reporting": distributions.Beta(50, 50)}, draws=25),
        "sensitivity": jaxur.sensitivity(plain, panel, {"reporting": [0.25, 0.5]}),
        "bootstrap": jaxur.bootstrap(fit, 20),
        "study": jaxur.study(jaxur.Scenario(plain, truth, 48), replicates=10),
        "mixture": jaxur.fit_mixture(arma, rates, replicates=5),
        "orders": jaxur.select_order(rates, 1, 0),
        "indicators": jaxur.indicators(panel, window=26),
    }


def nowcast_results() -> dict:
    counts = np.random.default_rng(0).poisson([20, 12, 5], (14, 3))
    triangle = jaxur.Triangle(counts, start="2024-01-01", unit="week").as_of(14)
    now = jaxur.nowcast(triangle, jaxur.GDM(drift=None, reporting=distributions.Beta(20, 20)), horizon=1, draws=50)
    return {
        "nowcast": now,
        "nowcast_glm": jaxur.nowcast(triangle, jaxur.GLM(trend=None, drift=None), draws=50),
        "nowcast_glm_plus": jaxur.nowcast(triangle, jaxur.GLMPlus(trend=None, drift=None), draws=50),
        "nowcast_ladder": jaxur.nowcast(triangle, jaxur.ChainLadder(window=4), draws=50),
        "replicates": now.replicates(),
        "backtest": jaxur.backtest(triangle, jaxur.ChainLadder(), by=None),
    }


def tables(result) -> dict[str, pd.DataFrame]:
    """What a user would ask of each result first."""
    if isinstance(result, pd.DataFrame):
        return {"copy": result}
    if isinstance(result, jaxur.Nowcast):
        return {name: getattr(result, name)() for name in ("summary", "effects", "completeness", "parameters")}
    names = [name for name in ("summary", "statistics") if hasattr(result, name)]
    return {name: getattr(result, name)() for name in names}


def main(folder: Path) -> None:
    folder.mkdir(parents=True)
    expected = {}
    results = series_results() | nowcast_results()
    for name, result in results.items():
        result.save(folder / f"{name}.jaxur")
        expected[name] = {
            method: table.select_dtypes("number").abs().replace(np.inf, np.nan).sum().to_dict()
            for method, table in tables(result).items()
        }
    (folder / "column_sums.json").write_text(json.dumps(expected) + "\n")
    jaxur.fit(results["fit"].model, results["fit"].panel, checkpoint=folder / "checkpoint")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    main(Path(sys.argv[1]))
