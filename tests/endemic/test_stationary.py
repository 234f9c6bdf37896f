import numpy as np
import pytest

import jaxur
from jaxur.endemic import debias, equivalent_model, predicted_bias, stationary_moments

PARAMS = {"nu": 15, "phi": 0.4, "kappa": 0.3, "psi": 0.1}


def test_moments_match_a_simulation():
    y = jaxur.simulate(jaxur.EndemicEpidemic(0.25), PARAMS | {"lambda1": 50}, length=416, replicates=1000).reported[
        :, 30:
    ]
    moments = stationary_moments(**PARAMS, reporting=0.25)
    centred = y - moments.mean
    for lag in range(4):
        products = (centred[:, lag:] * centred[:, : y.shape[1] - lag]).mean(axis=1)
        assert products.mean() == pytest.approx(
            moments.variance * moments.autocorrelation(lag), abs=4 * products.std() / 1000**0.5
        )
    assert y.mean() == pytest.approx(moments.mean, abs=4 * y.mean(axis=1).std() / 1000**0.5)


def test_the_known_equivalent_model_and_its_way_back():
    naive = equivalent_model(**PARAMS, reporting=0.25, new_reporting=1)
    np.testing.assert_allclose(naive[:4], [3.75, 0.2871446, 0.4128554, 0.1083921], atol=1e-7)
    back = debias(naive._asdict(), 0.25)
    np.testing.assert_allclose(back[list(PARAMS)].iloc[0], list(PARAMS.values()))
    assert back["valid"].all()
    assert predicted_bias(**PARAMS, reporting=0.25).phi == pytest.approx(0.2871446 - 0.4, abs=1e-7)


def test_equivalent_models_share_their_moments():
    rng = np.random.default_rng(0)
    params = {
        name: rng.uniform(0.01, high, 200) for name, high in {"nu": 50, "phi": 0.5, "kappa": 0.4, "psi": 0.5}.items()
    }
    low, high = np.sort(rng.uniform(0.01, 1, (2, 200)), axis=0)
    other = dict(zip(params, equivalent_model(**params, reporting=low, new_reporting=high), strict=False))
    np.testing.assert_allclose(stationary_moments(**other, reporting=high), stationary_moments(**params, reporting=low))


def test_multiplying_mends_only_nu():
    ignored, multiplied = (predicted_bias(**PARAMS, reporting=0.1, method=method) for method in ("ignore", "multiply"))
    assert multiplied.nu == pytest.approx(0, abs=1e-12)
    assert multiplied.phi == pytest.approx(ignored.phi)
    assert multiplied.psi > ignored.psi > 0


def test_impossible_models_are_flagged():
    with pytest.warns(jaxur.JaxurWarning, match="negative"):
        assert not debias({"nu": 4, "phi": 0.5, "kappa": 0.01, "psi": 0.1}, 0.1)["valid"].any()
    with pytest.warns(jaxur.JaxurWarning, match="not stationary"):
        assert np.isnan(stationary_moments(**PARAMS | {"phi": 0.7}).mean)
