"""The nowcasts on simulated young outbreaks, and the agreement of Laplace with NUTS. The league has the real data.

python benchmarks/nowcast_accuracy.py [--data FOLDER] [outbreak ages-pooled nuts]
"""

import argparse
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from nowcast_data import germany, interval_gaps, rio

import jaxur
from jaxur.delay import simulate
from jaxur.results.scoring import score

MODELS = {"Ensemble": jaxur.Ensemble(), "GDM": jaxur.GDM(), "ChainLadder": jaxur.ChainLadder()}
AGES = ["00-04", "05-14", "15-34", "35-59", "60-79", "80+"]
AGE_DATES = range(100, 198, 19)


def backtested(triangle: jaxur.Triangle, nows, models=MODELS) -> pd.DataFrame:
    return jaxur.backtest(triangle, models, nows=list(nows), by="model")


def outbreak(_: Path, replicates: int = 40) -> pd.DataFrame:
    """Three weeks of daily counts that grow by 10% a day to about 330 cases in all, with delays of up to 28 days."""
    days, delays = np.arange(21)[:, None], np.arange(28)
    nu = np.where((days + delays) % 7 == 6, 0.03, np.minimum(0.08 + 0.06 * delays, 0.25))
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), replicates)
        counts = np.stack([simulate(key, mean=5 * 1.1**days, theta=30.0, nu=nu, phi=40.0) for key in keys])
    whole = jaxur.Triangle(counts, start="2024-01-01", unit="day")
    rows = {}
    for name, model in MODELS.items():
        draws = jaxur.nowcast(whole.as_of(21), model).draws
        rows[name] = {key: values.mean() for key, values in score(draws[:, :, -7:], whole.reported[:, -7:]).items()}
    return pd.DataFrame(rows).T.reset_index(names="model")


def against_nuts(folder: Path) -> pd.DataFrame:
    """How far the ends of the Laplace 95% intervals lie from those of NUTS, in widths of the latter, at week 114."""
    triangle = rio(folder).as_of(114)
    # Fewer draws would measure the noise of the quantiles.
    laplace = jaxur.nowcast(triangle, jaxur.GDM(), draws=20_000)
    nuts = jaxur.nowcast(triangle, jaxur.GDM(), method="nuts")
    gaps, checks = interval_gaps(laplace, nuts), nuts.diagnostics
    row = gaps[-4:].max(), gaps.max(), checks.r_hat.max(), checks.ess_bulk.min(), checks.leapfrog_steps[0]
    return pd.DataFrame(
        [row], columns=["last 4 weeks", "all 26 weeks", "largest R-hat", "smallest ESS", "leapfrog steps"]
    )


STUDIES = {
    "ages-pooled": lambda folder: backtested(germany(folder)[AGES], AGE_DATES, {"pooled": jaxur.GDM(pooled=True)}),
    "outbreak": outbreak,
    "nuts": against_nuts,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="a folder with the CSV files; by default they are downloaded")
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    for name in arguments.studies:
        print(name, STUDIES[name](arguments.data).round(4).to_string(index=False), sep="\n", flush=True)


if __name__ == "__main__":
    main()
