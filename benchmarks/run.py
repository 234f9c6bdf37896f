"""Run every benchmark on the backend that JAX finds here, each in a process of its own.

    python benchmarks/run.py [--data FOLDER] [NAME ...]

A benchmark whose peer is not installed is skipped. The logs are also written to the folder in --out.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

DESCRIBE = "import jax, jaxur; print(f'jaxur {jaxur.__version__}, jax {jax.__version__}: {jax.local_devices()}')"


def benchmarks(data: str | None) -> dict[str, tuple[list[str], str | None]]:
    """Each one's command, and the program or module that it needs."""
    folder = [data] if data else []
    return {
        "endemic": (["endemic.py"], None),
        "endemic-latency": (["endemic_latency.py", *folder], None),
        "first-command": (["first_command.py", *folder], None),
        "arithmetic": (["arithmetic.py"], None),
        "gpu": (["gpu.py"], None),
        "decisions": (["decisions.py"], None),
        "ledger": (["ledger.py"], None),
        "coupled": (["coupled.py", "hhh4", *(["--data", data] if data else [])], "Rscript"),
        "coupled-scaling": (["coupled.py", "scaling"], None),
        "rt": (["rt.py", "speed"], None),
        "rt-accuracy": (["rt.py", "accuracy"], None),
        "inar": (["inar_speed.py"], None),
        "nowcast": (["nowcast_speed.py", *folder], None),
        "arma": (["arma.py", "speed"], "statsmodels"),
        "indicators": (["indicators.py", "speed"], None),
        "series": (["scaling.py", "series"], None),
        "workers": (["scaling.py", "workers"], "distributed"),
        "precision": (["precision.py"], None),
        "reading": (["reading.py"], None),
        "arma-accuracy": (["arma.py", "accuracy"], "statsmodels"),
        "arma-merging": (["arma.py", "merging"], "statsmodels"),
        "indicators-coverage": (["indicators.py", "coverage"], None),
        "nowcast-accuracy": (["nowcast_accuracy.py", *(["--data", data] if data else [])], None),
        "forecast": (["forecast_speed.py", *folder], None),
        "forecast-accuracy": (["forecast_accuracy.py", *folder], None),
        "alerts": (["alerts.py"], None),
        "jags": (["nowcast_jags.py", *folder], "jags"),
    }


def run(command: list[str], log: Path) -> bool:
    # statsmodels' small matrices are only slowed by more threads, and a stored program would hide the compile time.
    settings = {"JAXUR_PROGRAM_CACHE": ""} | ({"OMP_NUM_THREADS": "1"} if command[0] == "arma.py" else {})
    arguments = [sys.executable, "-u", str(Path(__file__).with_name(command[0])), *command[1:]]
    with (
        log.open("w") as file,
        subprocess.Popen(arguments, env=os.environ | settings, stdout=subprocess.PIPE, text=True) as process,
    ):
        for line in process.stdout:
            print(line, end="", flush=True)
            file.write(line)
    return process.returncode == 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"by default all: {', '.join(benchmarks(None))}")
    parser.add_argument("--data", help="a folder with the public CSV files; by default they are downloaded")
    parser.add_argument("--out", type=Path, default=Path("output/benchmarks"))
    given = parser.parse_args()
    offered, failed = benchmarks(given.data), []
    if unknown := [name for name in given.names if name not in offered]:
        parser.error(f"there is no benchmark {unknown[0]!r}; choose from {', '.join(offered)}")
    given.out.mkdir(parents=True, exist_ok=True)
    # In a process that ends, so that this one holds none of a GPU's memory.
    subprocess.run([sys.executable, "-c", DESCRIBE], check=True)
    for name in given.names or offered:
        command, needed = offered[name]
        print(f"\n== {name}", flush=True)
        if needed and not (shutil.which(needed) or importlib.util.find_spec(needed)):
            print(f"skipped, because {needed} is not installed")
            continue
        began = time.perf_counter()
        failed += [] if run(command, given.out / f"{name}.txt") else [name]
        print(f"({time.perf_counter() - began:.0f} s)", flush=True)
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
