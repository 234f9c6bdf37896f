import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from jaxur.cli.app import run


class Run(NamedTuple):
    code: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out, parse_constant=lambda constant: pytest.fail(f"{constant} is not JSON"))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process and in an empty folder. Compiled programs are shared between the tests."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        capsys.readouterr()
        result = Run(run(list(map(str, arguments))), *capsys.readouterr())
        assert "could not be drawn" not in result.err
        return result

    return call


@pytest.fixture(scope="session")
def weekly_counts():
    """Three series of 104 weeks, simulated without jaxur: R = 0.4 / 0.7, and a quarter of the cases reported."""
    rng, mean, rows = np.random.default_rng(0), np.full(3, 50.0), []
    for _ in range(104):
        true = rng.negative_binomial(10, 10 / (10 + mean))
        rows.append(rng.binomial(true, 0.25))
        mean = 15 + 0.4 * true + 0.3 * mean
    weeks = pd.date_range("2022-01-03", periods=104, freq="7D", name="date")
    return pd.DataFrame(rows, weeks, ["North", "South", "West"])


@pytest.fixture
def counts_file(weekly_counts, tmp_path):
    weekly_counts.to_csv(tmp_path / "counts.csv")
    return tmp_path / "counts.csv"
