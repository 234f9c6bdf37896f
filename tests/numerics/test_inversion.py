import jax
import numpy as np
import pytest
from scipy import stats

from jaxur.numerics.inversion import gamma_from, normals, poisson_from, uniforms

pytestmark = pytest.mark.usefixtures("x64")

GRID = ((np.arange(200_000) + 0.5) / 200_000).astype(np.float32)
drawn = jax.jit(lambda index: uniforms(np.uint64(12345), index, 3, (400_000,)))


@pytest.mark.parametrize("mean", [0, 1e-4, 0.7, 5.99, 6, 37.5, 1e4, 1e9])
def test_the_poisson_quantile_is_that_of_scipy(mean):
    counts, times = np.unique(jax.jit(poisson_from)(GRID, np.full(len(GRID), float(mean))), return_counts=True)
    assert np.abs(np.cumsum(times) / len(GRID) - stats.poisson.cdf(counts, mean)).max() < 3e-4


def test_normal_draws_have_scipys_law():
    assert stats.kstest(jax.jit(lambda: normals(np.uint64(12345), (400_000,)))(), "norm").pvalue > 0.001


def test_the_highest_uniform_stays_in_the_tail_and_an_exploded_mean_gives_nan():
    means = np.array([1e-9, 0.01, 1, 5.9, 30, np.inf, np.nan])
    counts = np.asarray(jax.jit(poisson_from)(np.full(7, 1 - 2**-24, np.float32), means))
    assert (counts[:5] <= stats.poisson.isf(1e-9, means[:5]) + 1).all() and np.isnan(counts[5:]).all()


@pytest.mark.parametrize("psi", [1e-6, 0.1, 1.0, 7.0])
def test_gamma(psi):
    draws = jax.jit(gamma_from)(drawn(0), np.array(psi))
    assert stats.kstest(draws, stats.gamma(1 / psi, scale=psi).cdf).statistic < 0.001 + 1.95 / 400_000**0.5


def test_without_variance_the_gamma_is_1():
    assert (jax.jit(gamma_from)(drawn(0), np.array(0.0)) == 1).all()


def test_uniforms_are_uniform_and_unrelated():
    sets = np.array([*drawn(0), *drawn(1)])
    assert min(stats.kstest(values, "uniform").pvalue for values in sets) > 1e-3
    correlations = np.corrcoef([*sets[:, 1:], *sets[:, :-1]]) - np.eye(12)
    assert np.abs(correlations).max() < 4.5 / 400_000**0.5
