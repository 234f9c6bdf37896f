"""Does a nowcast gain from a member whose curve is the pooled forecast? On the weekly triangles of the tuning.

python benchmarks/nowcast_pooled_member.py --data FOLDER [STUDY ...]
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from nowcast_league import scored

import jaxur
from jaxur.delay.ensemble.members import DEFAULT_MEMBERS

WEEKLY = ["respiratory", "rio", "rio-other", "parana", "influenza", "simulated"]


def pooled_curve(cells: np.ndarray) -> np.ndarray:
    """Weeks with under 70% of their reports are forecast from those before. Each trusts what is in by its share."""
    running, seen = np.nancumsum(cells, axis=1), ~np.isnan(cells)
    recent = seen[:, 1:] * np.exp2(-np.arange(len(cells))[::-1, None] / 16)
    growth = ((recent * running[:, 1:]).sum(axis=0) + 1) / ((recent * running[:, :-1]).sum(axis=0) + 1)
    complete_by_delay = np.r_[np.cumprod(1 / growth[::-1])[::-1], 1]
    complete = complete_by_delay[np.maximum(seen.sum(axis=1) - 1, 0)]
    totals = np.maximum(running[:, -1] / complete, 0)
    ahead = int(np.clip((complete < 0.7).sum(), 1, 4))
    forecast = jaxur.forecast(np.rint(totals[None, :-ahead]), ahead, members={"pooled": jaxur.PooledGrowth()})
    share = np.minimum(complete[-ahead:], 1)
    totals[-ahead:] = share * totals[-ahead:] + (1 - share) * np.median(forecast.reported[:, 0], axis=0)
    return totals[:, None] * np.diff(complete_by_delay, prepend=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of the CSV files")
    parser.add_argument("studies", nargs="*", default=WEEKLY)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    models = {"default": jaxur.Ensemble(), "with it": jaxur.Ensemble(members=[*DEFAULT_MEMBERS, pooled_curve])}
    rows = [
        row | {"model": name}
        for study in arguments.studies
        for name, model in models.items()
        for row in scored(study, model, arguments.data)
    ]
    table = pd.DataFrame(rows).groupby(["study", "series", "model"], sort=False).wis.mean().unstack()
    table["ratio"] = table["with it"] / table["default"]
    print(table.round(3).to_string(), f"Geometric mean: {np.exp(np.log(table.ratio).mean()):.3f}", sep="\n")


if __name__ == "__main__":
    main()
