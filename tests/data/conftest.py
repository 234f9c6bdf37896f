import io
import warnings

import numpy as np
import pandas as pd
import pytest

import jaxur


@pytest.fixture
def rng():
    return np.random.default_rng(13)


@pytest.fixture
def noisy(rng):
    """Negative binomial autoregressions (series, time) with R = 0.5 around `level`."""

    def draw(level, length, series=1, dispersion=0.04):
        level = np.broadcast_to(np.reshape(level, (-1, 1)), (series, 1))[:, 0]
        counts = np.empty((series, length), int)
        for t in range(length):
            mean = (level + (counts[:, t - 1] if t else level)) / 2
            counts[:, t] = rng.poisson(rng.gamma(1 / dispersion, dispersion * mean))
        return counts

    return draw


@pytest.fixture
def reports(rng, noisy):
    """A long table of new reports for each event and report date, up to the last event."""

    def draw(level=40, length=50, shares=(0.45, 0.3, 0.15, 0.1), start="2024-01-01", step=1):
        cells = rng.multinomial(noisy(level, length)[0], shares)
        time, delay = np.nonzero(np.add.outer(np.arange(length), np.arange(len(shares))) < length)
        events = pd.Timestamp(start) + pd.to_timedelta(step * time, "D")
        return pd.DataFrame(
            {"onset": events, "reported": events + pd.to_timedelta(step * delay, "D"), "n": cells[time, delay]}
        )

    return draw


def _through_csv(reader):
    def read(table, **options):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jaxur.JaxurWarning)
            return reader(io.StringIO(text), **options)

    return read


@pytest.fixture
def counts_of():
    return _through_csv(jaxur.read_counts)


@pytest.fixture
def triangle_of():
    return _through_csv(jaxur.read_triangle)
