"""The curves' bases, on which a seed's draws depend."""

import numpy as np
import pytest

from jaxur.delay.fitting import bases


@pytest.mark.parametrize("curve", [bases.random_walk, bases.shocks_and_drift])
@pytest.mark.parametrize("length", [2, 64, 230])
def test_rounding_does_not_turn_a_basis(curve, length):
    usual = curve(length, 0.8).basis
    for nudge in 1e-15 * np.arange(1, 6):
        np.testing.assert_allclose(curve(length, 0.8 + nudge).basis, usual, atol=1e-7)
