"""Trends in time fade out in a forecast.

The end of a spline or a polynomial is its least certain part, and a trend in transmission compounds: cases then grow
faster than exponentially. So time slows down for such terms after the last known period, and they level off. A curve
in transmission often ends on a swing that the last few counts gave it, so it also returns to its recent mean.
"""

import math
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from jaxur.data.formula import Formula
from jaxur.data.origins import origins
from jaxur.data.panel import Panel
from jaxur.data.terms import Expression, Factor, Spline

# Each period to come moves a trend by this share of the move before, and keeps this share of a curve's last swing.
DAMPING = 0.8
# The share of the known periods that counts as recent.
_RECENT = 0.5


def design_ahead(formula: Formula, panel: Panel, horizon: int, compounds: bool = False) -> np.ndarray:
    """`formula.design`, with its trends fading. A straight line goes on, unless it `compounds`."""
    design, known = formula.design(panel, horizon), origins(panel, horizon)
    if (known == len(panel.calendar)).all() or "t" in panel.covariates:
        return design

    def columns(among: Callable[[Iterable[bool]], bool], *shapes: str) -> np.ndarray:
        chosen = [bool(term) and among(_shape(factor, panel) in shapes for factor in term) for term in formula.terms]
        return np.repeat(chosen, [math.prod(len(factor.names()) for factor in term) for term in formula.terms])

    slowing = columns(any, "curve", "line") if compounds else columns(any, "curve")
    if not slowing.any():
        return design
    t = np.arange(len(panel.calendar))
    ahead = np.maximum(t - (known - 1), 0)
    slowed = t - ahead + DAMPING * (1 - DAMPING**ahead) / (1 - DAMPING)
    design = np.where(slowing, formula.design(panel.with_covariates({"t": slowed}), horizon), design)
    recent = ((t < known) & (t >= np.floor(known * (1 - _RECENT))))[..., None]
    mean = (design * recent).sum(axis=1, keepdims=True) / recent.sum(axis=1, keepdims=True)
    return design + (columns(all, "curve") & compounds) * (1 - DAMPING**ahead)[..., None] * (mean - design)


def _shape(factor: Factor, panel: Panel) -> Literal["line", "curve"] | None:
    """Of a trend in time. Any other factor has none, and neither has a step such as I(t >= 104)."""
    if isinstance(factor, Spline):
        return "curve" if _reads_time(factor.of) else None
    if not (isinstance(factor, Expression) and _reads_time(factor)):
        return None
    values = factor.evaluate(panel)
    if np.isin(values, (0, 1)).all():
        return None
    with np.errstate(invalid="ignore"):
        return "line" if np.allclose(np.diff(values), np.diff(values)[:, :1]) else "curve"


def _reads_time(expression: Expression) -> bool:
    return expression.head == "t" or any(map(_reads_time, expression.operands))
