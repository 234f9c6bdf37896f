"""Alerts on simulated panels with injected outbreaks, beside surveillance::farringtonFlexible.

The false discovery rate is the mean share of false alerts in a panel's week, which is 0 if it has none. For the
comparison, Farrington's p-values get the most generous threshold at which they raise no more false alarms than jaxur
did. It needs R and Debian's r-cran-surveillance.
"""

import argparse
import shutil
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import jaxur

SERIES, WEEKS, WATCHED = 60, 312, 20
SEASON = "~ season(52)"
MODEL = jaxur.EndemicEpidemic(0.25, SEASON, SEASON)


def background(rng: np.random.Generator, series: int, contagious: bool) -> tuple[np.ndarray, np.ndarray]:
    """Reports, and their standard deviation given the season alone. Independent weeks are Farrington's own model."""
    level, psi = np.exp(rng.uniform(np.log(8), np.log(400), series)), rng.uniform(0.02, 0.2, series)
    phi, kappa = contagious * rng.uniform(0.3, 0.6, series), contagious * rng.uniform(0, 0.25, series)
    swing, phase = rng.uniform(0.2, 0.8, series), rng.uniform(0, 2 * np.pi, series)
    mean, reports = np.tile(level, (50, 1)), []
    for week in range(WEEKS):
        true = rng.negative_binomial(1 / psi, 1 / (1 + psi * mean))
        reports.append(rng.binomial(true, 0.25))
        nu = level * (1 - phi - kappa) * np.exp(swing * np.sin(2 * np.pi * week / 52 + phase))
        mean = nu + phi * true + kappa * mean
    return np.array(reports)[:, 0].T, np.std(reports, axis=1).T


def outbreaks(rng: np.random.Generator, sd: np.ndarray) -> np.ndarray:
    """In every second series, 2 to 10 standard deviations of further cases, over log-normal delays."""
    added = np.zeros(sd.shape)
    for row in range(0, len(sd), 2):
        start = WEEKS - rng.integers(4, WATCHED + 1)
        weeks = start + rng.lognormal(0, 0.5, rng.poisson(rng.uniform(2, 10) * sd[row, start])).astype(int)
        np.add.at(added[row], weeks[weeks < WEEKS], 1)
    return added


def alarms(fit: jaxur.Fit, panels: int, fdr: float) -> np.ndarray:
    raised = np.zeros((panels * SERIES, WATCHED), bool)
    for first in range(0, len(raised), SERIES):
        table = fit[first : first + SERIES].alerts(WATCHED, fdr)
        raised[table["series"].astype(int), table["time"] - (WEEKS - WATCHED)] = True
    return raised


def farrington(counts: np.ndarray, kept: Path) -> np.ndarray:
    if not kept.exists():
        np.savetxt(file := kept.with_suffix(".counts"), counts, "%d", ",")
        script = Path(__file__).with_name("alerts_farrington.R")
        subprocess.run(["Rscript", script, file, kept, str(WATCHED)], check=True)
    return np.nan_to_num(np.loadtxt(kept, delimiter=","), nan=1.0)


def found(raised: np.ndarray, outbreak: np.ndarray) -> int:
    return int((raised & outbreak).any(axis=1).sum())


def false_discoveries(raised: np.ndarray, outbreak: np.ndarray) -> str:
    false, total = (x.reshape(-1, SERIES, WATCHED).sum(axis=1) for x in (raised & ~outbreak, raised))
    shares = false / np.maximum(total, 1)
    return f"{shares.mean():.1%} ± {shares.std() / shares.size**0.5:.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, default=10)
    parser.add_argument("--peer-panels", type=int, default=10)
    parser.add_argument("--keep", type=Path, help="a folder that keeps Farrington's p-values between runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    for name in "contagious", "independent":
        rng = np.random.default_rng(0)
        quiet, sd = background(rng, arguments.panels * SERIES, name == "contagious")
        added = outbreaks(rng, sd)
        fit, outbreak = jaxur.fit(MODEL, quiet + added), added[:, -WATCHED:] > 0
        raised, calm = (alarms(each, arguments.panels, 0.05) for each in (fit, fit.update(quiet)))
        print(f"{name} weeks, {arguments.panels} panels of {SERIES} series; false discovery rate for 5%:")
        print(
            f"  {false_discoveries(raised, outbreak)} with outbreaks, {false_discoveries(calm, calm & False)} without"
        )
        if not shutil.which("Rscript"):
            print("  farringtonFlexible is left out, because R is not installed", flush=True)
            continue
        shared = slice(arguments.peer_panels * SERIES)
        with tempfile.TemporaryDirectory() as folder:
            p_values = farrington((quiet + added)[shared], Path(arguments.keep or folder) / f"{name}.csv")
        outbreak = outbreak[shared]
        for fdr in 0.05, 0.2, 0.5:
            own = raised[shared] if fdr == 0.05 else alarms(fit, arguments.peer_panels, fdr)
            false = int((own & ~outbreak).sum())
            peer = p_values < np.sort(p_values[~outbreak])[false]
            print(
                f"  fdr={fdr}: {false} false alarms in {(~outbreak).sum():,} weeks; of {found(outbreak, outbreak)} "
                f"outbreaks jaxur finds {found(own, outbreak)}, farringtonFlexible {found(peer, outbreak)}",
                flush=True,
            )


if __name__ == "__main__":
    main()
