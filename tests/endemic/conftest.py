import numpy as np
import pytest

import jaxur


@pytest.fixture(scope="session")
def weeks():
    """`weeks(series, length)` simulates, without jaxur, R = 0.4 / 0.7 with a quarter of the cases reported."""

    def simulate(series, length=104, seed=0):
        rng, mean, rows = np.random.default_rng(seed), np.full(series, 50.0), []
        for _ in range(length):
            true = rng.negative_binomial(10, 10 / (10 + mean))
            rows.append(rng.binomial(true, 0.25))
            mean = 15 + 0.4 * true + 0.3 * mean
        calendar = jaxur.Calendar.dated("2022-01-03", "week", length)
        return jaxur.Panel(np.transpose(rows), [f"s{i}" for i in range(series)], calendar)

    return simulate
