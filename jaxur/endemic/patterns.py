"""The check that a pattern in reporting leaves π a probability."""

import numpy as np
from jaxtyping import Array

from jaxur.errors import InputError, Message, option
from jaxur.inference.problem import Case, Problem, Target
from jaxur.inference.reporting import PATTERN, Reporting
from jaxur.inference.search import Outcome
from jaxur.status import Status


def require_at_most_one(highest: float) -> None:
    if highest > 1:
        raise InputError(_above_one(highest))


def refuse_above_one(problem: Problem, outcome: Outcome) -> Outcome:
    """Series whose estimated pattern takes π above 1 fail. If that is all of them, the model is at fault."""
    solution, rows = outcome.solution, np.flatnonzero(outcome.solution.succeeded)
    if not rows.size:
        return outcome
    highest = problem.evaluate(_highest, rows, outcome.grid, solution.position)
    if len(problem.panel) == problem.batch_size and (highest > 1).all():
        require_at_most_one(highest.max())
    for row, value in zip(rows[highest > 1], highest[highest > 1], strict=True):
        solution.status[row], outcome.message[row] = Status.FAILED, _above_one(value)
    return outcome


def _highest(target: Target, case: Case, position: Array) -> Array:
    reporting = Reporting(pattern=getattr(target.model, PATTERN))
    return reporting.probability(target.params(position, case), case.series).max()


def _above_one(highest: float) -> Message:
    if np.isinf(highest):
        cause = " would take the reporting probability above 1 in its busiest periods, since its mean is 1 already. "
    else:
        cause = f" would take the reporting probability above 1, to {highest:.2f} in its busiest periods. "
    advice = ", which is the mean over all periods, or leave the pattern out."
    return Message("The ", option(PATTERN), cause, "Give a lower ", option("reporting"), advice)
