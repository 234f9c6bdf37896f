import os
from pathlib import Path

import jax
import pytest

SHARED = Path(os.environ.get("JAXUR_SHARED", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session", autouse=True)
def shared_programs(tmp_path_factory):
    """The workers and subprocesses share their programs for one run, or between runs in JAXUR_TEST_PROGRAMS."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ["JAXUR_PROGRAM_CACHE"] = os.environ.get("JAXUR_TEST_PROGRAMS") or str(folder / "programs")


@pytest.fixture(scope="session")
def shared():
    """The folder that holds `data/` and `reference/`, which are not part of the repository."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public data sets are absent: set JAXUR_SHARED to a folder with data/ and reference/")
    return SHARED


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
