"""Exact forecasts from an INAR fit, with the parameters at their estimates."""

import numpy as np

from jaxur.errors import tail_probability
from jaxur.inar.results import result_kernels as kernels
from jaxur.inference.problem import Problem
from jaxur.inference.search import NEGLIGIBLE_EDGE_MASS, Outcome
from jaxur.results.tables import scattered


def forecast_laws(problem: Problem, outcome: Outcome, origins: np.ndarray, horizon: int) -> np.ndarray:
    """Probabilities (series, horizon, reported or true, count) from each series' origin, where it must be missing.

    The grid is widened until it holds the forecast. A series that outgrows every grid gets NaN.
    """
    sizes, grids = np.array(problem.grids.grid_sizes()), outcome.grid.copy()
    waiting = np.flatnonzero(outcome.solution.succeeded)
    found: dict[int, np.ndarray] = {}
    for size in sizes:
        if (rows := waiting[grids[waiting] <= size]).size:
            grids[rows] = size
            arguments = outcome.solution.position, origins - problem.first
            laws = problem.evaluate(kernels.laws_ahead, rows, grids, *arguments, static=(horizon,))
            held = (laws.sum(axis=-1) > 1 - 10 * NEGLIGIBLE_EDGE_MASS).all(axis=(1, 2))
            found.update(zip(rows[held], laws[held], strict=True))
            waiting = np.setdiff1d(waiting, rows[held])
    result = np.full((len(grids), horizon, 2, max((law.shape[-1] for law in found.values()), default=1)), np.nan)
    for row, law in found.items():
        result[row] = np.pad(law, ((0, 0), (0, 0), (0, result.shape[-1] - law.shape[-1])))
    return result


def forecast_columns(
    problem: Problem, outcome: Outcome, origins: np.ndarray, horizon: int, level: float
) -> dict[str, np.ndarray]:
    """Arrays (series, horizon) that describe the reports to come."""
    tail, solution = tail_probability(level), outcome.solution
    rows, predicted = np.flatnonzero(solution.succeeded), np.empty((0, horizon, 2))
    if rows.size:
        arguments = solution.position, origins - problem.first, solution.covariance
        predicted = problem.evaluate(
            kernels.mean_predictor, rows, np.zeros_like(outcome.grid), *arguments, static=(horizon,)
        )
    point, std_error = np.moveaxis(scattered(predicted, rows, len(origins)), -1, 0)
    laws = forecast_laws(problem, outcome, origins, horizon)[:, :, 0]
    mean, levels = laws @ np.arange(laws.shape[-1]), {"median": 0.5, "lower": tail, "upper": 1 - tail}
    quantiles = {name: (laws.cumsum(axis=-1) < p).sum(axis=-1) + 0 * mean for name, p in levels.items()}
    return {"point": point, "std_error": std_error, "mean": mean} | quantiles


def carried_over(outcome: Outcome, basis: np.ndarray) -> Outcome:
    """The same estimates in the coordinates of another stretch of data, whose columns are centred differently."""
    change, solution = np.linalg.solve(basis, outcome.basis), outcome.solution
    position = (change @ solution.position[..., None])[..., 0]
    moved = solution._replace(position=position, covariance=change @ solution.covariance @ change.swapaxes(1, 2))
    return outcome._replace(solution=moved, basis=basis)
