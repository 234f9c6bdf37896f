"""Score estimates against the truth, through sums that add up over blocks of replicates."""

from collections.abc import Mapping

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.data import Panel
from jaxur.engine.running.programs import from_host
from jaxur.errors import InputError
from jaxur.inference.given import prepare, with_inputs
from jaxur.model import Derives, Model, Params, Series, ask
from jaxur.results.fit import Fit
from jaxur.results.tables import tidy
from jaxur.status import Status

KEYS = ["scenario", "estimator", "parameter"]


def true_values(model: Model, params: Mapping[str, float], panel: Panel) -> dict[str, float]:
    """The parameters, and those derived quantities that are constant."""
    overrides = {name: np.full((1, 1), value) for name, value in params.items()}
    series = jax.tree.map(lambda array: array[0], prepare(model, with_inputs(model, panel, overrides)))
    derived = from_host(_derived, 1)(model.structure(), {name: float(x) for name, x in params.items()}, series)
    return {name: value.item() for name, value in derived.items() if value.size == 1} | dict(params)


def _derived(model: Model, params: Params, series: Series) -> dict[str, Array]:
    return ask(model, Derives).derived(params, series)


def replicate_table(
    result: Fit | pd.DataFrame, numbers: np.ndarray, truth: dict[str, float], level: float, label: str
) -> pd.DataFrame:
    """replicate, parameter, truth, estimate, lower, upper, status."""
    if not isinstance(result, Fit | pd.DataFrame) or len(result) != len(numbers):
        raise InputError(f"The estimator {label!r} must return a fit, or a DataFrame with a row for each series.")
    if isinstance(result, Fit):
        names, status = result._problem.names, result.status.to_numpy()
        intervals = result.confidence_intervals(level)[["estimate", "lower", "upper"]]
        values = intervals.to_numpy().reshape(len(numbers), len(names), 3)
        for name, shape in result._derived_shapes().items():
            if shape.size == 1 and name in truth and name not in result.estimates:
                band = result._band(name, level)[:, :, -1].T
                names, values = [*names, name], np.concatenate([values, band[:, None]], axis=1)
    else:
        numeric = result.select_dtypes("number")
        names, status = list(numeric.columns), np.where(numeric.isna().all(axis=1), Status.FAILED, Status.CONVERGED)
        values = np.pad(numeric.to_numpy(float)[..., None], ((0, 0), (0, 0), (0, 2)), constant_values=np.nan)
    columns = dict(zip(("estimate", "lower", "upper"), np.moveaxis(values, -1, 0), strict=True))
    truths = np.array([truth.get(name, np.nan) for name in names])
    return tidy({"replicate": list(numbers), "parameter": names}, truth=truths, **columns, status=status[:, None])


def tally(table: pd.DataFrame) -> pd.DataFrame:
    succeeded = table["estimate"].notna()
    error = table["estimate"] - table["truth"].fillna(0)
    terms = table[KEYS].assign(
        replicates=1,
        succeeded=succeeded,
        error=error,
        squared=error**2,
        fourth=error**4,
        intervals=table["lower"].notna(),
        covered=(table["lower"] <= table["truth"]) & (table["truth"] <= table["upper"]),
    )
    return merge_tallies(terms.assign(truth=table["truth"]))


def merge_tallies(*tallies: pd.DataFrame) -> pd.DataFrame:
    """Where each replicate has its own truth, as in a nowcast, `truth` is their mean."""
    table = pd.concat(tallies)
    first = table.groupby(KEYS, sort=False)["truth"].transform("first")
    groups = table.assign(excess=(table["truth"] - first) * table["replicates"]).groupby(KEYS, sort=False)
    sums = groups.sum()
    return sums.assign(truth=groups["truth"].first() + sums["excess"] / sums["replicates"]).drop(columns="excess")


def performance(sums: pd.DataFrame) -> pd.DataFrame:
    """The Monte Carlo errors are the usual ones for a mean and a share, and by the delta method for the RMSE."""
    truth = sums["truth"]
    n = sums["succeeded"].where(sums["succeeded"] > 0)
    bias, squared, fourth = (sums[name].where(truth.notna()) / n for name in ("error", "squared", "fourth"))
    coverage = (sums["covered"] / n).where(truth.notna() & (sums["intervals"] > 0))
    failures = sums["replicates"] - sums["succeeded"]
    failure_rate = failures / sums["replicates"]
    columns = {
        "truth": truth,
        "mean": sums["error"] / n + truth.fillna(0),
        "bias": bias,
        "bias_mcse": np.sqrt((squared - bias**2).clip(lower=0) / (n - 1)),
        "rmse": np.sqrt(squared),
        "rmse_mcse": np.sqrt((fourth - squared**2).clip(lower=0) / (n - 1) / (4 * squared)),
        "coverage": coverage,
        "coverage_mcse": np.sqrt(coverage * (1 - coverage) / n),
        "failure_rate": failure_rate,
        "failure_rate_mcse": np.sqrt(failure_rate * (1 - failure_rate) / sums["replicates"]),
        "failures": failures,
        "replicates": sums["replicates"],
    }
    return pd.DataFrame(columns).reset_index()
