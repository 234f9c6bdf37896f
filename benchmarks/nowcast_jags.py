"""NUTS on Stoner and Economou's dengue model, beside JAGS on the same model with the totals sampled.

    python benchmarks/nowcast_jags.py [DATA_FOLDER] [--iterations 1500]

Each gets two cores, and the ratio is in processor seconds, which other work on the machine disturbs least. JAGS
starts at the posterior mode and is timed only while it samples; jaxur's time includes
compiling, finding the mode and warming up. Both are scored on the log scales and the coefficients.
"""

import argparse
import os
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from nowcast_data import interval_gaps, rio

import jaxur
from jaxur.delay.fitting.approximation import Batch
from jaxur.delay.fitting.marginal import combine
from jaxur.delay.fitting.strata import make_jobs
from jaxur.engine.sampling.diagnostics import bulk_ess, r_hat

MODEL = """
model {
  for (k in 1:splines) { sigma[k] ~ dnorm(0, sigma_precision[k]) T(0,) }
  theta ~ dexp(0.01)
  for (d in 1:9) { phi[d] ~ dlnorm(2, 1 / 4) }
  for (i in 1:n) { b[i] ~ dnorm(0, 1 / (fixed[i] + spectrum[i] * pow(sigma[owner[i]], 2))) }
  log_mean <- mean_offset + mean_design %*% b[1:m]
  for (d in 1:8) { drift[1:rows, d] <- spline %*% b[first[d]:last[d]] }
  for (t in 1:rows) {
    y[t] ~ dnegbin(theta / (theta + exp(log_mean[t])), theta)
    enough[t] ~ dinterval(y[t], reported[t] - 0.5)
    for (d in 1:8) { nu[t, d] <- ilogit(delay_offset[d] + b[m + d] + drift[t, d]) }
    nu[t, 9] <- early_share[t]
    for (d in 1:seen[t]) {
      z[t, d] ~ dbetabin(nu[t, d] * phi[d], (1 - nu[t, d]) * phi[d], max(y[t], reported[t]) - before[t, d])
    }
  }
}
"""
SCRIPT = """
load mix
model in model.bug
data in data.R
compile, nchains(1)
parameters in start{chain}.R
initialize
adapt {adapt}
monitor sigma
monitor theta
monitor phi
monitor b
monitor y[114]
update {iterations}
coda *, stem(chain{chain}_)
"""


def clocks() -> np.ndarray:
    """Seconds on the wall, and of the processors in this process and its children."""
    return np.array([time.perf_counter(), sum(os.times()[:4])])


def dump(values: dict) -> str:
    """R's dump format, which JAGS reads."""

    def spelled(value) -> str:
        if isinstance(value, str):
            return f'"{value}"'
        array = np.asarray(value, float)
        numbers = ", ".join("NA" if np.isnan(x) else repr(float(x)) for x in array.ravel("F"))
        return f"structure(c({numbers}), .Dim = c{array.shape})" if array.ndim == 2 else f"c({numbers})"

    return "".join(f'"{name}" <- {spelled(value)}\n' for name, value in values.items())


def jags_inputs(triangle: jaxur.Triangle, typical_totals: np.ndarray) -> tuple[dict, dict]:
    layout = make_jobs(jaxur.GDM.paper(), triangle, 0, None, None, 0)[0].lay_out()
    problem, shape = layout.regression, layout.room()
    mode = Batch(layout.rows(shape), [layout.padded(shape)]).fit()[0]
    cells = problem.cells
    counts, seen, early, early_share = (x[0] for x in (cells.counts, cells.seen, cells.early, cells.early_share))
    z = np.column_stack([counts[:, :-1], early])
    known = np.column_stack([seen[:, :-1], early_share]) > 0
    m, splines = problem.mean_design.shape[1], sum(name.endswith("curvature") for name in layout.scale_names)
    spline = layout.terms[-1].curve.basis
    first = m + 9 + spline.shape[1] * np.arange(8)
    data = {
        "rows": len(z),
        "n": problem.own.shape[1],
        "m": m,
        "splines": splines,
        "sigma_precision": 2 * problem.prior.rate[:splines],
        "fixed": problem.own[-1],
        "spectrum": problem.own[:splines].max(axis=0),
        "owner": problem.own[:splines].argmax(axis=0) + 1,
        "mean_offset": problem.mean_offset[0],
        "mean_design": problem.mean_design,
        "delay_offset": problem.delay_offset[0, :8],
        "spline": spline,
        "first": first,
        "last": first + spline.shape[1] - 1,
        "early_share": early_share,
        "seen": known.sum(axis=1),
        "z": np.where(known, z, np.nan),
        "enough": np.ones(len(z)),
        "reported": triangle.reported[0],
        "before": np.cumsum(z, axis=1) - z,
        "y": np.where(triangle.complete[0], triangle.reported[0], np.nan),
    }
    scales = np.exp(mode.scales[0])
    start = {
        "sigma": scales[:splines],
        "theta": scales[splines],
        "phi": scales[splines + 1 :],
        "b": combine(mode.conditional.mode)[0, 0, layout.active(shape)],
        "y": np.where(triangle.complete[0], np.nan, np.round(typical_totals)),
    }
    return data, start


def run_jags(data: dict, start: dict, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """Two chains side by side: their draws (chain, draw, parameter), and the seconds spent on those draws."""
    adapt = iterations // 5
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(MODEL)
        (folder / "data.R").write_text(dump(data))

        def run(chain: int) -> np.ndarray:
            seeded = start | {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": chain}
            (folder / f"start{chain}.R").write_text(dump(seeded))
            (folder / f"run{chain}").write_text(SCRIPT.format(chain=chain, adapt=adapt, iterations=iterations))
            done = subprocess.run(["jags", f"run{chain}"], cwd=folder, capture_output=True, text=True, check=False)
            if not (output := folder / f"chain{chain}_chain1.txt").exists():
                raise SystemExit(done.stdout + done.stderr)
            return np.loadtxt(output)[:, 1].reshape(-1, iterations).T

        began = clocks()
        with ThreadPoolExecutor(2) as pool:
            draws = np.stack(list(pool.map(run, (1, 2))))
        return draws, (clocks() - began) * iterations / (iterations + adapt)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "data", nargs="?", type=Path, help="a folder with the CSV files; by default they are downloaded"
    )
    parser.add_argument("--iterations", type=int, default=1500, help="for each JAGS chain")
    parser.add_argument("--draws", type=int, default=4000, help="for all NUTS chains together")
    arguments = parser.parse_args()
    triangle = rio(arguments.data).as_of(114)

    began = clocks()
    now = jaxur.nowcast(triangle, jaxur.GDM.paper(), method="nuts", draws=arguments.draws, progress=False)
    seconds, checks = clocks() - began, now.diagnostics
    print(f"NUTS: {checks.divergences[0]} divergences, {checks.leapfrog_steps[0]:.0f} leapfrog steps a draw,", end=" ")
    print(f"smallest tail ESS {checks.ess_tail.min():.0f}; wall and processor seconds {seconds.round()}")
    print(checks.nsmallest(3, "ess_bulk").to_string(), checks.nlargest(3, "r_hat").to_string(), sep="\n")
    gaps = interval_gaps(jaxur.nowcast(triangle, jaxur.GDM.paper(), draws=arguments.draws), now)
    print(f"Laplace interval ends are off by up to {gaps[-4:].max():.1%} of the width in the last 4 weeks,", end=" ")
    print(f"and {gaps.max():.1%} in all 26", flush=True)

    draws, jags_seconds = run_jags(*jags_inputs(triangle, np.median(now.draws[:, 0], axis=0)), arguments.iterations)
    ours = now.parameters().set_index("parameter")
    values = np.concatenate([np.log(draws[:, :, : len(ours)]), draws[:, :, len(ours) : -1]], axis=2)
    table = pd.DataFrame(
        {
            "wall seconds": [seconds[0], jags_seconds[0]],
            "processor seconds": [seconds[1], jags_seconds[1]],
            "largest R-hat": [checks.r_hat.max(), r_hat(values).max()],
            "smallest ESS": [checks.ess_bulk.min(), bulk_ess(values).min()],
        },
        index=["jaxur", "JAGS"],
    )
    table["ESS a second"] = table["smallest ESS"] / table["processor seconds"]
    print(
        table.round(3).to_string(),
        f"ratio {table['ESS a second']['jaxur'] / table['ESS a second']['JAGS']:.0f}",
        sep="\n",
    )
    medians = np.median(draws, axis=(0, 1))
    print(pd.DataFrame({"jaxur": ours["median"], "JAGS": medians[: len(ours)]}).round(2).T.to_string())
    for name, totals in (("jaxur", now.draws[:, 0, -1]), ("JAGS", draws[:, :, -1])):
        print(f"week 114 by {name}: 2.5%, 50% and 97.5% are", np.quantile(totals, [0.025, 0.5, 0.975]).round())


if __name__ == "__main__":
    main()
