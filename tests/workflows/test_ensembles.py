import numpy as np
import pytest
from scipy import stats

from jaxur.results.ensembles.calibrating import spread_factor, widened
from jaxur.results.ensembles.combining import combine
from jaxur.results.ensembles.weighing import record_table, weigh
from jaxur.results.scoring import LEVELS


def test_combined_normal_laws_have_the_mean_centre_and_spread_and_keep_their_correlation():
    rng = np.random.default_rng(0)
    shared = [[1, 0.8], [0.8, 1]]
    members = [mean + sd * rng.multivariate_normal([0, 0], shared, 20_000) for mean, sd in [(10, 1), (20, 3)]]
    draws = combine(members, np.array([0.75, 0.25]))
    assert draws.mean(axis=0) == pytest.approx([12.5, 12.5], abs=0.05)
    assert draws.std(axis=0) == pytest.approx([1.5, 1.5], abs=0.03)
    assert np.corrcoef(draws.T)[0, 1] == pytest.approx(0.8, abs=0.01)


def test_a_failed_member_is_left_out_of_that_cell_alone():
    first, second = np.full((5, 3), 2.0), np.full((5, 3), 6.0)
    first[0, 1:], second[3, 2] = np.nan, np.inf
    np.testing.assert_allclose(combine([first, second], np.array([0.5, 0.5]))[0], [4, 6, np.nan])
    np.testing.assert_allclose(combine([first, second], np.array([1.0, 0.0]))[0], [2, 6, np.nan])


def test_weights_leave_the_prior_as_the_evidence_grows():
    scores = np.array([1.0, 2.0])[:, None, None] * np.ones((2, 3, 7))
    assert weigh(scores[:, :0], [3, 1]) == pytest.approx([0.75, 0.25])
    assert weigh(scores[:, :1]) == pytest.approx([2 / 3, 1 / 3])
    assert weigh(scores) == pytest.approx([8 / 9, 1 / 9])


def test_failing_on_the_hard_cases_gains_a_member_nothing():
    scores = np.tile([1.0, 100.0], (2, 4, 1))
    scores[0, :, 1] = np.nan
    table = record_table(["shy", "bold"], weigh(scores), scores, np.ones_like(scores))
    assert table["weight"].tolist() == pytest.approx([0.5, 0.5])
    assert table["scored"].tolist() == [4, 8]


@pytest.mark.parametrize("true_factor", [0.6, 1.0, 2.0])
def test_calibration_finds_how_wrong_the_spread_was(true_factor):
    truth = np.expm1(6 + 0.2 * true_factor * np.random.default_rng(1).normal(size=(40, 100)))
    quantiles = np.expm1(6 + 0.2 * stats.norm.ppf(LEVELS))[:, None, None] * np.ones_like(truth)
    assert spread_factor(quantiles, truth, doubt=0) == pytest.approx(true_factor, rel=0.06)
    assert spread_factor(quantiles, truth, doubt=40) == pytest.approx(true_factor**0.5, rel=0.03)
    assert np.log1p(widened(quantiles, true_factor))[-1] == pytest.approx(6 + 0.2 * true_factor * 1.959964)


def test_two_surprising_dates_of_six_do_not_widen_the_intervals():
    errors = np.random.default_rng(1).normal(size=(6, 400)) + 12 * (np.arange(6)[:, None] > 3)
    quantiles = np.expm1(3 + 0.2 * stats.norm.ppf(LEVELS))[:, None, None] * np.ones_like(errors)
    assert spread_factor(quantiles, np.expm1(3 + 0.2 * errors), doubt=0) == pytest.approx(1, abs=0.1)
