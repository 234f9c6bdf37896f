"""How often the readers and `jaxur.check` flag clean series, how often they find planted artefacts, and at what cost.

Usage: python scripts/screening.py [real] [simulated] [planted] [time]
"""

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxur
from jaxur import Calendar, Panel, Triangle

DATA = Path(os.environ.get("JAXUR_SHARED", Path(__file__).parents[2] / "shared")) / "data"
COUNTS = {
    "rotavirus_germany": {},
    "hpv_catalonia": {},
    "covid_china": {},
    "covid_spain_regions": {"count": "num_casos"},
    "covid_spain_provinces": {"count": "num_casos"},
    "norovirus_berlin": {},
    "influenza_southern_germany": {},
}
TRIANGLES = "dengue_rio sari_parana covid_hospital_germany hub_germany sari_germany mpox_new_york covid_colombia"
REPLICATES, DAYS, PLANTED_AT = 400, 168, 84
READ_BACK = 50
SEED = 2  # the thresholds were set on other draws


def real() -> Iterator[tuple[str, Panel | Triangle]]:
    for name, options in COUNTS.items():
        yield name, jaxur.read_counts(DATA / f"{name}.csv", **options)
    for name in TRIANGLES.split():
        yield name, jaxur.read_triangle(DATA / f"{name}.csv")


def simulated() -> Iterator[tuple[str, Panel | Triangle]]:
    """Each replicate has its own parameters, drawn over wide ranges."""
    rng = np.random.default_rng(SEED)

    def uniform(low: float, high: float) -> np.ndarray:
        return rng.uniform(low, high, (REPLICATES, 1))

    def log_uniform(low: float, high: float) -> np.ndarray:
        return np.exp(uniform(np.log(low), np.log(high)))

    season = np.sin(2 * np.pi * np.arange(208) / 52 + uniform(0, 7))
    endemic = {"nu": log_uniform(0.3, 500), "phi": uniform(0.1, 0.7), "kappa": uniform(0, 0.25)}
    endemic |= {"psi": log_uniform(0.005, 0.5), "lambda1": endemic["nu"] / (1 - endemic["phi"] - endemic["kappa"])}
    seasonal = endemic | {"nu": endemic["nu"] * np.exp(season), "phi": endemic["phi"] * np.exp(0.5 * season)}
    scenarios = {
        "endemic": (jaxur.EndemicEpidemic(0.5), endemic),
        "endemic, seasonal": (jaxur.EndemicEpidemic(0.5), seasonal),
        "coupled": (
            jaxur.CoupledEpidemic(
                0.5,
                pd.DataFrame({"region": range(1, REPLICATES), "neighbour": range(REPLICATES - 1)}),
                weights="neighbours",
            ),
            {name: endemic[name] for name in ("nu", "kappa", "psi")} | {"phi": uniform(0.1, 0.5), "eta": 0.1},
        ),
        "INAR": (
            jaxur.HiddenINAR(),
            {
                "alpha": uniform(0.1, 0.8),
                "rate": log_uniform(0.5, 30),
                "omega": uniform(0.05, 0.95),
                "q": uniform(0.1, 0.9),
            },
        ),
        "ARMA": (
            jaxur.MisreportedARMA(1, 0),
            {
                "ar1": uniform(0, 0.9),
                "mean": uniform(5, 50),
                "variance": 1,
                "omega": uniform(0.1, 0.9),
                "q": uniform(0.2, 0.9),
            },
        ),
        "BDI": (
            jaxur.BDI(),
            {"transmission": uniform(0.3, 0.95), "removal": 1, "importation": log_uniform(0.2, 5), "reporting": 0.5},
        ),
    }
    for name, (model, params) in scenarios.items():
        counts = jaxur.simulate(model, params, length=208, replicates=REPLICATES, seed=SEED).reported
        for unit, length in (("week", 208), ("day", 40)):
            yield (
                f"{name}, {length} {unit}s",
                Panel(counts[:, :length], None, Calendar.dated("2020-01-06", unit, length)),
            )

    def delayed(key: jax.Array, mean: np.ndarray, theta: float, speed: float) -> jax.Array:
        return jaxur.delay.simulate(key, mean=mean, theta=theta, nu=speed * np.ones(8), phi=50.0)

    means = log_uniform(2, 2000) * np.exp(season[:, :100])
    keys = jax.random.split(jax.random.key(SEED), REPLICATES)
    cells = jax.vmap(delayed)(keys, means, log_uniform(3, 100)[:, 0], uniform(0.1, 0.6)[:, 0])
    yield "GDM, 100 days", Triangle(np.asarray(cells), "2020-01-06", "day").as_of(100)


def misread(data: Panel | Triangle) -> np.ndarray:
    """Which of the first series the readers refuse or change, each in its own table, or take for a total of others."""
    wrong = np.zeros(len(data), bool)
    for row in range(READ_BACK):
        alone = data.take(row)
        try:
            if isinstance(alone, Panel):
                read = jaxur.read_counts(alone.to_frame().set_axis(["cases"], axis=1), continuous=True)
                wrong[row] = not np.array_equal(read.values, alone.values, equal_nan=True)
            else:
                wrong[row] = (
                    jaxur.read_triangle(alone.to_frame().drop(columns="series")).reported.sum() != alone.reported.sum()
                )
        except jaxur.InputError:
            wrong[row] = True
        wrong[row] |= data.take(np.arange(row, row + 4) % len(data)).is_total[0]
    return wrong


def false_alarms(sets: Iterator[tuple[str, Panel | Triangle]], are_real: bool) -> None:
    flagged = series = 0
    for name, data in sets:
        table = jaxur.check(data)
        # The real files went through the readers whole.
        wrong = np.zeros(len(data), bool) if are_real else misread(data)
        alarms = int((data.names.isin(table.series) | wrong).sum())
        flagged, series = flagged + alarms, series + len(data)
        kinds = table.groupby("kind").series.nunique().to_dict()
        print(f"{name:32}{alarms:4} of {len(data):4}  misread: {wrong.sum()}  {kinds or ''}")
        if are_real and len(table):
            print(table.drop(columns="advice").to_string(header=False, index=False))
    print(f"{flagged} of {series} series flagged: {flagged / series:.2%}\n")


def gather(counts: np.ndarray, silent: np.ndarray) -> np.ndarray:
    so_far = np.maximum.accumulate(np.where(silent, 0, counts.cumsum(axis=1)), axis=1)
    return np.diff(so_far, axis=1, prepend=0)


def planted() -> None:
    """Daily negative binomial autoregressions with R = 0.5, and the share in which a finding holds the artefact."""
    rng, day = np.random.default_rng(SEED), np.arange(DAYS)
    artefacts: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "weekly reports": lambda x: gather(x, day % 7 != 3),
        "daily, then weekly": lambda x: gather(x, (day % 7 != 3) & (day > PLANTED_AT - 10)),
        "twice weekly": lambda x: gather(x, ~np.isin(day % 7, (1, 4))),
        "none on weekends": lambda x: gather(x, day % 7 >= 5),
        "backlog of 10 days": lambda x: gather(x, abs(day - PLANTED_AT - 0.5) < 5),
        "backlog of 3 days": lambda x: gather(x, abs(day - PLANTED_AT) < 2),
        "10 days lost": lambda x: x * (abs(day - PLANTED_AT - 0.5) > 5),
        "leading zeros": lambda x: x * (day > PLANTED_AT),
        "dump of 15 days": lambda x: x + (day == PLANTED_AT) * 15 * x.mean().round(),
        "dump of 6 days": lambda x: x + (day == PLANTED_AT) * 6 * x.mean().round(),
        "step up by 5": lambda x: x * np.where(day >= PLANTED_AT, 5, 1),
        "step up by 3": lambda x: x * np.where(day >= PLANTED_AT, 3, 1),
        "step down by 5": lambda x: rng.binomial(x.astype(int), np.where(day >= PLANTED_AT, 0.2, 1)),
        "running totals": lambda x: x.cumsum(axis=1),
    }
    calendar, shares = Calendar.dated("2024-01-01", "day", DAYS), {}
    for level, dispersion in ((4, 0.05), (10, 0.05), (40, 0.04), (40, 0.15), (1000, 0.02)):
        counts = np.full((200, DAYS), float(level))
        for t in range(1, DAYS):
            counts[:, t] = rng.poisson(rng.gamma(1 / dispersion, dispersion * (level + counts[:, t - 1]) / 2))
        for name, plant in artefacts.items():
            table, when = jaxur.check(Panel(plant(counts), None, calendar)), calendar.labels[PLANTED_AT]
            holds = table[(table.start <= when) & (when <= table.end)]
            shares[name, f"mean {level}, ψ {dispersion}"] = holds.series.nunique() / len(counts)
    print(pd.Series(shares).unstack(sort=False).to_string(float_format="{:.0%}".format), "\n")


def cost() -> None:
    """Processor time of `check` as a share of a warm batch fit of the fastest model, which includes the screening."""
    model = jaxur.EndemicEpidemic(0.5)
    params = {"nu": 10, "phi": 0.4, "kappa": 0.2, "psi": 0.1, "lambda1": 25}
    sparse = jaxur.read_counts(DATA / "influenza_southern_germany.csv")
    batches = {
        "simulated": jaxur.simulate(model, params, length=416, replicates=1024).panel,
        "influenza": Panel(np.resize(sparse.values, (1024, 416)), None, sparse.calendar),
    }
    for name, panel in batches.items():
        jaxur.fit(model, panel)
        seconds = []
        for job in (lambda x: jaxur.fit(model, x), jaxur.check):
            started = time.process_time()
            job(panel)
            seconds.append(time.process_time() - started)
        both, alone = seconds
        print(f"{name}: check {alone:.3f} s, fit without it {both - alone:.2f} s: {alone / (both - alone):.1%} more")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    parts = {
        "real": lambda: false_alarms(real(), are_real=True),
        "simulated": lambda: false_alarms(simulated(), are_real=False),
        "planted": planted,
        "time": cost,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
