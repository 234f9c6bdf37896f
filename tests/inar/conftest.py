import itertools
from functools import cached_property

import numpy as np
import pytest
from scipy import stats


class Enumeration:
    """Every path of hidden counts and regimes, weighted straight from the model's definition."""

    def __init__(self, counts, *, alpha, rate, omega, q, initial_mean, max_count, psi=None, persistence=0.0):
        self.counts, length = np.asarray(counts, float), len(counts)
        alpha, rate, omega, self.q = (np.broadcast_to(x, length) for x in (alpha, rate, omega, q))
        states = np.arange(max_count + 1)
        paths = np.array(list(itertools.product(*[states] * length, *[(0, 1)] * length)))
        self.x, self.under = paths[:, :length], paths[:, length:]
        self.prior = stats.poisson.pmf(self.x[:, 0], initial_mean) * stats.bernoulli.pmf(self.under[:, 0], omega[0])
        for t in range(1, length):
            arrivals = stats.poisson(rate[t]) if psi is None else stats.nbinom(1 / psi, 1 / (1 + psi * rate[t]))
            move = stats.binom.pmf(states, states[:, None], alpha[t]) @ arrivals.pmf(states - states[:, None])
            regime = (1 - persistence) * stats.bernoulli.pmf(self.under[:, t], omega[t])
            self.prior *= move[self.x[:, t - 1], self.x[:, t]] * (
                regime + persistence * (self.under[:, t] == self.under[:, t - 1])
            )

    def report(self, t):
        return stats.binom(self.x[:, t], np.where(self.under[:, t], self.q[t], 1.0))

    def weights(self, without=None):
        seen = [t for t, y in enumerate(self.counts) if not np.isnan(y) and t != without]
        return self.prior * np.prod([self.report(t).pmf(self.counts[t]) for t in seen], axis=0)

    @cached_property
    def posterior(self):
        return self.weights() / self.weights().sum()

    def smoothed(self):
        return np.array([np.bincount(x, self.posterior) for x in self.x.T])

    def viterbi(self, with_regimes):
        if with_regimes:
            return self.x[self.posterior.argmax()]
        return self.x[2 ** len(self.counts) * self.posterior.reshape(-1, 2 ** len(self.counts)).sum(axis=1).argmax()]

    def left_out(self, t):
        """P(Y < y) and P(Y ≤ y) given the other reports."""
        return [np.average(self.report(t).cdf(self.counts[t] - step), weights=self.weights(t)) for step in (1, 0)]


@pytest.fixture(scope="session")
def enumeration():
    return Enumeration
