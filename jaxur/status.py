"""How the work on one series ended."""

import enum
from typing import Self


class Status(enum.StrEnum):
    """Each member equals its text, which is what tables and saved files hold, and carries its `advice`."""

    CONVERGED = "converged", ""
    BOUNDARY = "boundary", "A parameter ended at a limit of its range."
    NOT_FINITE = (
        "not_finite",
        "The likelihood is not finite at any start. Look for outliers, extreme covariates or fixed values.",
    )
    NOT_CONVERGED = (
        "not_converged",
        "The search did not reach a maximum. Raise max_steps, simplify the model or fix a parameter.",
    )
    NOT_IDENTIFIED = "not_identified", "Different parameters fit equally well. Simplify the model or fix a parameter."
    TOO_LARGE = "too_large", "The hidden counts are too large for this model."
    TOO_SHORT = "too_short", "Too few periods were observed."
    ALL_MISSING = "all_missing", "No value was observed."
    ALL_ZERO = "all_zero", "Every observed value is 0."
    CONSTANT = "constant", "Every observed value is the same."
    EXACT_ZEROS = "exact_zeros", "The series has values of exactly 0."
    DEGENERATE = "degenerate", "The values do not fall into two groups."
    NO_REPORTS = "no_reports", "No case has been reported."
    NOT_MIXED = "not_mixed", "The chains disagree."
    DIVERGENT = "divergent", "Some trajectories diverged, which can bias the draws."
    FEW_EFFECTIVE_DRAWS = "few_effective_draws", "The effective sample is small, so quantiles are rough."
    GRID_TOO_NARROW = "grid_too_narrow", "The posterior reaches hidden counts beyond the grid, and is cut off there."
    OUTLIER = "outlier", "A report is impossible under the best fit. Correct it, or mark it as missing."
    FAILED = "failed", "The estimator gave no result."

    advice: str

    def __new__(cls, text: str, advice: str = "") -> Self:
        member = str.__new__(cls, text)
        member._value_, member.advice = text, advice
        return member

    def __repr__(self) -> str:
        return repr(self.value)


SUCCESSES = Status.CONVERGED, Status.BOUNDARY
