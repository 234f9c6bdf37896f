import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal, nbinom

from jaxur import CoupledEpidemic
from jaxur.coupled import log_likelihood, power_law
from jaxur.coupled.fitting.network import as_matrix
from jaxur.coupled.kernels.filtering import filter_apart, laws_if_known
from jaxur.coupled.kernels.process import Process, Rates, Start
from jaxur.coupled.kernels.weights import Weights
from jaxur.coupled.results.outputs import OneStep
from jaxur.coupled.results.shocks import shocks_of
from jaxur.coupled.results.spectrum import Generations

W = (1 - np.eye(3)) / 2
kernel = jax.jit(log_likelihood, static_argnames="covariance")


@pytest.mark.parametrize("covariance", [True, False])
def test_with_every_case_reported_the_likelihood_is_exact(x64, covariance):
    counts, nu = np.random.default_rng(0).poisson(6, (3, 30)).astype(float), np.array([1.0, 2, 3])
    rate, expected = np.full(3, 5.0), 0.0
    for y in counts.T:
        expected += nbinom.logpmf(y, 10, 10 / (10 + rate)).sum()
        rate = nu + 0.3 * y + 0.2 * W @ y + 0.1 * rate
    params = {"nu": nu, "phi": 0.3, "eta": 0.2, "kappa": 0.1, "psi": 0.1, "reporting": 1.0, "lambda1": 5.0}
    assert kernel(counts, weights=W, covariance=covariance, **params) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kappa", [0.0, 0.2])
def test_the_shortcut_for_known_counts_gives_the_laws_of_the_filter(x64, kappa):
    counts, one = np.random.default_rng(0).poisson(6, (30, 3)).astype(float), np.ones(3)
    rates = Rates(np.linspace(1, 3, 90).reshape(30, 3), 0.3 * one, 0.2 * one, kappa * one, 0.1 * one, one)
    process = Process(rates, Weights.of(W + 0.1), one[:, None], Start(5 * one, np.array([0, 0, 4])))
    filtered = jax.jit(lambda: filter_apart(counts, process))()
    found = jax.jit(lambda: laws_if_known(counts, process, filtered.imported.mean, bool(kappa)))()
    np.testing.assert_allclose(found, filtered.ahead, rtol=1e-12)


def test_huge_poisson_counts_with_a_gap_follow_the_exact_normal_law(x64):
    """Their covariance comes from the process as a moving average of its innovations, with no filter."""
    A, kappa, level, pi, length = 0.1 * np.eye(3) + 0.7 * W, 0.15, 1e8, 0.1, 30
    responses = [np.eye(3), *(np.linalg.matrix_power(A + kappa * np.eye(3), lag) @ A for lag in range(length))]
    moving = np.block([[responses[t - s] * (s <= t) for s in range(length)] for t in range(length)])
    matrix = level * (pi**2 * moving @ moving.T + pi * (1 - pi) * np.eye(3 * length))
    counts = np.random.default_rng(0).multivariate_normal(np.full(3 * length, pi * level), matrix).round()
    counts[[7, 30, 31, 32]] = np.nan
    seen = ~np.isnan(counts)
    expected = multivariate_normal.logpdf(counts[seen] - pi * level, cov=matrix[np.ix_(seen, seen)])
    params = {"nu": np.full(3, 0.05 * level), "phi": 0.1, "eta": 0.7, "kappa": kappa, "psi": 0.0, "reporting": pi}
    joint, apart = (
        kernel(counts.reshape(length, 3).T, weights=W, covariance=carried, lambda1=level, **params)
        for carried in (True, False)
    )
    assert joint == pytest.approx(expected, abs=0.01)
    assert abs(apart - expected) > 0.1


def test_a_serial_interval_conditions_on_its_lags_and_follows_the_type_of_its_input():
    counts, lags = np.random.default_rng(1).poisson(6, (3, 20)).astype(np.float32), np.array([0.7, 0.3], np.float32)
    rate = 2 + (0.3 * np.eye(3) + 0.2 * W) @ (0.7 * counts[:, 1:-1] + 0.3 * counts[:, :-2])
    params = {"nu": 2.0, "phi": 0.3, "eta": 0.2, "kappa": 0.0, "psi": 0.1, "reporting": 1.0}
    found = kernel(counts, weights=W, serial_interval=lags, **params)
    assert found.dtype == np.float32
    assert found == pytest.approx(nbinom.logpmf(counts[:, 2:], 10, 10 / (10 + rate)).sum(), rel=1e-5)


def matrix_of(model, regions, decay):
    weights = jax.device_get(jax.jit(lambda network: network.weights(decay))(model.network(pd.RangeIndex(regions))))
    return np.diag(weights.own) + as_matrix(weights) @ np.eye(regions), weights.sources is not None


@pytest.mark.parametrize(("limit", "sparse"), [(None, False), (2, True)])
def test_a_power_law_counts_the_borders_crossed_and_leaves_an_island_alone(limit, sparse):
    crossed = np.abs(np.subtract.outer(np.arange(60.0), np.arange(60)))
    crossed[59, :59] = crossed[:59, 59] = np.inf
    crossed[crossed > (limit or 99)] = np.inf
    found = matrix_of(CoupledEpidemic(1, [(i, i + 1) for i in range(58)], max_borders=limit), 60, 1.5)
    expected = (1 + crossed) ** -1.5 / ((1 + crossed) ** -1.5).sum(axis=0)
    np.testing.assert_allclose(found[0], expected, atol=1e-6)
    np.testing.assert_allclose(jax.jit(power_law)(crossed, 1.5), expected, atol=1e-6)
    assert found[1] == sparse


def test_contacts_are_used_in_proportion():
    contacts = np.array([[5.0, 1, 0], [2, 3, 1], [1, 2, 4]])
    outside = contacts * (1 - np.eye(3))
    for weights, expected in ("power_law", contacts), ("neighbours", outside):
        found = matrix_of(CoupledEpidemic(1, contacts, weights=weights), 3, 1.0)[0]
        np.testing.assert_allclose(found, expected / expected.sum(axis=0), atol=1e-6)


@pytest.mark.parametrize("density", [0.0, 0.15, 1.0])
def test_the_dominant_eigenvalue_is_found_with_islands_and_one_way_links(density):
    rng = np.random.default_rng(2)
    others = rng.random((9, 9)) * (rng.random((9, 9)) < density) * (1 - np.eye(9))
    own, eta = rng.random((2, 20, 9))
    own[0] = 0.5
    expected = np.abs(np.linalg.eigvals(own[:, None] * np.eye(9) + eta[..., None] * others)).max(axis=1)
    np.testing.assert_allclose(Generations(own, eta, others).dominant()[0], expected, rtol=1e-6)


def test_residuals_show_a_shared_shock_and_a_drift_only_if_there_is_one():
    rng, mean = np.random.default_rng(3), np.full((30, 520), 50.0)
    step = OneStep(mean, mean + 0.1 * mean**2, *[0 * mean] * 5)
    own = mean * rng.gamma(20, 0.05, mean.shape)
    plain, shared, drifting = (
        shocks_of(step, rng.poisson(own * factor), "week", 1)
        for factor in (
            rng.gamma(20, 0.05, mean.shape),
            rng.gamma(20, 0.05, 520),
            1 + np.outer(np.resize([1, -1], 30), np.linspace(-0.3, 0.3, 520)),
        )
    )
    assert plain.variance < 0.002 and np.abs(plain.tilt - 1).max() < 0.02
    assert shared.variance == pytest.approx(0.05, rel=0.2)
    assert drifting.tilt[0, ::2].min() > 1.1 > 0.9 > drifting.tilt[0, 1::2].max()
