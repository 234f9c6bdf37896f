"""`jaxur.forecast` beside the FluSight hub's ensemble, on the versions of the data that the teams had.

The file of scores has the columns as_of, location, horizon, truth, wis_ensemble and log_wis_ensemble.
With --constants each season or other data set is left out in turn: the rest choose the constants for it.
"""

import argparse
import functools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from forecast_cases import OTHERS, SEASONS, Case, flusight, others, scored

import jaxur
from jaxur.pooled.fitting.tuning import Constants
from jaxur.workflows.revisions import latest_counts

CANDIDATES = {
    "damping": (0.7, 0.9),
    "growth_variance": (0.005, 0.02),
    "level_variance": (0.001, 0.01),
    "freedom": (0.1, 0.4),
    "saturation": (0.0, 0.6),
    "reversion": (0.0, 0.5),
    "season": (0.25, 0.8),
    "momentum": (0.0, 1.2),
    "surge": (0.5, 1.7),
    "rise": (0.0, 0.4),
}


def completed(case: Case) -> Case:
    return (
        case._replace(data=latest_counts(case.data, 100, 0).median) if isinstance(case.data, jaxur.Triangle) else case
    )


def alone(model: jaxur.PooledGrowth, cases: list[Case]) -> dict[str, float]:
    return scored(cases, lambda case: model.forecaster(case.data).draw(case.truth.shape[1], 1000, 0))


def replay(seasons: dict[str, list[Case]], members: bool) -> None:
    kept: dict[int, np.ndarray] = {}

    def ensemble(case: Case) -> np.ndarray:
        if id(case) not in kept:
            kept[id(case)] = jaxur.forecast(case.data).reported.astype(np.float32)
        return kept[id(case)]

    seasons = seasons | {"both": [case for cases in seasons.values() for case in cases]}
    table = {("ensemble", name): scored(cases, ensemble) for name, cases in seasons.items()}
    for name in SEASONS if members else ():
        cases = [completed(case) for case in seasons[name]]
        table |= {(member, name): alone(model, cases) for member, model in jaxur.forecast_members().items()}
    print(pd.DataFrame(table).T.round(3).to_string())
    nation = seasons["both"][0].data.names == "US"
    gaps = [np.abs(x[:, ~nation].sum(axis=1) / x[:, nation].sum(axis=1) - 1).max() for x in kept.values()]
    print(f"The largest gap between the states' sum and the nation, in any draw: {max(gaps):.2%}")


def left_out(seasons: dict[str, list[Case]], folder: Path, history: int | None) -> None:
    """Each constant is varied alone in one pooled model, and scored by the geometric mean over the data sets."""
    seasons = {name: [completed(case) for case in cases] for name, cases in seasons.items()}
    sets = {name: cases[::2] for name, cases in seasons.items()}
    sets |= {name: list(others(folder, name, history))[::2] for name in OTHERS}
    usual, shares = Constants(), {}

    def predict(constants: Constants, draws: int, case: Case) -> np.ndarray:
        """The shares depend on none of the constants, so they are fitted once."""
        forecaster = type("Tuned", (jaxur.PooledGrowth,), {"_constants": constants})().forecaster(case.data)
        if id(case) not in shares:
            shares[id(case)] = sample = forecaster.pool._sample
            sample.regression = functools.cache(sample.regression)
        forecaster.pool._sample = shares[id(case)]
        return forecaster.draw(case.truth.shape[1], draws, 0)

    def ratios(constants: Constants) -> dict[str, float]:
        return {name: scored(each, functools.partial(predict, constants, 200))["ratio"] for name, each in sets.items()}

    rows = dict.fromkeys(usual._asdict().items(), ratios(usual))
    rows |= {(name, x): ratios(usual._replace(**{name: x})) for name, values in CANDIDATES.items() for x in values}
    table = pd.DataFrame(rows).T.sort_index()
    print(table.round(3).to_string())
    sets, chosen = sets | seasons, {}
    for name, cases in sets.items():
        best = Constants(**dict(np.log(table.drop(columns=name)).mean(axis=1).groupby(level=0).idxmin().tolist()))
        chosen |= dict.fromkeys(map(id, cases), best)
        print(f"Without {name}: {best}")
    sets["both seasons"] = [case for cases in seasons.values() for case in cases]
    found = {name: scored(each, lambda x: predict(chosen[id(x)], 1000, x)) for name, each in sets.items()}
    print(pd.DataFrame(found).T.round(3).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data sets")
    parser.add_argument("scores", type=Path, help="the CSV file of the hub's scores")
    parser.add_argument("--history", type=int, help="give the forecast only so many weeks")
    parser.add_argument("--members", action="store_true", help="score each member too")
    parser.add_argument("--constants", action="store_true")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    seasons = {name: list(flusight(arguments.data, arguments.scores, name, arguments.history)) for name in SEASONS}
    if arguments.constants:
        left_out(seasons, arguments.data, arguments.history)
    else:
        replay(seasons, arguments.members)


if __name__ == "__main__":
    main()
