"""The manual's examples of jaxur inside a user's own model run as they stand, and find the truth."""

import re
from pathlib import Path

import numpy as np
import pytest

PAGE = Path(__file__).parents[1] / "docs" / "jax-and-numpyro.md"


def run_example(index):
    names = {"__name__": __name__}
    exec(re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)[index], names)
    return names


@pytest.mark.slow
def test_partial_pooling():
    names = run_example(0)
    assert (np.abs(names["phi"].mean(axis=0) - names["true_phi"]) < 3 * names["phi"].std(axis=0)).all()
    assert names["phi"].std(axis=0).max() < 0.1


def test_the_neural_network():
    names = run_example(1)
    assert abs(np.exp(names["epidemic"].log_phi) - 0.5) < 0.1
    assert np.corrcoef(names["epidemic"].nu(names["rain"][0]), names["true_nu"][0])[0, 1] > 0.95
