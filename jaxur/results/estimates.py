"""The estimates of a batch of fits, and their uncertainty."""

import abc
import copy
import functools
from statistics import NormalDist
from typing import Any, Literal, Self

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.errors import InputError, tail_probability
from jaxur.inference.problem import Problem
from jaxur.inference.search import Method, Outcome
from jaxur.inference.target import MARGIN, Case, Target
from jaxur.results.batch import Batch
from jaxur.results.one_step import Law
from jaxur.results.tables import tidy
from jaxur.status import Status

Errors = Literal["hessian", "sandwich"]


class Estimates(Batch):
    """Tables have a row a series. One whose fit failed has NaN throughout; its `status` and `message` say why."""

    def __init__(self, problem: Problem, outcome: Outcome, streams: np.ndarray | None = None) -> None:
        super().__init__(problem, streams)
        self._outcome, self._solution = outcome, outcome.solution
        self._method = Method()  # how it was found, which refits repeat

    def take(self, positions: Any) -> Self:
        rows = self._rows(positions)
        outcome = jax.tree.map(lambda array: array[rows], self._outcome)
        part = type(self)(self._problem.take(rows), outcome, self._streams[rows])
        part._method = self._method
        return part

    def _marking(self, unreported: np.ndarray | None) -> Self:
        """For `_held_out` and `_one_step` to take other periods as having had no report."""
        if unreported is self.panel.unreported:
            return self
        marked, panel = copy.copy(self), self.panel._with(unreported=unreported)
        marked._problem = copy.copy(self._problem)
        marked._problem.panel = panel
        return marked

    @abc.abstractmethod
    def _held_out(self, periods: int, values: np.ndarray) -> "Estimates":
        """A fit to `values` without their last `periods`."""

    @abc.abstractmethod
    def _one_step(self, values: np.ndarray, rows: np.ndarray, seed: int, *, periods: int, draws: int) -> Law:
        """At these estimates, the law of each of the last `periods` of `values[rows]` given the earlier ones."""

    @property
    def status(self) -> pd.Series:
        """ "converged", "boundary", or the name of what went wrong."""
        return self._column("status", self._solution.status.astype(str))

    @property
    def succeeded(self) -> pd.Series:
        return self._column("succeeded", self._solution.succeeded)

    @property
    def message(self) -> pd.Series:
        """What went wrong and what to do, or which parameters are on a boundary."""
        messages, names = self._outcome.message.copy(), self._problem.names
        for row in np.flatnonzero(self._solution.status == Status.BOUNDARY):
            parts = [
                f"{names[i]} is at {self._natural[row, i]:g}"
                for i in np.flatnonzero(self._solution.pinned[row] & ~self._undetermined[row])
            ]
            if loose := [names[i] for i in np.flatnonzero(self._undetermined[row])]:
                parts.append(f"the data do not determine {', '.join(loose)}")
            messages[row] = messages[row] or "; ".join(parts)
        return self._column("message", messages.astype(str))

    @property
    def _advice(self) -> np.ndarray:
        """The `message` where there is something to do. A parameter that merely rests on a bound is common."""
        advice = self._outcome.message.astype(object)
        formulas = np.array([bool(parameter.design) for parameter in self._problem.free], bool)
        loose = self._solution.succeeded & (advice == "") & (self._undetermined & formulas).any(axis=1)
        advice[loose] = "The data do not determine some terms of a formula. Do not interpret them, or drop them."
        return advice

    @property
    def estimates(self) -> pd.DataFrame:
        """Fixed parameters are included. A formula's coefficients are on the scale of its link."""
        fixed = {name: np.where(self._solution.succeeded, value, np.nan) for name, value in self._problem.fixed.items()}
        return self._table(self._natural).assign(**fixed)

    @property
    def std_errors(self) -> pd.DataFrame:
        """From the Hessian, given parameters that are fixed or on a bound. Those and undetermined ones have NaN."""
        return self._table(self._std_errors("hessian"))

    def sandwich_std_errors(self) -> pd.DataFrame:
        """Standard errors that still hold if the law of each report, given the past, has the wrong shape."""
        return self._table(self._std_errors("sandwich"))

    @property
    def covariance(self) -> pd.DataFrame:
        """A matrix for each series: `fit.covariance.loc["Berlin"]`."""
        names = self._problem.names
        index = pd.MultiIndex.from_product([self.panel.names, names], names=["series", "parameter"])
        return pd.DataFrame(self._covariance("hessian").reshape(len(index), len(names)), index, names)

    @property
    def log_likelihood(self) -> pd.Series:
        return self._column("log_likelihood", np.where(self._solution.succeeded, self._solution.log_likelihood, np.nan))

    @property
    def observations(self) -> pd.Series:
        return self._column("observations", self._problem.seen.sum(axis=1))

    @property
    def n_parameters(self) -> int:
        """How many parameters were estimated for each series."""
        return len(self._problem.free)

    @property
    def aic(self) -> pd.Series:
        return (2 * self._parameter_counts - 2 * self.log_likelihood).rename("aic")

    @property
    def bic(self) -> pd.Series:
        penalty = np.log(self.observations.clip(lower=1)) * self._parameter_counts
        return (penalty - 2 * self.log_likelihood).rename("bic")

    def confidence_intervals(self, level: float = 0.95, errors: Errors = "hessian") -> pd.DataFrame:
        """Wald intervals, cut to each parameter's range: series, parameter, estimate, std_error, lower, upper.

        From a parameter on a bound, the interval reaches as far as the likelihood's slope and curvature there allow.
        """
        z = -NormalDist().inv_cdf(tail_probability(level))
        free, solution, estimate = self._problem.free, self._solution, self._natural
        error = self._std_errors(errors)
        with np.errstate(all="ignore"):
            reach = z * z / (solution.slope + np.sqrt(solution.slope**2 + np.maximum(solution.bend, 0) * z * z))
            half = np.where(solution.pinned & ~self._undetermined, reach, z * error)
            logged = np.array([parameter.log_scale for parameter in free], bool) & ~solution.pinned
            ends = [np.where(logged, estimate * np.exp(move / estimate), estimate + move) for move in (-half, half)]
        lower, upper = np.clip(ends, [parameter.lower for parameter in free], [parameter.upper for parameter in free])
        axes = {"series": self.panel.names, "parameter": self._problem.names}
        return tidy(axes, estimate=estimate, std_error=error, lower=lower, upper=upper)

    def summary(self, level: float = 0.95, errors: Errors = "hessian") -> pd.DataFrame:
        """`confidence_intervals`, with each series' status."""
        status = np.repeat(self.status.to_numpy(), self.n_parameters)
        return self.confidence_intervals(level, errors).assign(status=status)

    def overview(self) -> pd.DataFrame:
        """A row a series: status, observations, log_likelihood, aic, bic, message."""
        columns = self.status, self.observations, self.log_likelihood, self.aic, self.bic, self.message
        return pd.DataFrame({"series": self.panel.names} | {column.name: column.to_numpy() for column in columns})

    def _glance(self) -> pd.DataFrame:
        return self.estimates.assign(
            log_likelihood=self.log_likelihood.map("{:.2f}".format).array, status=self.status.array
        )

    @functools.cached_property
    def _natural(self) -> np.ndarray:
        natural = self._problem.natural(self._solution.position, self._outcome.basis)
        for i, parameter in enumerate(self._problem.free):
            for bound in (parameter.lower, parameter.upper):
                natural[self._solution.pinned[:, i] & (np.abs(natural[:, i] - bound) <= 2 * MARGIN), i] = bound
        return np.where(self._solution.succeeded[:, None], natural, np.nan)

    @functools.cached_property
    def _undetermined(self) -> np.ndarray:
        """On the natural scale. A formula with a coefficient at its limit is running off to infinity as a whole."""
        designs = np.array([parameter.design or "" for parameter in self._problem.free])
        runaway = self._solution.pinned @ ((designs[:, None] == designs) & (designs != ""))
        basis = np.abs(self._outcome.basis)
        loads = basis > 1e-6 * basis.max(axis=2, keepdims=True, initial=0)
        return runaway | (loads & self._solution.undetermined[:, None]).any(axis=2)

    @property
    def _parameter_counts(self) -> np.ndarray:
        """What AIC and BIC charge each series for."""
        return np.full(len(self), self.n_parameters)

    @property
    def _fitted_rows(self) -> np.ndarray:
        return np.flatnonzero(self._solution.succeeded)

    def _std_errors(self, errors: Errors) -> np.ndarray:
        return np.sqrt(np.einsum("nii->ni", self._covariance(errors)))

    def _covariance(self, errors: Errors) -> np.ndarray:
        if errors not in ("hessian", "sandwich"):
            raise InputError(f"errors is {errors!r}; it must be 'hessian' or 'sandwich'.")
        covariance, rows = self._solution.covariance.copy(), self._fitted_rows
        if errors == "sandwich" and rows.size:
            meat = self._problem.evaluate(_score_products, rows, self._outcome.grid, self._solution.position)
            covariance[rows] = covariance[rows] @ meat @ covariance[rows]
        jacobian = self._problem.jacobian(self._solution.position, self._outcome.basis)
        lacking = self._solution.pinned | self._undetermined | ~self._solution.succeeded[:, None]
        return np.where(
            lacking[:, :, None] | lacking[:, None, :], np.nan, jacobian @ covariance @ jacobian.swapaxes(1, 2)
        )

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        order = [parameter.name for parameter in self.model.parameters()]
        columns = pd.Index(list(dict.fromkeys([*order, *self._problem.fixed])), name="parameter")
        return pd.DataFrame(values, self.panel.names, self._problem.names).reindex(columns=columns)


def _score_products(target: Target, case: Case, position: Array) -> Array:
    scores = jax.jacfwd(lambda x: target.log_densities(target.predict(x, case), case))(position)
    return scores.T @ scores
