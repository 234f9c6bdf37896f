import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxur
from jaxur import HiddenINAR, datasets, inar
from jaxur.inar.fitting import epidemic_search, multistart
from jaxur.inar.kernels import filtering, hessian, windowed
from jaxur.inar.kernels.laws import Rates

MODEL = HiddenINAR("sir", "~ t + season(7)")
SPRING = {"count": "num_casos_prueba_pcr", "start": "2020-03-05", "end": "2020-05-20"}
COUNTS, TIME = np.array([40, 70, np.nan, 65, 30, 118, 55, np.nan]), np.arange(8) / 8
CENTRE = np.array([0.8, 1.1, 0.5, 0.6, 0.4])


def rates(x):
    return Rates(x[0], 30 * x[1] * jnp.exp(-x[2] * TIME), x[3] + 0.1 * TIME, jax.nn.sigmoid(x[4] * TIME), 80 * x[1])


def test_windows_give_the_derivatives_of_the_whole_grid(x64):
    moving = jax.jit(lambda x: hessian.quadratic(COUNTS, rates, x, 160, moving=True))
    whole = jax.jit(lambda x: filtering.forward(COUNTS, rates(x), 320).log_densities.sum())
    steps = 1e-5 * np.eye(5)
    for x in CENTRE, np.array([1e-4, 3.9, 0.1, 0.5, 0.2]), np.array([0.999, 0.9, 9.0, 0.85, -0.5]):
        value, gradient, curvature = moving(x)
        assert value == pytest.approx(float(whole(x)), abs=1e-6)
        slopes = [(whole(x + h) - whole(x - h)) / 2e-5 for h in steps]
        np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)
        bends = [(moving(x + h)[1] - moving(x - h)[1]) / 2e-5 for h in steps]
        np.testing.assert_allclose(curvature, bends, rtol=1e-3, atol=1e-3)


def test_windows_give_the_hidden_counts_of_the_whole_grid(x64):
    @jax.jit
    def run(given):
        keys = jax.random.split(jax.random.key(0), 4000)
        return (
            inar.smooth(COUNTS, **given, max_count=255),
            inar.viterbi(COUNTS, **given, max_count=255),
            windowed.smooth(COUNTS, Rates(**given), 128, 256),
            windowed.likeliest_path(COUNTS, Rates(**given), 128),
            windowed.sample_paths(keys[0], COUNTS, Rates(**given), 128, len(keys)),
            jax.vmap(lambda key: windowed.draw_count(key, COUNTS, Rates(**given), 128, 7))(keys),
        )

    given = {name: value for name, value in rates(CENTRE)._asdict().items() if value is not None}
    truth, path, laws, windowed_path, drawn, last = jax.tree.map(np.asarray, run(given))
    np.testing.assert_allclose(laws.sum(axis=1), truth.counts, atol=1e-8)
    np.testing.assert_allclose(laws[:, 1].sum(axis=1), truth.under_reported, atol=1e-8)
    np.testing.assert_array_equal(windowed_path[:7], path[:7])
    for draws, law in zip([*drawn, last], [*truth.counts, truth.counts[7]], strict=True):
        assert np.abs(np.bincount(draws.astype(int), minlength=256).cumsum() / 4000 - law.cumsum()).max() < 0.03


def test_the_islands_reach_the_best_known_maxima(shared):
    fit = jaxur.fit(MODEL, datasets.load("covid_spain_regions", shared / "data", only=["CN", "IB"], **SPRING))
    assert fit.log_likelihood["CN"] > -277 and fit.log_likelihood["IB"] > -291.665
    sir = fit.sir_parameters(affected=0.2 * fit.estimates.eval("size / (1 - alpha)"))
    np.testing.assert_allclose(sir["beta"] - sir["gamma"], fit.estimates["growth"])


@pytest.fixture(scope="module")
def huesca(shared):
    """Its highest maximum, -229.64, has hidden counts of seven times the largest report. Another lies at -231.87."""
    return datasets.load("covid_spain_provinces", shared / "data", only="HU", **SPRING)


def test_a_maximum_far_above_the_reports_is_followed(huesca):
    fit = jaxur.fit(MODEL, huesca)
    assert fit.status.item() == "converged" and fit.log_likelihood.item() > -229.65
    whole = HiddenINAR("sir", "~ t + season(7)", max_count=2 * int(fit.max_count.item()))
    again = jaxur.fit(whole, huesca, fixed=fit.estimates.iloc[0].to_dict())
    assert again.log_likelihood.item() == pytest.approx(fit.log_likelihood.item(), abs=1e-5)


def test_a_search_that_outgrows_every_grid_is_not_passed_off_as_a_maximum(huesca, monkeypatch):
    monkeypatch.setattr(multistart, "MOST_STATES", 256)
    local = jaxur.fit(MODEL, huesca)
    assert "local maximum" in local.message.item() and local.log_likelihood.item() < -231

    monkeypatch.setattr("jaxur.inar.fitting.tuning.HOPELESS", 1.0)
    monkeypatch.setattr(epidemic_search, "_LIMITS", {"size": 220.0})
    limited = jaxur.fit(MODEL, huesca)
    assert limited.status.item() == "boundary" and "do not bound them" in limited.message.item()
    assert limited.estimates["size"].item() == pytest.approx(220)
    assert local.log_likelihood.item() < limited.log_likelihood.item() < -229.65
