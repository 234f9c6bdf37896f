"""How close the approximations and the particle filter come to the exact log-likelihood.

The settings are those of Bracher and Held's figure 1: random stationary models with κ = 0, and 100 periods.
"""

import argparse
import functools

import jax
import numpy as np
import pandas as pd

import jaxur
from jaxur import endemic

GRIDS = 128, 256, 512, 1024, 2048
PARTICLES, REPEATS = 1000, 6
KERNELS = {
    "moments": endemic.log_likelihood,
    "conditional": endemic.conditional_log_likelihood,
    "skewed": functools.partial(endemic.conditional_log_likelihood, skewed=True),
}


def random_models(cases: int) -> tuple[pd.DataFrame, "jaxur.Simulation"]:
    rng = np.random.default_rng(0)
    ranges = {"nu": (3, 30), "phi": (0.01, 0.99), "psi": (0.001, 0.2), "reporting": (0.01, 1)}
    table = pd.DataFrame({name: rng.uniform(*limits, 2 * cases) for name, limits in ranges.items()})
    table = table.query("phi**2 * (1 + psi) < 1").head(cases).reset_index(drop=True)
    table["lambda1"] = table["nu"] / (1 - table["phi"]) * rng.uniform(0.5, 2, len(table))
    return table, jaxur.simulate(jaxur.EndemicEpidemic(feedback=False), table, length=100)


def exact_values(table: pd.DataFrame, simulation: "jaxur.Simulation") -> np.ndarray:
    """NaN where the true counts outgrow every grid."""
    exact, found = jax.jit(endemic.exact_log_likelihood, static_argnames="max_count"), []
    for params, reported, true in zip(table.to_dict("records"), simulation.reported, simulation.true, strict=True):
        values = (exact(reported, **params, max_count=size - 1) for size in GRIDS if size > 1.2 * true.max())
        found.append(next(filter(np.isfinite, values), np.nan))
    return np.array(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--particle-cases", type=int, default=30)
    arguments = parser.parse_args()
    table, simulation = random_models(arguments.cases)
    params = {name: column.to_numpy() for name, column in table.assign(kappa=0.0).items()}
    exact = exact_values(table, simulation)
    print(f"{len(table):,} cases, of which {np.isnan(exact).sum()} outgrew every grid and count as misses")
    for name, kernel in KERNELS.items():
        error = np.abs(jax.vmap(kernel)(simulation.reported, **params) - exact)
        shares = f"within 0.1 in {np.mean(error < 0.1):.1%}, within 1 in {np.mean(error < 1):.1%}"
        print(f"{name}: {shares}, largest error {np.nanmax(error):.2f}")

    @jax.jit
    def repeated(key: jax.Array, counts: jax.Array, params: dict) -> jax.Array:
        def run(key: jax.Array) -> jax.Array:
            return endemic.particle_log_likelihood(key, counts, **params, particles=PARTICLES)

        return jax.vmap(run)(jax.random.split(key, REPEATS))

    rows = np.flatnonzero(np.isfinite(exact))[: arguments.particle_cases]
    runs = np.array(
        [repeated(jax.random.key(i), simulation.reported[i], {k: x[i] for k, x in params.items()}) for i in rows]
    )
    ratios = np.exp(runs - exact[rows, None])
    scores = (ratios.mean(axis=1) - 1) / ratios.std(axis=1, ddof=1) * REPEATS**0.5
    print(
        f"particles, {len(rows)} cases of {REPEATS} runs with {PARTICLES:,}: likelihood over the exact one "
        f"{ratios.mean():.4f} ± {ratios.std() / ratios.size**0.5:.4f}; within the 95% Monte Carlo interval in "
        f"{np.mean(np.abs(scores) < 2.571):.0%}; median error of one run {np.median(runs.std(axis=1, ddof=1)):.3f}"
    )


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
