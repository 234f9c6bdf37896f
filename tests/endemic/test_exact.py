import itertools

import jax
import numpy as np
import pytest
from scipy import stats

import jaxur
from jaxur.endemic import exact_log_likelihood

pytestmark = pytest.mark.usefixtures("x64")

KERNEL = jax.jit(exact_log_likelihood, static_argnames=("max_count", "check_grid"))


def test_matches_the_sum_over_all_paths():
    y, nu, phi, pi = (
        np.array([1, np.nan, 3]),
        np.array([9, 1.5, 0.8]),
        np.array([9, 0.4, 0.7]),
        np.array([0.5, 0.6, 0.7]),
    )
    x = np.array(list(itertools.product(range(41), repeat=3)))
    means = np.column_stack([np.full(len(x), 2.0), nu[1:] + phi[1:] * x[:, :2]])
    joint = stats.nbinom.pmf(x, 5, 5 / (5 + means)).prod(axis=1) * stats.binom.pmf(y, x, pi)[:, [0, 2]].prod(axis=1)
    ours = KERNEL(y, nu=nu, phi=phi, psi=0.2, reporting=pi, lambda1=2.0, max_count=40)
    assert ours == pytest.approx(np.log(joint.sum()), abs=1e-9)


def test_a_narrow_grid_gives_nan_and_not_a_wrong_value():
    params = {"nu": 10.0, "phi": 0.5, "psi": 0.1, "reporting": 0.2, "lambda1": 20.0, "max_count": 30}
    assert np.isnan(KERNEL(np.array([4.0, 6, 5]), **params))
    assert np.isnan(KERNEL(np.array([4.0, 60, 5]), **params))


def test_a_fit_maximises_it_and_refuses_huge_counts():
    model = jaxur.ExactEndemicEpidemic(0.6)
    y = jaxur.simulate(model, {"nu": 0.8, "phi": 0.4, "psi": 0.05, "lambda1": 2}, length=64).reported[0]
    with pytest.warns(jaxur.JaxurWarning, match="1 too_large"):
        fit = jaxur.fit(model, [y, 1000 * y])
    best = fit.estimates.iloc[0].to_dict()

    def at(**changes):
        return KERNEL(y, **{name: float(x) for name, x in (best | changes).items()}, reporting=0.6, max_count=200)

    assert fit.log_likelihood[0] == pytest.approx(float(at()), abs=1e-5)
    assert all(at(**{name: max(best[name] + move, 0)}) <= at() for name in best for move in (-0.02, 0.02))
    assert "EndemicEpidemic" in fit.message[1]
