import numpy as np
import pytest
import scoringrules
from scipy import stats

import jaxur
from jaxur.results.scoring import LEVELS, draw_quantiles, score


def test_scores_match_scoringrules():
    rng = np.random.default_rng(0)
    draws, truth = rng.poisson(rng.gamma(3, 10, (400, 30))).astype(float), rng.poisson(30, 30).astype(float)
    found, quantiles = score(draws, truth), draw_quantiles(draws, LEVELS)
    for name, scale in (("wis", np.asarray), ("log_wis", np.log1p)):
        losses = [
            scoringrules.quantile_score(scale(truth), scale(q), level)
            for q, level in zip(quantiles, LEVELS, strict=True)
        ]
        np.testing.assert_allclose(found[name], 2 * np.mean(losses, axis=0))
    np.testing.assert_allclose(found["crps"], scoringrules.crps_ensemble(truth, draws.T, estimator="nrg"))


def test_bias_and_coverage_of_a_hit_two_misses_and_a_failure():
    draws = np.tile(np.arange(101.0)[:, None], 4)
    draws[:, 3] = np.nan
    found = score(draws, np.array([50, -1 + 1e-9, 90, 5]))
    np.testing.assert_allclose(found["bias"], [0, 1, -80 / 101, np.nan])
    np.testing.assert_array_equal(found["coverage_50"], [1, 0, 0, np.nan])
    np.testing.assert_array_equal(found["coverage_95"], [1, 0, 1, np.nan])


@pytest.mark.parametrize("law", [stats.poisson(0.3), stats.nbinom(4, 0.1), stats.nbinom(20, 1e-4), stats.norm(3, 2)])
def test_the_log_score_is_that_of_the_law_behind_the_draws(law):
    draws, truth = law.rvs((1000, 400), random_state=0), law.rvs(400, random_state=1)
    error = jaxur.score(draws, truth)["log_score"] + getattr(law, "logpmf", getattr(law, "logpdf", None))(truth)
    assert abs(error.mean()) < 0.01 and error.std() < 0.08


def test_the_log_score_is_that_of_a_probability_and_sees_two_peaks():
    rng, counts = np.random.default_rng(0), np.arange(600)
    draws = rng.poisson(rng.choice([5, 60], 1000))
    found = np.exp(-jaxur.score(np.tile(draws[:, None], 600), counts)["log_score"])
    exact = (stats.poisson.pmf(counts, 5) + stats.poisson.pmf(counts, 60)) / 2
    np.testing.assert_allclose(found.sum(), 1, atol=1e-3)
    one_peak = stats.nbinom.pmf(counts, 32.5**2 / 27.5**2, 32.5 / (32.5 + 27.5**2))
    assert stats.entropy(exact, found) < 0.4 * stats.entropy(exact, one_peak)
    assert 5 < jaxur.score(np.zeros(1000), 3)["log_score"] < 15


def test_draws_of_the_wrong_shape_are_refused():
    with pytest.raises(jaxur.InputError, match="first axis"):
        jaxur.score(np.ones((4, 100)), np.ones(4))
