"""What each constant of the ensemble is worth: the WIS with a third and with three times its value.

python benchmarks/nowcast_constants.py --data FOLDER [--keep FOLDER] [STUDY ...]

The members nowcast once, and `--keep` stores what they said. Each choice of constants then only mixes them again.
The league's left-out studies are not offered here, so that no choice can look at them.
"""

import argparse
import pickle
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from nowcast_league import TUNED_ON, nowcasts, scores, truth

import jaxur
from jaxur.delay.ensemble import mixture
from jaxur.delay.ensemble.calibration import calibrate, moved_draws
from jaxur.delay.ensemble.tuning import CHOSEN, Constants


def recorded(study: str, folder: Path | None) -> list[tuple]:
    """For each series and date: the counts so far, the truth, the GDM's draws and the calibration's arguments."""
    (read, nows, periods), known = TUNED_ON[study], truth(study, folder)[study]
    triangle, found = read(folder), []
    rows = periods + 6 * (study == "hub")
    for series in range(len(triangle)):
        with (
            mock.patch.object(mixture, "calibrate", wraps=calibrate) as judged,
            mock.patch.object(mixture, "moved_draws", wraps=moved_draws) as moved,
        ):
            for seen, now in zip(nows, nowcasts(triangle.take(series), jaxur.Ensemble(), nows), strict=True):
                so_far = now.triangle.reported[0, -rows:]
                found.append(
                    (so_far, known[series, seen - periods : seen], moved.call_args.args[1], *judged.call_args.args)
                )
    return found


def wis(records: list[tuple], constants: Constants) -> float:
    found = []
    for so_far, known, drawn, now, past in records:
        remainders = moved_draws(np.random.default_rng(0), drawn, now, calibrate(now, past, constants))
        totals = so_far + np.where(now.churn > 0, remainders, np.maximum(remainders, 0))[:, -len(so_far) :]
        sums = np.lib.stride_tricks.sliding_window_view(totals, len(so_far) - len(known) + 1, axis=1).sum(axis=2)
        found.append(scores(sums, known)["wis"])
    return float(np.mean(found))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, help="the folder of the CSV files")
    parser.add_argument("--keep", type=Path, default=Path("output/nowcast_members"))
    parser.add_argument("studies", nargs="*", default=list(TUNED_ON))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    arguments.keep.mkdir(parents=True, exist_ok=True)
    choices = {
        f"{name} = {value * factor:.3g}": CHOSEN._replace(**{name: value * factor})
        for name, value in CHOSEN._asdict().items()
        for factor in (1 / 3, 3)
    }
    table = pd.DataFrame(index=list(choices))
    for study in arguments.studies:
        if not (file := arguments.keep / f"{study}.pickle").exists():
            file.write_bytes(pickle.dumps(recorded(study, arguments.data)))
        records = pickle.loads(file.read_bytes())
        table[study] = np.array([wis(records, constants) for constants in choices.values()]) / wis(records, CHOSEN)
    print("The WIS over that of the constants in use:")
    print(table.assign(geometric_mean=np.exp(np.log(table).mean(axis=1))).round(3).to_string())


if __name__ == "__main__":
    main()
