"""Series that no search could fit."""

import numpy as np

from jaxur.inference.problem import Problem
from jaxur.inference.target import Case
from jaxur.model import Refusal
from jaxur.status import Status


def refuse(problem: Problem, cases: Case) -> tuple[np.ndarray, np.ndarray]:
    """The status and message of each series that cannot be fitted, and "" for the others."""
    values = cases.series.values
    observed, needed = (~np.isnan(values)).sum(axis=1), max(2 * sum(not x.latent for x in problem.free), 1)
    refusals = [
        Refusal(observed == 0, Status.ALL_MISSING, "No value was observed."),
        Refusal(
            np.isinf(values).any(axis=1), Status.NOT_FINITE, "A value is infinite. Correct it or mark it as missing."
        ),
        Refusal(observed < needed, Status.TOO_SHORT, f"This model needs {needed} observed periods, two a parameter."),
        *problem.hints.refusals(cases.series),
        *problem.hints.impossible(cases.fixed),
        *_collinear(problem, cases),
    ]
    status, message = np.full((2, len(values)), "", object)
    for refusal in reversed(refusals):
        refused = np.broadcast_to(refusal.series, len(values))
        status[refused], message[refused] = refusal.status, refusal.message
    return status, message


def _collinear(problem: Problem, cases: Case) -> list[Refusal]:
    message = (
        "Over the observed periods, a column of the {} formula is constant or follows from the others. "
        "Remove that term; a population belongs in offset(log(population))."
    )
    return [
        Refusal(np.isnan(cases.basis[:, i, i]), Status.NOT_IDENTIFIED, message.format(parameter.design))
        for i, parameter in enumerate(problem.free)
    ]
