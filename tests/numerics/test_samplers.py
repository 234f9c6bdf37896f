import jax
import numpy as np
import pytest
from scipy import stats

from jaxur.numerics import sample_binomial, sample_gamma, sample_negbin, sample_poisson

pytestmark = pytest.mark.usefixtures("x64")

DRAWS = 50_000
JITTED = {sampler: jax.jit(sampler) for sampler in (sample_binomial, sample_gamma, sample_negbin, sample_poisson)}


def draw(sampler, *arguments):
    return np.asarray(JITTED[sampler](jax.random.key(0), *(np.full(DRAWS, float(a)) for a in arguments)))


def assert_follows(draws, law):
    """A Kolmogorov-Smirnov test on the randomised probability transform, which is uniform for counts too."""
    counts, index = np.unique(draws, return_inverse=True)
    below, upto = law.cdf(counts - 1)[index], law.cdf(counts)[index]
    assert (counts == np.round(counts)).all()
    assert stats.kstest(below + np.random.default_rng(0).random(DRAWS) * (upto - below), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("mean", [1e-3, 0.7, 9.99, 10, 37.5, 1e4, 1e6, 1e9])
def test_poisson(mean):
    assert_follows(draw(sample_poisson, mean), stats.poisson(mean))


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (19, 0.5), (20, 0.5), (300, 0.97), (50, 0.75), (1e9, 0.043), (1e9, 3e-9)]
)
def test_binomial(n, p):
    assert_follows(draw(sample_binomial, n, p), stats.binom(int(n), p))


@pytest.mark.parametrize(
    ("mean", "psi"), [(3, 1e-12), (1e9, 1e-12), (1e9, 1e-9), (50, 0.1), (4, 2), (1e9, 1), (1e6, 1e3)]
)
def test_negbin(mean, psi):
    assert_follows(draw(sample_negbin, mean, psi), stats.nbinom(1 / psi, 1 / (1 + psi * mean)))


@pytest.mark.parametrize("psi", [1e-12, 0.3, 1.0, 7.0])
def test_gamma(psi):
    assert stats.kstest(draw(sample_gamma, psi), stats.gamma(1 / psi, scale=psi).cdf).pvalue > 1e-4


def test_degenerate_arguments_give_the_only_possible_count():
    assert (draw(sample_poisson, 0) == 0).all()
    assert (draw(sample_binomial, 12, 1) == 12).all()
    assert (draw(sample_binomial, 12, 0) == 0).all()
    np.testing.assert_allclose(draw(sample_gamma, 0), 1, rtol=1e-14)


def test_an_exploded_process_ends_in_nan_instead_of_hanging():
    for mean in (np.nan, np.inf, -1):
        assert np.isnan(draw(sample_negbin, mean, 0.1)).all()
        assert np.isnan(draw(sample_binomial, mean, 0.1)).all()
    np.testing.assert_allclose(draw(sample_poisson, 1e200), 1e200)
    np.testing.assert_allclose(draw(sample_binomial, 1e200, 0.5), 5e199)
