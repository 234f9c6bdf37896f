"""Trends in time fade out in a forecast.

The end of a spline or a polynomial is its least certain part, and a trend in transmission compounds: cases then grow
faster than exponentially. So time slows down for such terms after the last known period, and they level off.
"""

import numpy as np

from jaxur.data.formula import Formula
from jaxur.data.origins import origins
from jaxur.data.panel import Panel
from jaxur.data.terms import Expression, Factor, Spline

# Each period to come moves a trend by this share of the move before.
DAMPING = 0.8


def design_ahead(formula: Formula, panel: Panel, horizon: int, compounds: bool = False) -> np.ndarray:
    """`formula.design`, with its trends fading. A straight line goes on, unless it `compounds`."""
    design = formula.design(panel, horizon)
    if (origins(panel, horizon) == len(panel.calendar)).all() or "t" in panel.covariates:
        return design
    fades = [any(_fades(factor, panel, compounds) for factor in term) for term in formula.terms]
    if not any(fades):
        return design
    widths = [np.prod([len(factor.names()) for factor in term], dtype=int) for term in formula.terms]
    t = np.arange(len(panel.calendar))
    ahead = np.maximum(t - (origins(panel, horizon) - 1), 0)
    slowed = t - ahead + DAMPING * (1 - DAMPING**ahead) / (1 - DAMPING)
    return np.where(np.repeat(fades, widths), formula.design(panel.with_covariates({"t": slowed}), horizon), design)


def _fades(factor: Factor, panel: Panel, compounds: bool) -> bool:
    if isinstance(factor, Spline):
        return _reads_time(factor.of)
    if not (isinstance(factor, Expression) and _reads_time(factor)):
        return False
    values = factor.evaluate(panel)
    if np.isin(values, (0, 1)).all():  # a step, such as I(t >= 104), happens on its date
        return False
    with np.errstate(invalid="ignore"):
        return compounds or not np.allclose(np.diff(values), np.diff(values)[:, :1])


def _reads_time(expression: Expression) -> bool:
    return expression.head == "t" or any(map(_reads_time, expression.operands))
