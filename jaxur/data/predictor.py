"""A model's parameter that is either one constant or follows a formula."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.data.formula import Formula, parse_formula
from jaxur.data.panel import Panel
from jaxur.data.trends import design_ahead
from jaxur.errors import InputError
from jaxur.model import Parameter, Params, Series
from jaxur.numerics.backend import matmul

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_LINKS: dict[str, Callable[..., Any]] = {
    "log": lambda x, xp: xp.log(x),
    "logit": lambda p, xp: xp.log(p / (1 - p)),
    "identity": lambda x, xp: x,
}
_INVERSE_LINKS: dict[str, Callable[..., Any]] = {"log": jnp.exp, "logit": jax.nn.sigmoid, "identity": jnp.asarray}


class Predictor(NamedTuple):
    """Under "~ 1" the one parameter `constant`; otherwise coefficients `<name>.<column>` on the scale of the link.

    A model that can fit `walks` also gets `<name>.walk_sd`, and puts the walk's path in `params` as `<name>.walk`.
    """

    name: str
    text: str
    constant: Parameter
    link: Literal["log", "logit", "identity"]
    walks: bool = False
    # True for a rate of transmission, whose trend may not run on in a forecast.
    compounds: bool = False

    @property
    def formula(self) -> Formula:
        if not isinstance(self.text, str):
            raise InputError(f"{self.name} must be a formula such as '~ 1' or '~ season(52)'; it is {self.text!r}.")
        return parse_formula(self.text, self.walks)

    def parameters(self) -> tuple[Parameter, ...]:
        if self.formula.constant:
            return (self.constant,)
        scale = (Parameter(f"{self.name}.walk_sd", 0, unit=1, log_scale=True),) if self.formula.walk else ()
        return *self.coefficients(), *scale

    def coefficients(self) -> tuple[Parameter, ...]:
        unit = self.constant.unit if self.link == "identity" else 1.0
        return tuple(Parameter(f"{self.name}.{column}", unit=unit, design=self.name) for column in self.formula.names)

    def value(self, params: Params, series: Series) -> Array:
        """A scalar or a path (time,). A value in `params` under the constant's name takes the formula's place."""
        if self.constant.name in params:
            return params[self.constant.name]
        linear = combination(series.designs[self.name], [params[parameter.name] for parameter in self.coefficients()])
        linear += series.known.get(f"{self.name}.offset", 0.0)
        return _INVERSE_LINKS[self.link](linear + params[f"{self.name}.walk"] if self.formula.walk else linear)

    def start(self, level: np.ndarray, batch: Series) -> dict[str, np.ndarray]:
        """Starting values that put the parameter, on average over time, at `level` (series, start)."""
        if self.formula.constant:
            return {self.constant.name: level}
        xp = batch.values.__array_namespace__()
        seen = ~xp.isnan(batch.values)
        offset = (batch.known.get(f"{self.name}.offset", 0.0) * seen).sum(axis=1) / seen.sum(axis=1)
        linear = _LINKS[self.link](level, xp) - offset[:, None]
        if self.formula.terms[0] == ():
            return {f"{self.name}.intercept": linear}
        design = batch.designs[self.name] * seen[..., None]
        weights = xp.linalg.pinv(design).sum(axis=-1)
        return {parameter.name: linear * weights[:, j, None] for j, parameter in enumerate(self.coefficients())}

    def following(
        self, path: np.ndarray, shares: np.ndarray, level: np.ndarray, batch: Series
    ) -> dict[str, np.ndarray]:
        """Like `start`, but each start also takes on its share of the shape of `path`, which is on the link's scale."""
        starts = self.start(level, batch)
        if self.formula.terms[0] != () or len(self.formula.terms) == 1:
            return starts
        xp = path.__array_namespace__()
        seen = ~xp.isnan(path)
        used = seen[:1] if xp is np and (seen == seen[:1]).all() else seen
        columns = batch.designs[self.name][..., 1:]
        means = (used[:, None] @ columns)[:, 0] / used.sum(axis=1)[:, None]
        centred = (columns - means[:, None]) * used[..., None]
        scale = xp.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
        across = (centred / scale).swapaxes(1, 2)
        gram = across @ across.swapaxes(1, 2) + 1e-3 * np.eye(columns.shape[-1])
        response = xp.where(seen, path - batch.known.get(f"{self.name}.offset", 0.0), 0.0)
        slopes = xp.linalg.solve(gram, across @ response[..., None])[..., 0] / scale[:, 0]
        intercept, *names = (parameter.name for parameter in self.coefficients())
        shifted = {intercept: starts[intercept] - (slopes * means).sum(axis=1, keepdims=True) * shares}
        return shifted | {name: slopes[:, j, None] * shares for j, name in enumerate(names)}

    def priors(self, constant: "Distribution", level: Array | float, series: Series, sd: Array | float = 1.0) -> dict:
        """`constant` for "~ 1"; otherwise normal priors, the intercept's 2.5 times as wide and centred on `level`."""
        from numpyro.distributions import Normal

        if self.formula.constant:
            return {self.constant.name: constant}
        linear = _LINKS[self.link](jnp.asarray(level), jnp)
        centre = linear - jnp.mean(series.known.get(f"{self.name}.offset", 0.0))
        if self.formula.terms[0] != ():
            return {parameter.name: Normal(0.0, 2.5 * sd + jnp.abs(centre)) for parameter in self.coefficients()}
        slopes = {parameter.name: Normal(0.0, sd) for parameter in self.coefficients()}
        return slopes | {f"{self.name}.intercept": Normal(centre, 2.5 * sd)}


def combination(design: Array, coefficients: list[Array]) -> Array | float:
    """Of the columns. Term by term, a period fuses with a filter's step. As one product, a path compiles sooner."""
    if design.shape[-2] == 1 or len(coefficients) < 2 or any(map(jnp.ndim, coefficients)):
        return sum((coefficient * design[..., j] for j, coefficient in enumerate(coefficients)), 0.0)
    return matmul(design, jnp.stack(coefficients))


def prepare_series(panel: Panel, horizon: int, predictors: Iterable[Predictor], **known: np.ndarray) -> Series:
    """The panel's values, with the designs and offsets of the predictors and further `known` arrays."""
    varying = [predictor for predictor in predictors if not predictor.formula.constant]
    formulas = {predictor.name: predictor.formula for predictor in varying}
    designs = {each.name: design_ahead(each.formula, panel, horizon, each.compounds) for each in varying}
    offsets = {f"{name}.offset": formula.offset(panel) for name, formula in formulas.items() if formula.offsets}
    return Series(panel.values, designs, offsets | known)
