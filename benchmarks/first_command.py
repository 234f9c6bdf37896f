"""How long whole commands take, in processor time: with an empty cache of programs, and then again."""

import argparse
import os
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

import jaxur

HERE = Path(jaxur.__file__).parents[1]
DATES = "2024-11-16", "2024-12-14", "2025-01-11", "2025-02-08", "2025-03-08", "2025-04-05", "2025-05-03"
_DISTRICTS = "fit endemic districts.csv --reporting 0.25 --season 52 --save last.jaxur"
_SEASONAL = "--reporting 0.25 --season 52 --forecast 4"
_CASES = "'cases:mean=8,sd=4,pattern=~ walk(t) + weekday'"
JOBS = {
    "outbreak": ["rt line_list.csv --serial-interval mean=5,sd=2 --reporting 0.5 --report outbreak.html"],
    "influenza": [f"fit endemic {date}.csv {_SEASONAL}" for date in DATES],
    "routine": [
        f"{_DISTRICTS} --to 2025-01-06",
        f"{_DISTRICTS} --update last.jaxur --alerts --hub tasks.json --out results --report week.html",
    ],
    "study": ["study study.toml --report study.html"],
    "forecast": ["forecast districts.csv --no-r --hub tasks.json --out results --report week.html"],
    "streams": [
        f"rt streams.csv --only Bronx --serial-interval mean=5,sd=2.5 --stream {_CASES} "
        "--stream deaths:mean=21,sd=8,reporting=0.007"
    ],
}
NOT_IN_THE_BASELINE, ON_PUBLIC_DATA = ("forecast", "streams"), ("influenza", "streams")


def write_files(folder: Path, data: Path | None) -> None:
    shutil.copytree(HERE / "examples", folder, dirs_exist_ok=True)
    if data is None:
        return
    shutil.copy(data / "covid_new_york.csv", folder / "streams.csv")
    releases = pd.read_csv(data / "influenza_us.csv", dtype=str).query("location != 'US'").sort_values("as_of")
    for date in DATES:
        known = releases[releases["as_of"] <= date].groupby(["date", "location"])["value"].last()
        known.to_csv(folder / f"{date}.csv")


def seconds(commands: list[str], folder: Path, settings: dict[str, str]) -> float:
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    for command in commands:
        arguments = [sys.executable, "-m", "jaxur", *shlex.split(command)]
        subprocess.run(arguments, env=settings, cwd=folder, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def measure(checkouts: dict[str, Path], commands: list[str], data: Path | None, repeats: int) -> pd.DataFrame:
    """The checkouts take turns, so that a change in the host's load meets them alike. `again` is a median."""
    with tempfile.TemporaryDirectory() as root:
        runs = {}
        for name, checkout in checkouts.items():
            # An installed package has its bytecode.
            subprocess.run([sys.executable, "-m", "compileall", "-q", checkout / "jaxur"], check=True)
            write_files(folder := Path(root, name), data)
            own = {"JAXUR_PROGRAM_CACHE": str(folder / "cache"), "PYTHONPATH": str(checkout.resolve())}
            runs[name] = commands, folder, os.environ | own
        times = pd.DataFrame([{name: seconds(*run) for name, run in runs.items()} for _ in range(1 + repeats)])
        programs = {name: len(list(Path(root, name).glob("cache/*.program"))) for name in runs}
    return pd.DataFrame({"first": times.iloc[0], "again": times.iloc[1:].median(), "programs": programs}, dtype=float)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="a folder with influenza_us.csv and covid_new_york.csv")
    parser.add_argument("--baseline", type=Path, help="a checkout of another commit, to compare with")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--repeats", type=int, default=5, help="of the runs with a full cache")
    given = parser.parse_args()
    for job in given.jobs:
        if job in ON_PUBLIC_DATA and not given.data:
            print(f"{job} is left out, because it needs a folder of data")
            continue
        compared = {"baseline": given.baseline} if given.baseline and job not in NOT_IN_THE_BASELINE else {}
        found = measure({"jaxur": HERE} | compared, JOBS[job], given.data, given.repeats)
        if compared:
            found.loc["ratio"] = found.loc["jaxur"] / found.loc["baseline"]
        print(found.round(2).rename_axis(columns=job).to_string(), flush=True)


if __name__ == "__main__":
    main()
