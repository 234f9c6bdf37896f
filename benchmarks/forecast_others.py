"""`jaxur.forecast` on other diseases, beside the last count and beside jaxur's single models; and its speed."""

import argparse
import resource
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from forecast_cases import OTHERS, Case, losses, others, scored

import jaxur

SEASON = "~ season(52)"
BORDERS = {"norovirus": "norovirus_berlin_borders.csv", "influenza districts": "influenza_southern_germany_borders.csv"}
SINGLE_MODELS = "seasonal", "walk", "coupled"
REPORTING = {"rotavirus": 0.043, "norovirus": 0.1, "influenza districts": 0.1}


def ensemble(case: Case) -> np.ndarray:
    return jaxur.forecast(case.data, case.truth.shape[1]).reported


def against_single_model(folder: Path, name: str, kind: str, cases: list[Case]) -> list[Case]:
    """Rotavirus has no table of borders, so its coupled states only share parameters."""
    borders = folder / BORDERS[name] if name in BORDERS else None
    model = {
        "seasonal": lambda: jaxur.EndemicEpidemic(REPORTING[name], SEASON, SEASON),
        "walk": lambda: jaxur.EndemicEpidemic(REPORTING[name], epidemic="~ walk(t)"),
        "coupled": lambda: jaxur.CoupledEpidemic(REPORTING[name], borders, SEASON, SEASON),
    }[kind]()
    fit, rivals = None, []
    for case in cases:
        fit = jaxur.fit(model, case.data, progress=False) if fit is None else fit.update(case.data)
        rivals.append(case._replace(against=losses(fit.forecast_draws(4).reported, case.truth)[:2]))
    return rivals


def beside_single_models(folder: Path, name: str, kinds: list[str], every: int) -> None:
    cases = list(others(folder, name))[::every]
    own = {id(case.truth): ensemble(case) for case in cases}
    for kind in kinds:
        found = scored(against_single_model(folder, name, kind, cases), lambda case: own[id(case.truth)])
        print(f"{name}, {len(cases)} dates, over the {kind} model: {pd.Series(found).round(3).to_dict()}", flush=True)


def speed(sizes: list[int]) -> None:
    rng, curve = np.random.default_rng(0), np.exp(1.5 * np.sin(2 * np.pi * np.arange(150) / 52))
    for series in (sizes[0], *sizes):
        counts = rng.poisson(rng.lognormal(3, 1, (series, 1)) * curve * rng.lognormal(0, 0.15, (series, 150)))
        start = time.process_time()
        jaxur.forecast(counts)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(
            f"{series:,} series of 150 weeks: {time.process_time() - start:.2f} processor seconds, peak {peak:.2f} GB"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?", help="the folder of public data sets")
    parser.add_argument("--case", choices=OTHERS, action="append")
    parser.add_argument("--against", choices=SINGLE_MODELS, action="append", help="not the last count")
    parser.add_argument("--every", type=int, default=1, help="thin the dates")
    parser.add_argument("--history", type=int, help="give the forecast only so many periods")
    parser.add_argument("--speed", type=int, nargs="+", metavar="SERIES", help="the first size runs twice")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    if arguments.speed:
        speed(arguments.speed)
        return
    if arguments.data is None:
        parser.error("give the folder of public data sets, or --speed")
    for name in arguments.case or (REPORTING if arguments.against else OTHERS):
        if arguments.against:
            beside_single_models(arguments.data, name, arguments.against, arguments.every)
        else:
            found = scored(list(others(arguments.data, name, arguments.history))[:: arguments.every], ensemble)
            print(f"{name}: {pd.Series(found).round(3).to_dict()}", flush=True)


if __name__ == "__main__":
    main()
