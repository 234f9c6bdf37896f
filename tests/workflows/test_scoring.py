import numpy as np
import scoringrules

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
