"""Endemic-epidemic fits with standard errors, beside surveillance::hhh4 on a sample of the same series.

Needs R and Debian's r-cran-surveillance. hhh4 runs as its users run it, one series at a time on one core, and fits a
simpler model: no under-reporting, no κ and no λ₁.
"""

import argparse
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxur
from jaxur.engine.devices import cores

SEASON = "~ season(52)"
SHARED = {"kappa": 0.3, "psi": 0.1, "lambda1": 50}
ENDEMIC = {"endemic.intercept": np.log(15), "endemic.sin1": 0.5, "endemic.cos1": 0.3}
EPIDEMIC = {"epidemic.intercept": np.log(0.4), "epidemic.sin1": 0.1, "epidemic.cos1": 0.2}
CASES = {
    "constant": (jaxur.EndemicEpidemic(0.25), {"nu": 15, "phi": 0.4} | SHARED),
    "seasonal": (jaxur.EndemicEpidemic(0.25, SEASON, SEASON), ENDEMIC | EPIDEMIC | SHARED),
}


def timed_fit(model: jaxur.Model, counts: np.ndarray) -> tuple[float, float]:
    began = time.perf_counter()
    errors = jaxur.fit(model, counts, progress=False).std_errors
    return time.perf_counter() - began, errors.notna().any(axis=1).mean()


def hhh4(counts: np.ndarray, case: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder) / "counts.csv", counts, "%d", ",")
        command = ["Rscript", Path(__file__).with_name("endemic_hhh4.R"), file, case]
        seconds, converged = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()
    return float(seconds), float(converged)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--peer-series", type=int, default=200)
    parser.add_argument("--case", choices=list(CASES), action="append")
    arguments = parser.parse_args()
    for case in arguments.case or CASES:
        model, params = CASES[case]
        counts = jaxur.simulate(model, params, length=416, replicates=arguments.series).reported
        compiling = timed_fit(model, counts[:8])[0] - timed_fit(model, counts[:8])[0]
        seconds, fitted = timed_fit(model, counts)
        each, peak = seconds / len(counts), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{case} model, 416 weeks")
        print(f"  jaxur, {cores()} cores: {1e3 * each:.2f} ms each, {fitted:.2%} of {len(counts):,} fitted")
        print(f"  compiling, once: {compiling:.1f} s; peak memory so far: {peak:.2f} GiB")
        if not shutil.which("Rscript"):
            print("  hhh4 is left out, because R is not installed", flush=True)
            continue
        peer, peer_fitted = hhh4(counts[: arguments.peer_series], case)
        print(f"  hhh4, 1 core: {1e3 * peer:.1f} ms each, {peer_fitted:.1%} converged")
        print(f"  throughput: {peer / each:.1f} times that of hhh4", flush=True)


if __name__ == "__main__":
    main()
