"""What a triangle's past nowcasts say about its members' weights, and about their mixture's bias and spread.

A past nowcast is compared with what has come in since. Where its row is still incomplete, the comparison is with
the part that it expected by now, and counts for that share. Arrays run over the last rows of each nowcast, oldest
first. Every estimate borrows from nearby horizons, and is shrunk to what holds without a past.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float


class Constants(NamedTuple):
    """Memories are half-lives and priors are weights, both in weeks of daily data or in other periods."""

    weights_memory: float = 6.0
    weights_prior: float = 1.0
    weights_nearby: float = 0.5
    sharpness: float = 7.0
    bias_memory: float = 0.6
    bias_share: float = 0.3
    spread_memory: float = 6.0
    spread_prior: float = 1.0
    spread_nearby: float = 0.3
    model_share: float = 0.3
    widening: float = 1.0
    power: float = 0.8
    partial_power: float = 0.7
    disagreement: float = 0.0


CHOSEN = Constants()


class Past(NamedTuple):
    """`expected` is what a member thought would have `arrived` by now, and `whole` in the end. NaN if not asked."""

    age: Float[np.ndarray, " date"]
    arrived: Float[np.ndarray, "date row"]
    expected: Float[np.ndarray, "date member row"]
    whole: Float[np.ndarray, "date member row"]


class Calibration(NamedTuple):
    """The mean and deviation of what is still to come, and the past errors in units of such deviations.

    `errors` count for `relevance`, which is 0 where nothing is known of them.
    """

    weights: Float[np.ndarray, "member row"]
    mean: Float[np.ndarray, " row"]
    spread: Float[np.ndarray, " row"]
    errors: Float[np.ndarray, "date row"]
    relevance: Float[np.ndarray, "date row"]


def calibrate(
    means: Float[np.ndarray, "member row"],
    model_spread: Float[np.ndarray, " row"],
    prior: Float[np.ndarray, " member"],
    past: Past,
    churn: Float[np.ndarray, " row"],
    cycle: int,
    constants: Constants = CHOSEN,
) -> Calibration:
    """`churn` is how many cases a row is expected to gain and lose again, which adds to its errors."""

    def size(mean: np.ndarray) -> np.ndarray:
        return (np.abs(mean) + churn + 0.5) ** constants.power

    def relevance(memory: float) -> np.ndarray:
        return share * np.exp2(-past.age / (memory * cycle))[:, None] / cycle

    def yardstick(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How much of each past prediction can be judged by now, and the size of error that goes with that."""
        part, whole = _mixed(past.expected, weights), _mixed(past.whole, weights)
        share = np.minimum(np.abs(part) / (np.abs(whole) + 1e-12), 1)
        return share, size(whole) * np.maximum(share, 1e-3) ** constants.partial_power

    share, unit = yardstick(prior[:, None])
    losses = np.abs(past.arrived[:, None] - past.expected) / unit[:, None]
    weights = _weights(losses, relevance(constants.weights_memory), prior, constants)
    expected, mean = _mixed(past.expected, weights), (weights * means).sum(axis=0)
    share, unit = yardstick(weights)

    nearby, counted = nearby_rows(len(mean), constants.spread_nearby), relevance(constants.bias_memory) / unit
    excess = (counted * (past.arrived - expected)).sum(axis=0) @ nearby
    volume = (counted * (np.abs(expected) + np.abs(past.arrived) + 2 * churn * share) / 2).sum(axis=0) @ nearby
    evidence = relevance(constants.bias_memory).sum(axis=0) @ nearby
    bias = constants.bias_share * excess / (volume + 1e-9) * evidence / (evidence + constants.spread_prior)
    corrected = mean + np.abs(mean) * bias

    errors, counted = (past.arrived - expected) / unit, relevance(constants.spread_memory)
    evidence = counted.sum(axis=0) @ nearby
    typical = np.sqrt(np.pi / 2) * (counted * np.abs(errors)).sum(axis=0) @ nearby / np.maximum(evidence, 1e-9)
    trust = (1 - constants.model_share) * evidence / (evidence + constants.spread_prior)
    modelled = model_spread * size(corrected) / size(means[0])
    spread = constants.widening * (trust * typical * size(corrected) + (1 - trust) * modelled)
    spread = np.sqrt(spread**2 + constants.disagreement * (weights * (means - mean) ** 2).sum(axis=0))
    return Calibration(weights, corrected, spread, errors / np.maximum(typical, 1e-9), counted)


def nearby_rows(rows: int, distance: float) -> np.ndarray:
    """Column j averages over the rows whose age is within about `distance` of that of row j, in logs."""
    place = np.log(np.arange(rows, 0, -1))
    kernel = np.exp(-np.abs(place[:, None] - place) / distance)
    return kernel / kernel.sum(axis=0)


def _mixed(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted mean of the members that were asked on each date."""
    weights = weights * ~np.isnan(values)
    return (weights * np.nan_to_num(values)).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)


def _weights(losses: np.ndarray, relevance: np.ndarray, prior: np.ndarray, constants: Constants) -> np.ndarray:
    """Each member's loss is set against that of the members that are asked on every date, on its own dates."""
    asked, nearby = ~np.isnan(losses), nearby_rows(losses.shape[2], constants.weights_nearby)
    counted = asked * relevance[:, None]
    reference = losses[:, asked.all(axis=(0, 2))].mean(axis=1, keepdims=True)
    own, others = ((counted * np.nan_to_num(x)).sum(axis=0) @ nearby + 1e-9 for x in (losses, reference))
    # Neighbouring dates err alike, so a member that is asked on few of them is known nearly as well.
    evidence = np.sqrt(counted.sum(axis=0) * relevance.sum(axis=0)) @ nearby
    scores = -constants.sharpness * np.log(own / others) * evidence / (evidence + constants.weights_prior)
    weights = prior[:, None] * np.exp(scores - scores.max(axis=0))
    return weights / weights.sum(axis=0)
