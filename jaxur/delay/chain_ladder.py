"""The chain ladder: Poisson cells with a free effect for each row and each delay.

Its posterior is known in closed form. The share of a running total that came before its latest delay is beta, and
given the shares a row's mean is gamma.
"""

from dataclasses import dataclass
from typing import Any

import equinox as eqx
import numpy as np

from jaxur.delay.fitted import Effects, Fitted
from jaxur.delay.regression import draw_negbin
from jaxur.engine.kinds import stored, stored_model
from jaxur.errors import whole_number

_DRAWS = 512
_PRIOR_CASES = 0.25
_NEIGHBOURS = 3


@stored_model
class ChainLadder(eqx.Module):
    """The classical baseline. It knows nothing of trends, and takes delays that no row has reached to be empty.

    overdispersed: scale the Poisson variance by Pearson's statistic, which leaves the estimates as they are.
    window: how many of the latest periods are used. By default all of them.
    reporting: the probability π that a case is ever reported: a value, one for each period, or a NumPyro prior.
    """

    overdispersed: bool = True
    window: int | None = None
    reporting: Any = None

    def __check_init__(self) -> None:
        if self.window is not None:
            whole_number("window", self.window, 2)

    def fit(self, counts: np.ndarray, rng: np.random.Generator) -> "FittedLadder":
        """`counts` is (time, delay), with rows of NaN for the periods to forecast."""
        end = int(np.flatnonzero(~np.isnan(counts[:, 0])).max(initial=0)) + 1
        first = max(end - (self.window or end), 0)
        first = min(first, int(np.flatnonzero(np.isnan(counts[:, -1])).min(initial=first)))
        known, counts = ~np.isnan(counts[first:]), np.nan_to_num(counts[first:])
        earlier, latest = (np.cumsum(counts, axis=1)[:, :-1] * known[:, 1:]).sum(axis=0), counts[:, 1:].sum(axis=0)

        estimate = _shares((earlier + 1e-9) / (earlier + latest + 1e-9))
        reported, seen = counts.sum(axis=1), known @ estimate
        scale = _pearson(counts, known, np.outer(reported / np.maximum(seen, 1e-12), estimate))
        scale = scale if self.overdispersed else 1.0
        shape = earlier / scale + _PRIOR_CASES, latest / scale + 1e-3
        shares = _shares(np.where(earlier + latest > 0, rng.beta(*shape, (_DRAWS, len(earlier))), 1.0))

        # A row that says little about itself leans on those before it, by a fraction of one case's weight.
        def recent(values: np.ndarray) -> np.ndarray:
            sums = np.convolve(values, np.ones(_NEIGHBOURS + 1))[: end - first]
            return sums.take(np.arange(len(values)), mode="clip")

        typical = (recent(reported) + 0.5) / np.maximum(recent(seen), 0.1)
        size = reported / scale + _PRIOR_CASES
        means = rng.standard_gamma(size, (_DRAWS, len(size))) / (shares @ known.T / scale + _PRIOR_CASES / typical)
        return FittedLadder(first, reported, known, shares, means, scale)


@stored("chain_ladder", "first reported known shares means scale")
@dataclass(frozen=True)
class FittedLadder(Fitted):
    first: int
    reported: np.ndarray
    known: np.ndarray
    shares: np.ndarray
    means: np.ndarray
    scale: float

    def delay_shares(self) -> np.ndarray:
        return np.broadcast_to(self.shares[:, None], (*self.means.shape, self.shares.shape[1]))

    def total_law(self) -> tuple[np.ndarray, np.ndarray]:
        means = self.means + 1e-12
        return means, self._size(means)

    def replicate(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        means = self.means[:, :, None] * self.shares[:, None]
        return draw_negbin(rng, means, self._size(means)), np.arange(self.shares.shape[1])

    def effects(self) -> Effects:
        return [("delay.share", [str(delay) for delay in range(self.shares.shape[1])], self.shares)]

    def parameters(self) -> dict[str, np.ndarray]:
        return {"dispersion": np.array([self.scale])}

    def draw_totals(self, rng: np.random.Generator, repeats: int) -> np.ndarray:
        means = np.repeat((self.means * (self.shares @ ~self.known.T))[:, None], repeats, axis=1)
        return self.reported + draw_negbin(rng, means, self._size(means))

    def _size(self, means: np.ndarray) -> np.ndarray:
        return means / max(self.scale - 1, 1e-9)


def _shares(ratios: np.ndarray) -> np.ndarray:
    """Each delay's share, from the ratio of each running total to the next."""
    cumulative = np.cumprod(ratios[..., ::-1], axis=-1)[..., ::-1]
    return np.diff(cumulative, axis=-1, prepend=0, append=1)


def _pearson(counts: np.ndarray, known: np.ndarray, expected: np.ndarray) -> float:
    used = known & (expected > 1e-6)
    freedom = used.sum() - used.any(axis=0).sum() - used.any(axis=1).sum() + 1
    return max(float(((counts - expected)[used] ** 2 / expected[used]).sum() / max(freedom, 1)), 1.0)
