"""Time and peak memory of both readers as files grow, beside `pandas.read_csv` on the same files.

    python benchmarks/reading.py [ROWS ...]

Each measurement runs in a fresh process on one core. pandas only splits the cells and parses no date.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

MEASURE = """
import json, re, sys, time, warnings
import pandas, pyarrow
from jaxur.data import read_counts, read_triangle
pyarrow.set_cpu_count(1)
warnings.simplefilter("ignore")
file, started, cpu = sys.argv[1], time.perf_counter(), time.process_time()
{call}
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps([time.perf_counter() - started, time.process_time() - cpu, peak]))
"""
CALLS = {"counts": "read_counts(file)", "line list": "read_triangle(file, unit='week', series='region', max_delay=26)"}


def table(kind: str, rows: int) -> pa.Table:
    rng, first = np.random.default_rng(0), np.datetime64("2015-01-05")
    regions = pa.array([f"region {number}" for number in range(rows // 1000 + 100)])
    if kind == "counts":
        row = np.arange(rows)
        return pa.table(
            {"date": first + row % 1000, "region": regions.take(row // 1000), "cases": rng.poisson(30, rows)}
        )
    onset = first + rng.integers(0, 2000, rows)
    reported = np.minimum(onset + rng.geometric(0.1, rows), first + 2000)
    return pa.table({"onset": onset, "reported": reported, "region": regions.take(rng.integers(0, 100, rows))})


def measure(call: str, file: Path) -> list[float]:
    return json.loads(subprocess.check_output([sys.executable, "-c", MEASURE.format(call=call), file]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[1_000_000, 10_000_000])
    sizes = parser.parse_args().rows
    print("| File | Rows | Size | jaxur | CPU time | Peak memory | pandas.read_csv | CPU time | Peak memory |")
    print("|---" * 9 + "|")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "cases.csv"
        for kind, call in CALLS.items():
            for rows in sizes:
                pyarrow.csv.write_csv(table(kind, rows), file, pyarrow.csv.WriteOptions(quoting_style="none"))
                runs = (measure(call, file), measure("pandas.read_csv(file)", file))
                cells = " | ".join("{:.1f} s | {:.1f} s | {:,.0f} MB".format(*run) for run in runs)
                print(f"| {kind} | {rows:,} | {file.stat().st_size / 2**20:.0f} MB | {cells} |", flush=True)


if __name__ == "__main__":
    main()
