"""The endemic-epidemic model for series that infect each other."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import equinox as eqx
import numpy as np
import pandas as pd

from jaxur.coupled import drawing
from jaxur.coupled.fitting.network import among_neighbours, by_power_law
from jaxur.coupled.fitting.pooling import checked_pooling
from jaxur.coupled.fitting.structure import Structure
from jaxur.coupled.fitting.system import Regional
from jaxur.coupled.kernels.weights import Network
from jaxur.coupled.results.fit import CoupledFit
from jaxur.data import Neighbours, Panel, read_neighbours
from jaxur.data.neighbours import require_few_regions
from jaxur.data.predictor import prepare_series
from jaxur.engine.running.progress import Advance
from jaxur.errors import InputError, argument, option, whole_number
from jaxur.inference.posterior_density import Sampling
from jaxur.inference.problem import Problem
from jaxur.inference.reporting import Reporting
from jaxur.inference.search import Method
from jaxur.inference.serial_interval import SerialInterval
from jaxur.model import HasInputs, Input, JointLaw, JointModel, Parameter, Params, Paths, Series
from jaxur.results.joint import FitsJointly, SamplesJointly
from jaxur.results.posterior import Posterior


class CoupledEpidemic(JointModel, Regional, FitsJointly, SamplesJointly, JointLaw, HasInputs):
    """True counts X_t ~ NB(λ_t, ψ) with λ_t = ν_t + A_t X_{t-1} + κ λ_{t-1}, each reported with probability π.

    A_ij is the rate from series j to series i. `neighbours` is what `read_neighbours` takes, or None for series that
    only share parameters. With `weights="power_law"`, a rate φ is spread over all regions, the source included, and
    falls with the borders crossed, up to `max_borders`. With "neighbours", φ stays in the region and a rate η is split
    among its neighbours. η rises and falls with φ, unless `between` gives it a formula of its own.

    With `pooling="partial"` the regions' intercepts and ψ are random effects, and the rest is shared. With "none" each
    has its own parameters, and with "complete" all have the same. A dict such as {"psi": "complete"} sets single
    parameters apart from partial pooling. The other arguments are those of `EndemicEpidemic`.

    The likelihood is conditional on the first period, as in hhh4. Without neighbours and pooling it has a parameter for
    that period instead, as separate fits do. `condition_on_first` chooses one of the two.

    `covariance` says whether the filter carries the covariance between regions, as by default it does for up to 24.
    With a serial interval it cannot.
    """

    name: ClassVar[str] = "coupled"
    fit_type: ClassVar[type] = CoupledFit

    reporting: Any
    neighbours: Neighbours | None
    pooling: Any
    endemic: str = eqx.field(static=True)
    epidemic: str = eqx.field(static=True)
    weights: str = eqx.field(static=True)
    feedback: bool = eqx.field(static=True)
    reporting_pattern: str | None = eqx.field(static=True)
    between: str | None = eqx.field(static=True)
    serial_interval: Any
    family: str = eqx.field(static=True)
    max_borders: int | None = eqx.field(static=True)
    covariance: bool | None = eqx.field(static=True)
    condition_on_first: bool = eqx.field(static=True)

    def __init__(
        self,
        reporting: Any = None,
        neighbours: Any = None,
        endemic: str = "~ 1",
        epidemic: str = "~ 1",
        weights: Literal["power_law", "neighbours"] = "power_law",
        pooling: Literal["partial", "none", "complete"] | Mapping[str, str] = "partial",
        feedback: bool = True,
        reporting_pattern: str | None = None,
        *,
        between: str | None = None,
        serial_interval: Any = None,
        family: Literal["negbin", "poisson"] = "negbin",
        max_borders: int | None = None,
        covariance: bool | None = None,
        condition_on_first: bool | None = None,
    ) -> None:
        if not isinstance(weights, str) or weights not in ("power_law", "neighbours"):
            given = repr(weights) if isinstance(weights, str) else "a table, which belongs in neighbours"
            raise InputError(f"weights is {given}; it must be 'power_law' or 'neighbours'.")
        if family not in ("negbin", "poisson"):
            raise InputError(f"family is {family!r}; it must be 'negbin' or 'poisson'.")
        for name, value, needed in ("between", between, "neighbours"), ("max_borders", max_borders, "power_law"):
            if value is not None and (weights != needed or neighbours is None):
                remedy = argument("neighbours"), " and ", option("weights", needed)
                raise InputError(argument(name), " has no effect without ", *remedy, ".")
        if covariance and serial_interval is not None:
            raise InputError("With a serial interval the filter cannot carry the covariance, so leave covariance out.")
        self.reporting, self.reporting_pattern = Reporting.of(reporting, reporting_pattern).value, reporting_pattern
        self.neighbours = None if neighbours is None else read_neighbours(neighbours)
        self.endemic, self.epidemic, self.between = endemic, epidemic, between
        self.weights, self.family, self.covariance = weights, family, None if covariance is None else bool(covariance)
        self.serial_interval = None if serial_interval is None else SerialInterval.of(serial_interval).argument
        self.feedback = bool(feedback) and serial_interval is None
        self.max_borders = None if max_borders is None else whole_number("max_borders", max_borders)
        separate = neighbours is None and isinstance(pooling, str) and pooling == "none"
        self.condition_on_first = not separate if condition_on_first is None else bool(condition_on_first)
        self.pooling = checked_pooling(pooling, self.parameters())

    @property
    def shape(self) -> Structure:
        return Structure(
            endemic=self.endemic,
            epidemic=self.epidemic,
            between=self.between,
            weights=self.weights if self.neighbours else None,
            feedback=self.feedback,
            overdispersed=self.family == "negbin",
            pattern=self.reporting_pattern,
            serial=None if self.serial_interval is None else SerialInterval.of(self.serial_interval),
            conditional=self.condition_on_first,
            covariance=self.covariance,
        )

    def parameters(self) -> tuple[Parameter, ...]:
        return self.shape.parameters()

    def inputs(self) -> tuple[Input, ...]:
        return (Reporting(self.reporting).input(),)

    def prepare(self, panel: Panel, horizon: int = 0) -> Series:
        require_few_regions(len(panel))
        if serial := self.shape.serial:
            serial.require_room(len(panel.calendar))
        series = prepare_series(panel, horizon, self.shape.predictors.values())
        return Reporting(pattern=self.reporting_pattern).prepare(series, panel, horizon)

    def network(self, names: pd.Index, order: np.ndarray | None = None) -> Network | None:
        """Among the series `names`, or among `names[order]`. A matrix without labels follows the order of `names`."""
        require_few_regions(len(names))
        if self.neighbours is None:
            return None
        links = self.neighbours.among(names, order)
        if self.weights == "neighbours":
            return among_neighbours(links, len(names))
        return by_power_law(links, len(names), self.max_borders)

    def series_names(self, count: int | None) -> list[Any]:
        if self.neighbours is None:
            return list(range(count or 1))
        if count not in (None, 1, self.neighbours.size):
            raise InputError(
                f"A simulation has one series for each of the {self.neighbours.size} regions, so ",
                argument("replicates"),
                f" cannot be {count}. For further copies change the seed, or run a study.",
            )
        return self.neighbours.names

    def fit_jointly(self, problem: Problem, start: Mapping[str, Any], method: Method) -> CoupledFit:
        self._warn_of_gaps(problem.panel)
        return CoupledFit.of(problem, start, method)

    def sample_jointly(self, problem: Problem, plan: Sampling, cut: Mapping[str, Any], advance: Advance) -> Posterior:
        from jaxur.coupled.fitting.sampling import sample_posterior

        self._warn_of_gaps(problem.panel)
        return sample_posterior(problem, plan, cut, advance)

    def draw_jointly(self, params: Mapping[str, Any], blank: Panel, seed: int, replicate: int = 0) -> Paths:
        return drawing.draw(self, params, blank, seed, replicate)

    def true_values(self, params: Mapping[str, float], blank: Panel) -> dict[str, float]:
        return drawing.true_values(self, params, blank)

    def joint_distribution(self, constants: Params, paths: Params, panel: Panel, validate_args: bool | None) -> Any:
        from jaxur.coupled.distribution import CoupledDistribution

        return CoupledDistribution.of(self, constants, paths, panel, validate_args)

    def _warn_of_gaps(self, panel: Panel) -> None:
        if self.neighbours:
            self.neighbours.warn_of_gaps(panel.names)
