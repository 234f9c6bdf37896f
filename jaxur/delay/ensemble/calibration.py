"""What a triangle's past nowcasts say about its members' weights, and about their mixture's bias and spread.

A past nowcast is compared with what has come in since. Where its row is still incomplete, the comparison is with
the part that it expected by now, and counts for that share. Arrays run over the last rows of each nowcast, oldest
first. Errors are in square roots of counts, where neither the busiest nor the quietest dates decide alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxur.delay.ensemble import tuning
from jaxur.delay.ensemble.tuning import CHOSEN, Constants
from jaxur.results.ensembles.weighing import relative_scores, weigh


class Past(NamedTuple):
    """`expected` is what a member thought would have `arrived` by now, and `whole` in the end. NaN if not asked."""

    ago: Float[np.ndarray, " date"]
    arrived: Float[np.ndarray, "date row"]
    expected: Float[np.ndarray, "date member row"]
    whole: Float[np.ndarray, "date member row"]


class Present(NamedTuple):
    """What is still to come: the GDM's `centre` and `deviation`, and each member's mean, which is NaN where it failed.

    `level` is the cases of a recent period, and `maturity` the share of a full history that the triangle has.
    `churn` is how many cases a row is expected to gain and lose again.
    """

    centre: Float[np.ndarray, " row"]
    deviation: Float[np.ndarray, " row"]
    means: Float[np.ndarray, "member row"]
    is_gdm: np.ndarray
    level: float
    maturity: float
    churn: Float[np.ndarray, " row"]
    cycle: int


def bulk(drawn: Float[np.ndarray, "draw row"]) -> np.ndarray:
    """Without the far tail, in which a few draws would decide a mean or a deviation."""
    return np.minimum(drawn, np.quantile(drawn, 0.99, axis=0) + 2)


class Calibration(NamedTuple):
    """The `mean` of what is still to come includes the `bias`. `spread` is the deviation that past errors suggest.

    `record` is each member's past error over the members' mean one, on as many dates as it was `scored`. `errors`
    are the mixture's in the latest rows together, and count for their `relevance`.
    """

    weights: Float[np.ndarray, "member row"]
    mean: Float[np.ndarray, " row"]
    bias: Float[np.ndarray, " row"]
    spread: Float[np.ndarray, " row"]
    record: Float[np.ndarray, " member"]
    scored: np.ndarray
    errors: Float[np.ndarray, " date"]
    relevance: Float[np.ndarray, " date"]


def calibrate(now: Present, past: Past, constants: Constants = CHOSEN) -> Calibration:
    expected, whole = (np.abs(_mixed(x, 1.0)) for x in (past.expected, past.whole))
    share = np.minimum(expected / (whole + 1e-12), 1)
    unit = np.sqrt((whole + now.churn + 0.5) * np.maximum(share, 1e-3))
    ago = past.ago[:, None] / now.cycle
    relevance, lately = (share * np.exp2(-ago / x) / now.cycle for x in (constants.memory, constants.bias_memory))
    ages = np.log(np.arange(len(now.churn), 0, -1))
    nearby = np.exp(-np.abs(ages[:, None] - ages) / constants.nearby)
    nearby /= nearby.sum(axis=0)

    def average(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Over dates and nearby rows, drawn towards 0 as by one period without errors."""
        return (weights * values).sum(axis=0) @ nearby / (weights.sum(axis=0) @ nearby + 1)

    scores = np.abs(past.arrived - past.expected.swapaxes(0, 1)) / unit * relevance
    weights = _weights(now, scores, relevance.sum(axis=0) @ nearby, nearby, constants)
    mixed = np.where(weights.any(axis=0), _mixed(now.means, weights), now.centre)
    expected = _mixed(past.expected, weights + 1e-100)
    errors = (past.arrived - expected) / unit
    volume = ((np.abs(expected) + np.abs(past.arrived)) / 2 + now.churn * share) / unit
    excess = average(errors, lately) / (average(volume, lately) + 1e-9) * average(np.ones(1), lately)
    bias = constants.bias_share * (now.cycle > 1) * np.abs(mixed) * excess
    spread = np.sqrt(np.pi / 2 * (np.abs(mixed) + now.churn + 0.5)) * average(np.abs(errors), relevance)
    latest = slice(-max(now.cycle, 3), None)
    together = (np.sqrt(relevance) * np.clip(errors / (average(np.abs(errors), relevance) + 1e-9), -4, 4))[:, latest]
    record = relative_scores(scores), (np.isfinite(scores) & (relevance > 0)).any(axis=2).sum(axis=1)
    return Calibration(weights, mixed + bias, bias, spread, *record, together.sum(axis=1), relevance[:, -1])


def _weights(now: Present, scores: np.ndarray, periods: np.ndarray, nearby: np.ndarray, tuned: Constants) -> np.ndarray:
    """`periods` is how much past each row has."""
    prior = np.where(now.is_gdm, 1.0, now.maturity * (now.level + 1) / (now.level + tuned.busy)).tolist()
    evidence = tuned.evidence * periods / max(np.isfinite(scores).any(axis=(0, 2)).sum(), 1)
    weights = np.column_stack([weigh(scores * near, prior, x) for near, x in zip(nearby.T, evidence, strict=True)])
    # The past cannot warn of a member that has only now gone astray, as ladders do when an epidemic turns.
    astray = (now.means - now.centre) / (now.deviation + 1) / tuned.reach
    weights = np.nan_to_num((weights + 1e-100) / (1 + astray**2))
    return weights / np.maximum(weights.sum(axis=0), 1e-300)


def _mixed(values: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    """The weighted mean of the members (..., member, row) that answered."""
    counted = weights * ~np.isnan(values)
    return (counted * np.nan_to_num(values)).sum(axis=-2) / np.maximum(counted.sum(axis=-2), 1e-300)


def moved_draws(rng: np.random.Generator, drawn: np.ndarray, now: Present, found: Calibration) -> np.ndarray:
    """The GDM's draws, stretched to the mixture's mean. This averages the quantiles of members of the GDM's shape.

    The GDM knows no withdrawals. Where there are some, noise makes up the spread that the past errors suggest.
    Most releases withdraw little and a few a lot, so its scale varies between draws and keeps the mean error.
    """
    gained, (count, rows) = np.maximum(found.mean, 0), drawn.shape
    # A quarter of a case lets a row move whose draws are all 0.
    stretch = (gained + 0.25) / (now.centre + 0.25)
    moved = np.maximum((drawn + 0.25) * stretch - 0.25, 0) + np.minimum(found.mean, 0)
    lacking = np.maximum(found.spread**2 - (now.deviation * stretch) ** 2, 0) * now.churn / (gained + now.churn + 1e-9)
    noise = (rng.standard_normal((count, 1)) + rng.standard_normal((count, rows))) * np.sqrt(lacking / 2)
    return np.floor(moved + noise * rng.exponential(size=(count, 1)) + rng.random((count, rows)))


def shared_by_strata(calibrations: Sequence[Calibration]) -> float:
    """The correlation between two strata's errors in their latest rows, from how those have moved together."""
    if len(calibrations) < 2:
        return tuning.SHARED
    errors = np.stack([x.errors for x in calibrations])
    sizes = np.linalg.norm(errors, axis=1)
    units = errors[sizes > 0] / sizes[sizes > 0, None]
    pairs = len(units) * (len(units) - 1)
    together = ((units.sum(axis=0) ** 2).sum() - len(units)) / max(pairs, 1)
    evidence = np.sqrt(pairs / 2) * calibrations[0].relevance.sum()
    return float(
        np.clip((evidence * together + tuning.SHARED_PRIOR * tuning.SHARED) / (evidence + tuning.SHARED_PRIOR), 0, 1)
    )
