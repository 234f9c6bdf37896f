"""Choose the calibration's constants on all data sets but one, and score them on that one.

python benchmarks/nowcast_constants.py --data FOLDER [--keep FOLDER] [STUDY ...]

The members nowcast once, and `--keep` stores what they said. Each choice of constants then only mixes and draws again.
"""

import argparse
import itertools
import pickle
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from nowcast_league import STUDIES, nowcasts, scores, truth

import jaxur
from jaxur.delay import ensemble
from jaxur.delay.calibration import CHOSEN, Constants, calibrate
from jaxur.delay.joint_draws import draw_remainders

CHOICES = [Constants(*x) for x in itertools.product((5.0, 10.0), (0.2, 0.6), (0.5, 0.9))]
SAME_SOURCE = {"rio-other": "rio", "ages": "germany"}
DRAWS = 400


def recorded(study: str, folder: Path | None) -> list[tuple]:
    """For each series and date: its position, and the arguments of its calibration."""
    read, nows, _ = STUDIES[study]
    triangle, found = read(folder), []
    for series in range(len(triangle)):
        with mock.patch.object(ensemble, "calibrate", wraps=calibrate) as spy:
            list(nowcasts(triangle.take(series), jaxur.Ensemble(), nows))
        found += [(series, *call.args) for call in spy.call_args_list]
    return found


def replayed(study: str, records: list[tuple], folder: Path | None) -> pd.DataFrame:
    """The mean scores of each of the `CHOICES`."""
    (read, _, periods), known, rows = STUDIES[study], truth(study, folder)[study], []
    triangle, window = read(folder), 7 if study == "hub" else 1
    for series, now, past in records:
        last = periods + window - 1
        so_far = triangle.take(series).as_of(past.today).reported[0, -last:]
        for choice, constants in enumerate(CHOICES):
            rng, found = np.random.default_rng(past.today), calibrate(now, past, constants)
            found = found._make(x[..., -last:] for x in found)
            totals = so_far + draw_remainders(rng, found, rng.standard_normal((DRAWS, last)), now.cycle)
            sums = np.lib.stride_tricks.sliding_window_view(totals, window, axis=1).sum(axis=2)
            rows.append({"choice": choice} | scores(sums, known[series, past.today - periods : past.today]))
    return pd.DataFrame(rows).groupby("choice").mean()


def left_out(results: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Each study's scores under the choice with the lowest geometric mean of WIS on the other sources."""
    logs = np.log(pd.DataFrame({study: table.wis for study, table in results.items()}))
    logs = logs.T.groupby(lambda study: SAME_SOURCE.get(study, study)).mean().T
    rows = {}
    for study, table in results.items():
        best = logs.drop(columns=SAME_SOURCE.get(study, study)).mean(axis=1).idxmin()
        rows[study] = CHOICES[best]._asdict() | table.loc[best].to_dict()
    return pd.DataFrame(rows | {"all together": CHOICES[logs.mean(axis=1).idxmin()]._asdict()}).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of the CSV files")
    parser.add_argument("--keep", type=Path, default=Path("output/nowcast_members"))
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    arguments.keep.mkdir(parents=True, exist_ok=True)
    results = {}
    for study in arguments.studies:
        if not (file := arguments.keep / f"{study}.pickle").exists():
            file.write_bytes(pickle.dumps(recorded(study, arguments.data)))
        results[study] = replayed(study, pickle.loads(file.read_bytes()), arguments.data)
    print(left_out(results).round(3).to_string(na_rep=""), f"In use: {CHOSEN}", sep="\n")


if __name__ == "__main__":
    main()
