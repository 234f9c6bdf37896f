"""How long a user waits: the rotavirus command with an empty and a filled cache, and NUTS on Berlin."""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import jaxur


def seconds_to_run(*command: object, cache: str) -> float:
    began = time.perf_counter()
    environment = os.environ | {"JAXUR_PROGRAM_CACHE": cache}
    subprocess.run([sys.executable, *map(str, command)], env=environment, capture_output=True, check=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", help="a folder with rotavirus_germany.csv; by default it is downloaded")
    file = jaxur.datasets.fetch("rotavirus_germany", parser.parse_args().data)
    command = "-m", "jaxur", "fit", "endemic", file, "--reporting", 0.043, "--season", 52, "--from", 2001, "--to", 2008
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (seconds_to_run(*command, cache=cache) for _ in range(4))
        baseline = seconds_to_run("-c", "import equinox, jax, pandas", cache=cache)
    print(f"jaxur fit: {first:.1f} s the first time, then {sorted(later)[1]:.1f} s (median of three)")
    print(f"importing jax, equinox and pandas alone: {baseline:.1f} s", flush=True)

    berlin = jaxur.read_counts(file).between(2001, 2008)["Berlin"]
    model = jaxur.EndemicEpidemic(0.043, "~ season(52)", "~ season(52)")
    for seed, label in enumerate(("with compilation", "warm")):
        began = time.perf_counter()
        table = jaxur.sample(model, berlin, seed=seed, progress=False).summary()
        print(
            f"NUTS on Berlin, {label}: {time.perf_counter() - began:.1f} s, R-hat {table['r_hat'].max():.4f} at most, "
            f"bulk ESS {table['ess_bulk'].min():.0f} and tail ESS {table['ess_tail'].min():.0f} at least, "
            f"{table['divergences'].max()} divergences"
        )


if __name__ == "__main__":
    main()
