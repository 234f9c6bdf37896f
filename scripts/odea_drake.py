"""The figures of O'Dea and Drake, "Disentangling reporting and disease transmission".

python scripts/odea_drake.py            figures 2 to 6: four scenarios, homogeneous and heterogeneous
python scripts/odea_drake.py --verify   figure 1: the formulas against 100,000 simulations of twenty parameter sets
"""

import argparse
import itertools
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from figures import band, panels

import jaxur
from jaxur.plotting.drawing import with_legend
from jaxur.presentation.sheets.sheet import BLUE, GREEN, GREY, INK, PALETTE, VERMILION

WEEKS, SERIES, WINDOW = 520, 1000, 52
# The first and last value of λ/η, and of the reporting probability.
SCENARIOS = {
    "reporting rises": ((0.9, 0.9), (0.1, 0.5)),
    "transmission rises": ((0.5, 0.9), (0.5, 0.5)),
    "both rise": ((0.5, 0.9), (0.1, 0.5)),
    "reporting falls, transmission rises": ((0.5, 0.9), (0.5, 0.1)),
}
UNIT_RATES = {"removal": 1.0, "importation": 1.0, "period": 1.0}


def simulate(ratio: tuple, reporting: tuple, spread: float, seed: int) -> np.ndarray:
    """With `spread` 1 the series differ as in the paper. There λ/η rises by 0.4, so that none passes the threshold."""
    eta, nu, first_ratio, first_reporting = spread * np.random.default_rng(seed).uniform(-0.5, 0.5, (4, SERIES, 1))
    params = {
        "transmission": (1 + eta) * (np.linspace(*ratio, WEEKS) + first_ratio / 10),
        "removal": 1 + eta,
        "importation": 1 + nu,
        "reporting": np.linspace(*reporting, WEEKS) + first_reporting / 10,
    }
    return jaxur.simulate(jaxur.BDI(), params, length=WEEKS, replicates=SERIES, seed=seed).reported


def figure_2(output: Path) -> None:
    figure, axes = panels(5, 3, (3.4, 2.6))
    lam = np.linspace(0, 0.9, 50)
    for xi, colour in zip((0.1, 0.5, 1.0), PALETTE, strict=False):
        law = jaxur.bdi.moments(transmission=lam, reporting=xi, **UNIT_RATES)
        for ax, (name, values) in zip(axes, theoretical(law).drop(columns="bilinear moment").items(), strict=True):
            ax.plot(lam, values, color=colour, label=f"ξ = {xi:g}")
            ax.set(xlabel="transmission rate λ", ylabel=name)
    figure.suptitle("Only the second factorial moment ignores the reporting probability")
    with_legend(figure).savefig(output / "odea_drake_2.png")


def figure_3(output: Path) -> None:
    figure, axes = panels(2, 2, (4.5, 3.2))
    frequencies = np.fft.rfftfreq(WEEKS)[1:]
    settings = {name: list(zip(*SCENARIOS[name], strict=True)) for name in list(SCENARIOS)[:2]}
    counts = {(lam, xi): simulate((lam, lam), (xi, xi), 0, 100) for lam, xi in set(itertools.chain(*settings.values()))}
    for ax, (name, ends) in zip(axes, settings.items(), strict=True):
        for (lam, xi), label, colour in zip(ends, ("before", "after"), PALETTE, strict=False):
            power = (np.abs(np.fft.rfft(counts[lam, xi])[:, 1:]) ** 2).mean(axis=0) / WEEKS
            formula = jaxur.bdi.moments(transmission=lam, reporting=xi, **UNIT_RATES).spectrum(frequencies)
            ax.loglog(frequencies, power, ".", color=colour, markersize=3, label=f"simulated, {label}")
            ax.loglog(frequencies, formula, color=INK, linewidth=0.8, label="formula")
        ax.set(title=name, xlabel="cycles a week", ylabel="power")
    with_legend(figure).savefig(output / "odea_drake_3.png")


def figure_4(tables: dict, examples: dict, output: Path) -> None:
    figure, axes = panels(6, 2, (4.5, 1.9))
    for column, name in enumerate(list(SCENARIOS)[:2]):
        one = tables[name, "homogeneous"].query("series == 0")
        axes[column].plot(examples[name], color=INK, linewidth=0.7)
        axes[column].set(title=name, ylabel="reports")
        for ax, indicator in zip(axes[2 + column :: 2], ("mean", "second_factorial"), strict=True):
            ax.plot(one["time"], one[indicator], color=BLUE)
            ax.set(ylabel=indicator.replace("_", " "), xlim=axes[column].get_xlim())
        axes[4 + column].set_xlabel("week")
    figure.savefig(output / "odea_drake_4.png")


def figures_5_and_6(tables: dict, ensembles: dict, output: Path) -> None:
    for number, names in ((5, list(SCENARIOS)[:2]), (6, list(SCENARIOS)[2:])):
        figure, axes = panels(6, 2, (4.5, 2.5))
        cells = itertools.product(("mean", "second_factorial", "decay_rate"), names)
        for ax, (indicator, name) in zip(axes, cells, strict=True):
            single = tables[name, "homogeneous"][indicator].to_numpy().reshape(SERIES, -1)
            for kind, colour in (("homogeneous", BLUE), ("heterogeneous", VERMILION)):
                rows = ensembles[name, kind][ensembles[name, kind]["indicator"] == indicator]
                band(ax, rows["time"], rows["lower"], rows["upper"], f"{kind} ensemble", colour, 0.6)
            if indicator == "decay_rate":
                distance = 1 - np.linspace(*SCENARIOS[name][0], WEEKS)
                ax.plot(rows["time"], distance[rows["time"] - WINDOW // 2], color=GREEN, label="true η − λ, mid-window")
                ax.set(xlabel="week", ylim=(0, 0.8))
            else:
                band(ax, rows["time"], *np.nanquantile(single, [0.05, 0.95], axis=0), "single series", GREY, 0.2)
            ax.set(ylabel=indicator.replace("_", " "), title=name if indicator == "mean" else "")
        figure.suptitle("The middle 90% of moving-window estimates")
        with_legend(figure).savefig(output / f"odea_drake_{number}.png")


def study(output: Path) -> None:
    cases = list(itertools.product(SCENARIOS, ("homogeneous", "heterogeneous")))

    def run(seed: int) -> tuple:
        name, kind = cases[seed]
        counts = simulate(*SCENARIOS[name], kind == "heterogeneous", seed)
        table = jaxur.indicators(counts, WINDOW)
        return counts[0], table, table.ensemble(0.9)

    tables, ensembles, examples, rows = {}, {}, {}, []
    with ThreadPoolExecutor(2) as workers:
        results = workers.map(run, range(len(cases)))
        figure_2(output)
        figure_3(output)
    for (name, kind), (example, table, ensemble) in zip(cases, results, strict=True):
        tables[name, kind], ensembles[name, kind] = table, ensemble
        examples.setdefault(name, example)
        ends = ensemble.groupby("indicator")["estimate"].agg(lambda x: f"{x.iloc[0]:.2f} to {x.iloc[-1]:.2f}")
        rows.append({"scenario": name, "ensemble": kind, **ends[["mean", "second_factorial", "decay_rate"]]})
    print(pd.DataFrame(rows).to_string(index=False))
    pd.concat(ensembles, names=["scenario", "ensemble", "row"]).droplevel("row").to_csv(output / "odea_drake.csv")
    figure_4(tables, examples, output)
    figures_5_and_6(tables, ensembles, output)


def theoretical(law: jaxur.bdi.Moments) -> pd.DataFrame:
    values = (
        law.mean,
        law.variance,
        law.second_factorial,
        law.coefficient_of_variation,
        law.bilinear(1),
        law.autocorrelation(1),
    )
    return named(*map(np.atleast_1d, values))


def simulated(pairs: np.ndarray) -> pd.DataFrame:
    """From (batch, replicate, two periods), a row a batch."""
    mean, square, cross = pairs.mean(axis=(1, 2)), (pairs**2).mean(axis=(1, 2)), pairs.prod(axis=2).mean(axis=1)
    variance = square - mean**2
    return named(
        mean, variance, (square - mean) / mean**2, variance**0.5 / mean, cross / mean**2, (cross - mean**2) / variance
    )


def named(*columns: np.ndarray) -> pd.DataFrame:
    names = (
        "mean",
        "variance",
        "second factorial moment",
        "coefficient of variation",
        "bilinear moment",
        "lag-one autocorrelation",
    )
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def verify(replicates: int, output: Path) -> None:
    rng, formulas, found, errors = np.random.default_rng(0), [], [], []
    for seed, ratio in enumerate(np.repeat(np.arange(0.05, 1, 0.1), 2)):
        eta, period, xi, log_size = rng.uniform([0.01, 1, 0, -1], [1, 10, 1, 2])
        params = {"transmission": ratio * eta, "removal": eta, "importation": 1.0, "period": period, "reporting": xi}
        params |= {"dispersion": 10**log_size} if rng.random() < 0.5 else {}
        model = jaxur.BDI(family="negbin" if "dispersion" in params else "binomial")
        pairs = jaxur.simulate(model, params, length=2, replicates=replicates, seed=seed).reported
        formulas.append(theoretical(jaxur.bdi.moments(**params)))
        found.append(simulated(pairs[None]))
        errors.append(simulated(pairs.reshape(100, -1, 2)).sem())
    formulas, found = pd.concat(formulas, ignore_index=True), pd.concat(found, ignore_index=True)
    scores = (found - formulas) / pd.DataFrame(errors)
    print("Simulated less calculated, in Monte Carlo standard errors, over the twenty sets:")
    print(pd.DataFrame({"root mean square": (scores**2).mean() ** 0.5, "largest": scores.abs().max()}).round(2))
    figure, axes = panels(6, 3, (3.4, 3.0))
    for ax, name in zip(axes, formulas, strict=True):
        scale = "log" if name in ("mean", "variance") else "linear"
        ax.plot(*2 * [np.sort(formulas[name])], color=GREY, linewidth=1)
        ax.plot(formulas[name], found[name], "o", color=BLUE, markersize=4)
        ax.set(title=name, xlabel="formula", ylabel="simulation", xscale=scale, yscale=scale)
    figure.savefig(output / "odea_drake_1.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--verify", action="store_true")
    parser.add_argument("--out", type=Path, default=Path("output"))
    arguments, began = parser.parse_args(), time.perf_counter()
    arguments.out.mkdir(parents=True, exist_ok=True)
    with jax.enable_x64(True):
        verify(100_000, arguments.out) if arguments.verify else study(arguments.out)
    print(f"Took {time.perf_counter() - began:.0f} s, and {time.process_time():.0f} s of CPU time.")


if __name__ == "__main__":
    main()
