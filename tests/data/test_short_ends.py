import numpy as np
from scipy import stats

from jaxur.data.screening.ends import _lower_tail


def test_the_lower_tail_is_scipys_wherever_it_is_small():
    rng = np.random.default_rng(0)
    expected, size = 10 ** rng.uniform(-1, 7, 5000), 10 ** rng.uniform(-3, 2.3, 5000)
    count = np.floor(expected * rng.uniform(0, 1.5, 5000))
    exact, found = stats.nbinom.cdf(count, size, size / (size + expected)), _lower_tail(count, expected, size)
    small = exact < 0.1
    assert 500 < small.sum() < 4500
    np.testing.assert_allclose(found[small], exact[small], rtol=1e-6, atol=1e-250)
    assert (found[~small] >= 0.1).all()
