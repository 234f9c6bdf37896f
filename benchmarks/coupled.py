"""The speed of coupled fits: beside surveillance::hhh4 on 140 districts, and as the number of regions grows.

    python benchmarks/coupled.py hhh4 --data FOLDER
    python benchmarks/coupled.py scaling [--weights neighbours] [--regions 40 400]

Times are CPU seconds, summed over the cores, and leave compiling out. hhh4 needs R's package surveillance.
"""

import argparse
import resource
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import jaxur

SEASON = "~ season(52)"
SAME = {
    "endemic.intercept": "end.ri(iid)",
    "endemic.cos1": "end.cos(2 * pi * t/52)",
    "epidemic.intercept": "ne.ri(iid)",
    "epidemic.cos1": "ne.cos(2 * pi * t/52)",
    "psi": "overdisp",
}


def warm_fit(model: jaxur.Model, panel: jaxur.Panel) -> tuple[jaxur.Fit, float]:
    for run in "first", "warm":
        wall, cpu = time.perf_counter(), time.process_time()
        fit = jaxur.fit(model, panel, progress=False)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"{len(panel)} regions, {run}: {cpu:.2f} CPU s, {wall:.2f} s, {fit.succeeded.sum()} fitted", flush=True)
    return fit, cpu


def beside_hhh4(folder: Path, kept: Path | None) -> None:
    counts, borders = (folder / f"influenza_southern_germany{part}.csv" for part in ("", "_borders"))
    model = jaxur.CoupledEpidemic(1.0, borders, SEASON, SEASON, pooling={"psi": "complete"}, feedback=False)
    fit, seconds = warm_fit(model, jaxur.read_counts(counts))
    with tempfile.TemporaryDirectory() as scratch:
        output = kept or Path(scratch) / "hhh4.csv"
        if not output.exists():
            subprocess.run(["Rscript", Path(__file__).with_name("coupled_hhh4.R"), counts, borders, output], check=True)
        peer = pd.read_csv(output, index_col="name")["value"]
    print(f"hhh4: {peer['cpu_seconds']:.1f} CPU s on one core, {peer['cpu_seconds'] / seconds:.1f} times as long")
    typical, spread = fit.estimates.mean(), fit.random_effects()["sd"]
    rows = {name: (typical[name], peer[theirs]) for name, theirs in SAME.items()}
    rows["decay"] = typical["decay"], np.exp(peer["neweights.d"])
    rows |= {f"sd of {name}": (sd, peer[f"sd.{SAME[name]}"]) for name, sd in spread.items()}
    print(pd.DataFrame(rows, ["jaxur", "hhh4"]).T.round(3))


def lattice(regions: int) -> list[tuple[int, int]]:
    width = round(regions**0.5)
    across = [(i, i + 1) for i in range(regions - 1) if (i + 1) % width]
    return across + [(i, i + width) for i in range(regions - width)]


def scaling(weights: str, sizes: list[int], max_borders: int | None) -> None:
    seconds = []
    for regions in sizes:
        model = jaxur.CoupledEpidemic(0.2, lattice(regions), weights=weights, max_borders=max_borders)
        levels = np.exp(np.random.default_rng(0).normal(2, 0.5, (regions, 1)))
        spread = {"phi": 0.4, "eta": 0.2} if weights == "neighbours" else {"phi": 0.6, "decay": 3.0}
        panel = jaxur.simulate(model, {"nu": levels, "kappa": 0.2, "psi": 0.1} | spread, length=520).panel
        seconds.append(warm_fit(model, panel)[1])
    print(f"{sizes[-1] / sizes[0]:g} times the regions take {seconds[-1] / seconds[0]:.1f} times as long")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["hhh4", "scaling"])
    parser.add_argument("--data", type=Path, help="the folder with influenza_southern_germany.csv and its borders")
    parser.add_argument("--keep", type=Path, help="a file for hhh4's result, which is reused if it exists")
    parser.add_argument("--weights", default="power_law", choices=["power_law", "neighbours"])
    parser.add_argument("--regions", type=int, nargs="+", default=[40, 400])
    parser.add_argument("--max-borders", type=int)
    given = parser.parse_args()
    if given.part == "scaling":
        scaling(given.weights, given.regions, given.max_borders)
    elif given.data is None:
        print("skipped: give --data, a folder with surveillance's fluBYBW as CSV files")
    else:
        beside_hhh4(given.data, given.keep)


if __name__ == "__main__":
    main()
