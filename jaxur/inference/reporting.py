"""The probability π that a case is reported, on its way from a flag or an argument to the kernels."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxur.data import Panel
from jaxur.data.formula import Formula, parse_formula
from jaxur.data.predictor import combination
from jaxur.errors import InputError, Message, option, verb
from jaxur.model import Input, Parameter, Params, Series
from jaxur.presentation.values import number

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

NOT_IDENTIFIABLE = Message(
    "The reporting probability cannot be estimated from the counts: for every value of it, some model has the same "
    "means, variances and autocorrelations. Give it with ",
    option("reporting"),
    ", from outside evidence; compare values with ",
    verb("sensitivity"),
    "; or give it a prior in ",
    verb("sample"),
    ".",
)
PATTERN = "reporting_pattern"


@dataclass(frozen=True)
class Reporting:
    """π as the user gave it, and the formula of a `pattern` that multiplies it. Build one with `of` or `from_flag`.

    `value` is None, a number, an array, or a pandas object with the names of series or the periods as its labels.
    """

    value: Any = None
    pattern: str | None = None

    @classmethod
    def of(cls, value: Any, pattern: str | None = None) -> Self:
        reporting = cls(None if value is None else _checked(value), pattern)
        if pattern is not None and not (reporting.parameters() or reporting._formula.offsets):
            raise InputError(f"{PATTERN} is {pattern!r}, which has no term to estimate. Write it like '~ weekday'.")
        return reporting

    @classmethod
    def from_flag(cls, given: Sequence[str] | None, panel: Panel | None) -> Self:
        """From `--reporting`: a number, NAME=P pairs, or the name of one of the panel's covariates."""
        if not given:
            return cls()
        text = ",".join(given)
        if panel is not None and text in panel.covariates:
            return cls.of(panel.covariates[text])
        try:
            if "=" not in text:
                value: Any = number(text, "--reporting")
            else:
                # A series' name may hold commas and equals signs.
                pairs = [match.groups() for match in re.finditer(r"(.+?)=\s*([\d.eE%+-]+)\s*(?:,|$)|(.+)", text)]
                value = {(name or "").strip(): number(share or rest, "--reporting") for name, share, rest in pairs}
        except InputError:
            raise InputError(
                f"--reporting is {text!r}. Give a probability such as 0.043, one a series as North=0.04,South=0.2, "
                "or the name of a column that --covariate reads. It cannot be estimated; "
                "`jaxur sensitivity` compares values."
            ) from None
        return cls.of(value)

    def input(self) -> Input:
        return Input(Parameter("reporting", 0, 1, unit=1), self.value, NOT_IDENTIFIABLE)

    def parameters(self) -> tuple[Parameter, ...]:
        """The pattern's coefficients, on the log scale. It has no intercept, since the level of π is given."""
        names = () if self.pattern is None else self._formula.names
        return tuple(Parameter(f"{PATTERN}.{name}", unit=1, design=PATTERN) for name in names if name != "intercept")

    def prepare(self, series: Series, panel: Panel, horizon: int) -> Series:
        """Add what `probability` needs to a model's arrays."""
        if (given := panel.covariates["reporting"]).shape[1] > 1:
            mean = given[:, : given.shape[1] - horizon].mean(axis=1, keepdims=True)
            series = series._replace(known=series.known | {"reporting.mean": mean})
        if self.pattern is None:
            return series
        formula = self._formula
        design = formula.design(panel, horizon)[..., int(formula.terms[0] == ()) :]
        offset = {f"{PATTERN}.offset": formula.offset(panel)} if formula.offsets else {}
        return series._replace(designs=series.designs | {PATTERN: design}, known=series.known | offset)

    def priors(self) -> dict[str, "Distribution"]:
        from numpyro.distributions import Normal

        return {parameter.name: Normal(0.0, 0.5) for parameter in self.parameters()}

    def probability(self, params: Params, series: Series) -> Array:
        """π in a kernel: a path (time,), or one value. A pattern keeps its mean, and may take it above 1."""
        level = self.level(params, series)
        if self.pattern is None:
            return level
        multiplier = self.multiplier(params, series)
        return level * multiplier / _mean_so_far(multiplier, series.values)

    def level(self, params: Params, series: Series) -> Array:
        """π before the pattern. One value in `params`, as from a prior, sets the mean of a known path."""
        known = series.known["reporting"]
        if "reporting" not in params:
            return known
        if "reporting.mean" not in series.known or jnp.ndim(params["reporting"]):
            return params["reporting"]
        return jnp.minimum(params["reporting"] * known / series.known["reporting.mean"], 1.0)

    def multiplier(self, params: Params, series: Series) -> Array:
        """The pattern, relative to a period in which all its terms are 0."""
        linear = combination(series.designs[PATTERN], [params[parameter.name] for parameter in self.parameters()])
        return jnp.exp(linear + series.known.get(f"{PATTERN}.offset", 0.0))

    @property
    def _formula(self) -> Formula:
        if not isinstance(self.pattern, str):
            raise InputError(f"{PATTERN} must be a formula such as '~ weekday'; it is {self.pattern!r}.")
        return parse_formula(self.pattern)


def _mean_so_far(path: Array, counts: Array) -> Array:
    """Up to the last count, so that neither padding nor a forecast's periods change it. Without counts, over all."""
    periods = jnp.arange(len(counts))
    last = jnp.max(periods, where=~jnp.isnan(counts), initial=-1)
    return jnp.mean(path, where=(periods <= last) | (last < 0))


def _checked(reporting: Any) -> Any:
    if isinstance(reporting, str) or hasattr(reporting, "log_prob"):
        raise InputError(f"reporting must be a probability in (0, 1], not {reporting!r}. ", NOT_IDENTIFIABLE)
    try:
        if isinstance(reporting, Mapping):
            paths = any(np.ndim(value) for value in reporting.values())
            reporting = pd.DataFrame(reporting) if paths else pd.Series(reporting)
        labelled = isinstance(reporting, pd.Series | pd.DataFrame)
        checked: Any = reporting.astype(float) if labelled else np.array(reporting, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"reporting must hold probabilities in (0, 1]: {error}.") from None
    values = np.asarray(checked)
    if (wrong := (values <= 0) | (values > 1) | (np.isnan(values) & (not labelled))).any():
        place = np.argwhere(np.atleast_1d(wrong))[0]
        labels = [str(axis[i]) for axis, i in zip(checked.axes, place, strict=True)] if labelled else map(str, place)
        where = f" at {'' if labelled else 'position '}{', '.join(labels)}" if values.ndim else ""
        value = np.atleast_1d(values)[tuple(place)]
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value <= 100 else ""
        raise InputError(f"reporting is {value:g}{where}, but a reporting probability lies in (0, 1].{hint}")
    return checked if values.ndim else float(values)
