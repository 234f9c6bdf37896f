"""The time and memory of a default nowcast of the Rio data, and how they grow with the periods and the strata.

python benchmarks/nowcast_speed.py [DATA_FOLDER] [--strata 100]
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from nowcast_data import rio

import jaxur
from jaxur.engine.running.devices import cores


def seconds(triangle: jaxur.Triangle, **options) -> float:
    began = time.perf_counter()
    jaxur.nowcast(triangle, progress=False, **options)
    return time.perf_counter() - began


def megabytes(triangle: jaxur.Triangle, **options) -> float:
    """The peak of Python's and NumPy's allocations. XLA's own buffers are those of one fit a core."""
    tracemalloc.start()
    jaxur.nowcast(triangle, progress=False, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "data", nargs="?", type=Path, help="a folder with the CSV files; by default they are downloaded"
    )
    parser.add_argument("--strata", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jaxur.JaxurWarning)
    triangle = rio(arguments.data).as_of(114)
    cold, warm = seconds(triangle), np.median([seconds(triangle) for _ in range(3)])
    print(f"{cores()} cores: {warm:.2f} s warm, and {cold - warm:.1f} s more to compile; {megabytes(triangle):.0f} MB")

    counts = triangle.counts[0]
    cases = {
        "8 times the periods": np.vstack([np.resize(counts[:88], (7 * 114, 27)), counts]),
        f"{arguments.strata} times the strata": np.tile(counts, (arguments.strata, 1, 1)),
    }
    # A job of many fits gets programs of its own, which are optimised.
    seconds(jaxur.Triangle(np.tile(counts, (min(arguments.strata, 13), 1, 1)), start="2011-01-03", unit="week"))
    for name, array in cases.items():
        larger = jaxur.Triangle(array, start="2011-01-03", unit="week")
        print(f"{name}: {seconds(larger) / warm:.1f} times the time", flush=True)


if __name__ == "__main__":
    main()
