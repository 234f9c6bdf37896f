"""R on simulated daily epidemics: the error and coverage beside Cori's estimator, and the time for many series.

python benchmarks/rt.py accuracy [--series 200] [--seed 2]
python benchmarks/rt.py speed
python benchmarks/rt.py length
"""

import argparse
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import rt_epidemics as epidemics

import jaxur
from jaxur.engine.running.devices import cores

REPORTING = 0.5, 0.1
# Cori's estimator needs a serial interval of counts before a day, and half a window after it.
SCORED = slice(len(epidemics.SERIAL_INTERVAL), -3)


def with_jaxur(reported: np.ndarray, reporting: float) -> np.ndarray:
    """The estimate, lower and upper end (3, series, day)."""
    model = jaxur.EndemicEpidemic(
        reporting, epidemic="~ walk(t)", serial_interval=epidemics.SERIAL_INTERVAL, reporting_pattern="~ weekday"
    )
    table = jaxur.fit(model, reported, progress=False).reproduction_number()
    return table[["r_eff", "lower", "upper"]].to_numpy().T.reshape(3, *reported.shape)


def with_epiestim(reported: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Its estimates and processor seconds, if it is installed."""
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        counts, weights, found = (Path(folder, name) for name in ("counts.csv", "weights.txt", "found.txt"))
        np.savetxt(counts, reported, "%d", ",")
        np.savetxt(weights, epidemics.SERIAL_INTERVAL)
        script = Path(__file__).with_name("rt_epiestim.R")
        run = subprocess.run(["Rscript", script, counts, weights, found], capture_output=True, text=True)
        if run.returncode:
            print(f"EpiEstim did not run: {run.stderr.strip()}")
            return None
        return np.loadtxt(found).reshape(len(reported), 3, -1).swapaxes(0, 1), float(run.stdout)


def accuracy(series: int, seed: int) -> None:
    rows = []
    for reporting in REPORTING:
        truth = epidemics.simulate(series, reporting, seed)
        bands = {"jaxur": with_jaxur(truth.reported, reporting), "Cori": epidemics.cori(truth.reported)}
        if peer := with_epiestim(truth.reported):
            bands["EpiEstim"] = peer[0]
        for method, (estimate, lower, upper) in bands.items():
            error, covered = np.log(estimate / truth.r)[:, SCORED], ((lower < truth.r) & (truth.r < upper))[:, SCORED]
            for shape in "all", *epidemics.SHAPES:
                kept = (truth.shape == shape) | (shape == "all")
                scores = np.sqrt(np.nanmean(error[kept] ** 2)), covered[kept].mean(), np.isnan(error[kept, 0]).sum()
                rows.append((reporting, shape, method, *scores))
        last = (bands["jaxur"][1] < truth.r) & (truth.r < bands["jaxur"][2])
        print(f"π = {reporting}: on the last day, jaxur's intervals cover {last[:, -1].mean():.1%}")
    table = pd.DataFrame(rows, columns=["reporting", "shape", "method", "rmse", "coverage", "failed"])
    table["of_cori"] = (
        table["rmse"]
        / np.repeat(
            table.query("method == 'Cori'")["rmse"].to_numpy().reshape(len(REPORTING), -1), len(bands), axis=0
        ).ravel()
    )
    print(table.round(3).to_string(index=False))
    ratio = table.query("method == 'jaxur' and shape == 'all'")["of_cori"].mean()
    print(f"On average over the two, the error of log R is {1 - ratio:.1%} below Cori's")


def speed(series: int, seed: int) -> None:
    reported = epidemics.simulate(series, REPORTING[0], seed).reported
    for label, counts in ("first call, with compiling", reported[:32]), ("warm", reported):
        wall, processor = time.perf_counter(), time.process_time()
        with_jaxur(counts, REPORTING[0])
        wall, processor = time.perf_counter() - wall, time.process_time() - processor
        print(f"jaxur, {label}: {len(counts):,} series in {wall:.1f} s on {cores()} cores, {processor:.1f} processor s")
    if peer := with_epiestim(reported[:100]):
        print(f"EpiEstim: {peer[1] * series / min(series, 100):.1f} processor s at its rate on 100 series, on 1 core")


def length(series: int, seed: int) -> None:
    for days in 126, 1000:
        reported = epidemics.simulate(series, REPORTING[0], seed, days, ("waves",)).reported
        with_jaxur(reported, REPORTING[0])
        processor = time.process_time()
        failed = np.isnan(with_jaxur(reported, REPORTING[0])[0, :, -1]).sum()
        each = (time.process_time() - processor) / series
        print(f"{days:,} days: {1000 * each:.0f} processor ms a series, and {failed} of {series} failed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    tasks = {"accuracy": (accuracy, 200), "speed": (speed, 1000), "length": (length, 8)}
    parser.add_argument("what", choices=tasks)
    parser.add_argument("--series", type=int)
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    task, series = tasks[arguments.what]
    task(arguments.series or series, arguments.seed)
