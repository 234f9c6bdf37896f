"""How the damping of trends and the prior on growth move the scores of forecasts on real data.

The damping was chosen on the Spanish regions, and the prior on the influenza districts. The other data were left out.
A damping of 0.9999 lets trends run on.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import jaxur
from jaxur.data import trends
from jaxur.data.origins import with_origins

SPLINE = jaxur.EndemicEpidemic(0.1, epidemic="~ spline(t, 4)")
SEASONAL = jaxur.EndemicEpidemic(0.1, "~ season(52)", "~ season(52)")


def report(name: str, panel: jaxur.Panel, model: jaxur.Model, origins: list[int], horizon: int, dampings: list) -> None:
    rows, known = np.tile(np.arange(len(panel)), len(origins)), np.repeat(origins, len(panel))
    truth = panel.values[rows[:, None], known[:, None] + np.arange(horizon)]
    fit = jaxur.fit(model, with_origins(jaxur.Panel(panel.values[rows], calendar=panel.calendar), known))
    print(f"{name}: {len(rows)} forecasts of {horizon} periods, {fit.succeeded.sum()} with a fit")
    scores = {}
    for damping in dampings:
        trends.DAMPING = damping
        scores[damping] = jaxur.score(fit.forecast_draws(horizon, draws=500).reported, truth)
    shared = np.all([np.isfinite(found["log_wis"]) for found in scores.values()], axis=0)
    for damping, found in scores.items():
        early = (np.isnan(found["wis"]) & ~np.isnan(truth))[fit.succeeded].any(axis=1).mean()
        log_wis, coverage = (found[score][shared].mean() for score in ("log_wis", "coverage_95"))
        print(
            f"  damping {damping:g}: {early:.1%} end early; log WIS {log_wis:.3f}, coverage {coverage:.1%}", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    folder, usual, others = parser.parse_args().data, trends.DAMPING, [0.6, 0.8, 0.9, 0.9999]
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    spain = jaxur.read_counts(folder / "covid_spain_regions.csv", count="num_casos_prueba_pcr").between("2020-03-05")
    report("Spanish regions", spain, SPLINE, [25, 32, 39, 46, 53, 60, 77, 90], 14, others)
    china = jaxur.read_counts(folder / "covid_china.csv")
    report("Chinese provinces", china, SPLINE, [18, 22, 26], 7, others)
    sari = jaxur.read_counts(folder / "sari_parana.csv", count="Notifications")
    report("Paraná, seasonal", sari, SEASONAL, [len(sari.times) - 120 + 13 * k for k in range(8)], 12, [usual])


if __name__ == "__main__":
    main()
