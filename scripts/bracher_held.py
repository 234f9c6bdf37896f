"""Figures 1, 2, 4 and 5 of Bracher and Held's paper on moment matching for under-reported counts."""

import argparse
import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from figures import band, panels

import jaxur
from jaxur import endemic
from jaxur.plotting.drawing import with_legend
from jaxur.presentation.sheets.sheet import BLUE, GREEN, GREY, PALETTE, VERMILION

TRUTH = {"nu": 15, "phi": 0.4, "kappa": 0.3, "psi": 0.1}
REPORTING = 0.1, 0.25, 0.5, 0.75, 1.0
SEASON = "~ season(52)"
GRIDS = 128, 256, 512, 1024, 2048, 4096, 8192


def figure_1(out: Path) -> None:
    """The approximate against the exact log-likelihood, at the true values of 1,000 random stationary models."""
    rng = np.random.default_rng(0)
    ranges = {"nu": (3, 30), "phi": (0.01, 0.99), "psi": (0.001, 0.2), "reporting": (0.01, 1)}
    table = pd.DataFrame({name: rng.uniform(*limits, 2000) for name, limits in ranges.items()})
    table = table.query("phi**2 * (1 + psi) < 1").head(1000).reset_index(drop=True)
    mean = table["nu"] / (1 - table["phi"])
    table["lambda1"] = mean * rng.uniform(0.5, 2, len(table))
    simulation = jaxur.simulate(jaxur.EndemicEpidemic(feedback=False), table, length=100)

    approximate, exact = (
        jax.jit(endemic.log_likelihood),
        jax.jit(endemic.exact_log_likelihood, static_argnames="max_count"),
    )
    difference = np.full(len(table), np.nan)
    with jax.enable_x64(True):
        for i, (params, y) in enumerate(zip(table.to_dict("records"), simulation.reported, strict=True)):
            values = (exact(y, **params, max_count=size - 1) for size in GRIDS if size > simulation.true[i].max())
            difference[i] = approximate(y, **params, kappa=0.0) - next(filter(np.isfinite, values), np.nan)
    within = [(np.abs(difference) < limit).mean() for limit in (0.1, 1)]
    print(f"Figure 1: within 0.1 in {within[0]:.1%} and within 1 in {within[1]:.1%} (the paper: 73% and 97%)")
    print(f"  {np.isnan(difference).sum()} cases outgrew every grid, and count as misses")

    figure, axes = panels(3, 3, (3.6, 3))
    across = {
        "mean report": mean * table["reporting"],
        "φ √(1 + ψ)": table["phi"] * np.sqrt(1 + table["psi"]),
        "π": table["reporting"],
    }
    for ax, (label, x) in zip(axes, across.items(), strict=True):
        ax.plot(x, difference, ".", color=BLUE, markersize=3)
        ax.set_xlabel(label)
    axes[0].set(xscale="log", ylabel="approximate − exact log-likelihood")
    figure.savefig(out / "figure_1.png", dpi=130)


def naive(panel: jaxur.Panel, _: jaxur.Scenario) -> jaxur.Fit:
    return jaxur.fit(jaxur.EndemicEpidemic(1), panel, progress=False)


def corrected(panel: jaxur.Panel, scenario: jaxur.Scenario) -> jaxur.Fit:
    return jaxur.fit(scenario.model, panel, progress=False)


def multiplied(panel: jaxur.Panel, scenario: jaxur.Scenario) -> jaxur.Fit:
    return naive(panel.with_values(np.round(panel.values / scenario.model.reporting)), scenario)


def debiased(panel: jaxur.Panel, scenario: jaxur.Scenario) -> pd.DataFrame:
    return endemic.debias(naive(panel, scenario), scenario.model.reporting)


def figure_2(out: Path, length: int, replicates: int) -> None:
    """Bias under five reporting probabilities. The de-biased fit is not the paper's, and is not timed."""
    scenarios = {
        f"{pi:g}": jaxur.Scenario(jaxur.EndemicEpidemic(pi), TRUTH | {"lambda1": 50}, length) for pi in REPORTING
    }
    estimators = {"corrected": corrected, "ignore": naive, "multiply": multiplied}
    began = time.perf_counter()
    studies = [jaxur.study(scenarios, estimators, replicates=replicates)]
    print(
        f"Figure 2 at {length} weeks: {15 * replicates:,} fits in {time.perf_counter() - began:.0f} s, with compiling"
    )
    studies.append(jaxur.study(scenarios, {"de-biased": debiased}, replicates=replicates))
    summary, estimates = pd.concat(s.summary() for s in studies), pd.concat(s.estimates for s in studies)
    summary.to_csv(out / f"figure_2_{length}.csv", index=False)
    medians = estimates.query("scenario == '0.1'").pivot_table(
        "estimate", "estimator", "parameter", "median", sort=False
    )
    print("  medians at π = 0.1", medians[[*TRUTH, "r_eff"]].round(3).to_string(), sep="\n")
    kappas = estimates.query("estimator == 'de-biased' and scenario == '0.1' and parameter == 'kappa'")["estimate"]
    print(f"  de-biased κ is negative in {(kappas < 0).mean():.1%}; most failures {summary['failure_rate'].max():.1%}")

    figure, axes = panels(20, 5, (2.7, 2.1))
    truths, smooth = TRUTH | {"r_eff": 0.4 / 0.7}, np.linspace(0.1, 1, 50)
    for row, (estimator, rows) in enumerate(estimates.groupby("estimator", sort=False)):
        for ax, (name, truth) in zip(axes[5 * row :], truths.items(), strict=False):
            groups = [
                group.dropna()
                for _, group in rows[rows["parameter"] == name].groupby("scenario", sort=False)["estimate"]
            ]
            ax.boxplot(
                groups,
                positions=REPORTING,
                widths=0.1,
                showfliers=False,
                manage_ticks=False,
                medianprops={"color": "k"},
            )
            ax.axhline(truth, color=GREEN, label="truth")
            if estimator in ("ignore", "multiply"):
                bias = getattr(endemic.predicted_bias(**TRUTH, reporting=smooth, method=estimator), name)
                ax.plot(smooth, truth + bias, "--", color=VERMILION, label="predicted by the equivalent model")
            ax.set(title=name if row == 0 else "", xlabel="π" if row == 3 else "")
        axes[5 * row].set_ylabel(estimator)
    with_legend(figure).savefig(out / f"figure_2_{length}.png", dpi=110)


def figure_4(out: Path, berlin: jaxur.Panel) -> None:
    """Berlin's estimates against the assumed reporting probability."""
    grid = np.sort([0.043, *np.linspace(0.02, 1, 50)])
    result = jaxur.sensitivity(jaxur.EndemicEpidemic(None, SEASON, SEASON), berlin, reporting=grid)
    result.plot().savefig(out / "figure_4.png", dpi=110)
    figure, (ax,) = panels(1)
    for pi, rows in result.reproduction_number().groupby("reporting"):
        style = (
            {"color": VERMILION, "zorder": 3, "label": "π = 0.043"}
            if pi == 0.043
            else {"color": GREY, "linewidth": 0.4}
        )
        ax.plot(np.arange(1, 53), rows["r_eff"][:52], **style)
    ax.set(xlabel="calendar week", ylabel="R", title="Berlin, for π from 0.02 to 1")
    with_legend(figure).savefig(out / "figure_4_r_eff.png", dpi=110)


def figure_5(out: Path, berlin: jaxur.Panel) -> None:
    """Berlin's seasonal curves with 90% bands, under three assumptions. The third rises over the year 2005."""
    assumptions = {
        "π = 1": 1,
        "π = 0.043": 0.043,
        "π from 0.043 to 0.063": np.interp(np.arange(416), [208, 259], [0.043, 0.063]),
    }
    figure, axes = panels(2, 2, (4.5, 3.4))
    for (label, reporting), colour in zip(assumptions.items(), PALETTE, strict=False):
        fit = jaxur.fit(jaxur.EndemicEpidemic(reporting, SEASON, SEASON), berlin)
        for ax, name in zip(axes, ("nu", "r_eff"), strict=True):
            year = fit.derived(name, 0.9)[:52].set_axis(range(1, 53))
            band(ax, year.index, year["lower"], year["upper"], "", colour, 0.15)
            ax.plot(year["estimate"], color=colour, label=f"{label}, with 90% band")
            ax.set(xlabel="calendar week", ylabel=name)
        r = year["estimate"]
        print(
            f"Figure 5, {label}: κ {fit.estimates['kappa'].iloc[0]:.3f}, R from {r.min():.3f} (week {r.idxmin()}) "
            f"to {r.max():.3f} (week {r.idxmax()})"
        )
    with_legend(figure).savefig(out / "figure_5.png", dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder with rotavirus_germany.csv; by default it is downloaded")
    parser.add_argument("--figures", type=int, nargs="+", choices=[1, 2, 4, 5], default=[1, 2, 4, 5])
    parser.add_argument("--lengths", type=int, nargs="+", default=[416, 208, 832])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--out", type=Path, default=Path("output/bracher_held"))
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    if 1 in arguments.figures:
        figure_1(arguments.out)
    for length in arguments.lengths if 2 in arguments.figures else ():
        figure_2(arguments.out, length, arguments.replicates)
    for number, draw in ((4, figure_4), (5, figure_5)):
        if number in arguments.figures:
            rotavirus = jaxur.read_counts(jaxur.datasets.fetch("rotavirus_germany", arguments.data))
            draw(arguments.out, rotavirus.between(2001, 2008)["Berlin"])


if __name__ == "__main__":
    main()
