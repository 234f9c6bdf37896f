"""The first seasonal fit and forecast of the 17 rotavirus series on the command line, with an empty cache."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jaxur


def seconds(checkout: Path, file: Path) -> str:
    command = "fit", "endemic", file, "--reporting", 0.043, "--season", 52, "--forecast", 4
    began, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"JAXUR_PROGRAM_CACHE": cache, "PYTHONPATH": str(checkout.resolve())}
        arguments = [sys.executable, "-m", "jaxur", *map(str, command)]
        subprocess.run(arguments, env=settings, cwd=cache, capture_output=True, check=True)
    processor = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    return f"{time.perf_counter() - began:.1f} s, {processor:.1f} s of processor time"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder with rotavirus_germany.csv; by default it is downloaded")
    parser.add_argument("--baseline", type=Path, help="a checkout of another commit, to compare with")
    given = parser.parse_args()
    file = Path(jaxur.datasets.fetch("rotavirus_germany", given.data)).resolve()
    print(f"jaxur: {seconds(Path(jaxur.__file__).parents[1], file)}", flush=True)
    if given.baseline:
        print(f"baseline: {seconds(given.baseline, file)}")


if __name__ == "__main__":
    main()
