"""Endemic-epidemic fits with standard errors, beside surveillance::hhh4 on a sample of the same series.

Needs R and Debian's r-cran-surveillance. hhh4 runs as its users run it, one series at a time on one core, and fits a
simpler model: no under-reporting, no κ and no λ₁.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import jaxur

SEASON = "~ season(52)"
SHARED = {"kappa": 0.3, "psi": 0.1, "lambda1": 50}
ENDEMIC = {"endemic.intercept": np.log(15), "endemic.sin1": 0.5, "endemic.cos1": 0.3}
EPIDEMIC = {"epidemic.intercept": np.log(0.4), "epidemic.sin1": 0.1, "epidemic.cos1": 0.2}
CASES = {
    "constant": (jaxur.EndemicEpidemic(0.25), {"nu": 15, "phi": 0.4} | SHARED),
    "seasonal": (jaxur.EndemicEpidemic(0.25, SEASON, SEASON), ENDEMIC | EPIDEMIC | SHARED),
}
IN_BASELINE = """
import sys, numpy as np, endemic
model, counts = endemic.CASES[sys.argv[1]][0], np.load(sys.argv[2])
np.savez(sys.argv[3], *endemic.typical_fit(model, counts))
"""


def timed_fit(model: jaxur.Model, counts: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Seconds on the clock and of the processor, and the maxima of the series that have standard errors."""
    began, used = time.perf_counter(), time.process_time()
    with warnings.catch_warnings(action="ignore", category=jaxur.JaxurWarning):
        fit = jaxur.fit(model, counts, progress=False)
    fitted = fit.std_errors.notna().any(axis=1)
    return time.perf_counter() - began, time.process_time() - used, fit.log_likelihood.where(fitted).to_numpy()


def typical_fit(model: jaxur.Model, counts: np.ndarray) -> tuple[float, float, np.ndarray]:
    """The middle one of five, after one that compiles what a series with a backlog needs."""
    return sorted([timed_fit(model, counts) for _ in range(6)][1:], key=lambda found: found[0])[2]


def baseline(checkout: Path, counts: np.ndarray, case: str) -> list[np.ndarray]:
    """`typical_fit` with another checkout's jaxur."""
    with tempfile.TemporaryDirectory() as folder:
        np.save(given := Path(folder) / "counts.npy", counts)
        path = {"PYTHONPATH": os.pathsep.join(map(str, (checkout.resolve(), Path(__file__).resolve().parent)))}
        command = [sys.executable, "-c", IN_BASELINE, case, given, found := Path(folder) / "found.npz"]
        subprocess.run(command, env=os.environ | path, cwd=folder, check=True)
        return list(np.load(found).values())


def hhh4(counts: np.ndarray, case: str) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(file := Path(folder) / "counts.csv", counts, "%d", ",")
        command = ["Rscript", Path(__file__).with_name("endemic_hhh4.R"), file, case]
        seconds, converged = subprocess.run(command, capture_output=True, check=True, text=True).stdout.split()
    return float(seconds), float(converged)


def main() -> None:
    from jaxur.engine.running.devices import cores  # not above, since a baseline imports this file

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=10_000)
    parser.add_argument("--peer-series", type=int, default=200)
    parser.add_argument("--case", choices=list(CASES), action="append")
    parser.add_argument("--baseline", type=Path, help="a checkout of another commit, to compare speed and maxima with")
    arguments = parser.parse_args()
    for case in arguments.case or CASES:
        model, params = CASES[case]
        counts = jaxur.simulate(model, params, length=416, replicates=arguments.series).reported
        compiling = timed_fit(model, counts[:300])[0] - timed_fit(model, counts[:300])[0]
        seconds, processor, maxima = typical_fit(model, counts)
        fitted = np.isfinite(maxima).mean()
        each, peak = seconds / len(counts), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{case} model, 416 weeks")
        print(f"  jaxur, {cores()} cores: {1e3 * each:.2f} ms each, {fitted:.2%} of {len(counts):,} fitted")
        print(f"  in processor time: {1e3 * processor / len(counts):.2f} ms each")
        print(f"  compiling, once: {compiling:.1f} s; peak memory so far: {peak:.2f} GiB")
        if arguments.baseline:
            old_seconds, old_processor, old = baseline(arguments.baseline, counts, case)
            lower = np.count_nonzero(np.isfinite(old) & ~(maxima > old - 0.01))
            ratios = f"{old_seconds / seconds:.2f} times its speed ({old_processor / processor:.2f} by processor time)"
            print(f"  against the baseline: {ratios}; {lower} maxima are over 0.01 lower")
        if not shutil.which("Rscript"):
            print("  hhh4 is left out, because R is not installed", flush=True)
            continue
        peer, peer_fitted = hhh4(counts[: arguments.peer_series], case)
        print(f"  hhh4, 1 core: {1e3 * peer:.1f} ms each, {peer_fitted:.1%} converged")
        print(
            f"  throughput: {peer / each:.1f} times that of hhh4, {peer * len(counts) / processor:.1f} by processor",
            flush=True,
        )


if __name__ == "__main__":
    main()
