import gc
import json
import os
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxur.engine.running.memory import short_of_maps

# What a test jits by itself runs once, so optimising it only costs. The engine sets the level of its own programs.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
jax.config.update("jax_disable_most_optimizations", True)

# Tracing makes many objects and little garbage, so collecting at the usual pace only slows it.
gc.set_threshold(200_000, 20, 20)

SHARED = Path(os.environ.get("JAXUR_SHARED", Path(__file__).parents[2] / "shared"))


@pytest.fixture(scope="session", autouse=True)
def shared_programs(tmp_path_factory):
    """The workers and subprocesses share their programs for one run, or between runs in JAXUR_TEST_PROGRAMS."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ["JAXUR_PROGRAM_CACHE"] = os.environ.get("JAXUR_TEST_PROGRAMS") or str(folder / "programs")


@pytest.fixture(scope="module", autouse=True)
def no_leftover_programs():
    """JAX keeps what the tests jit by themselves, and a worker that runs many would use up its memory maps."""
    yield
    if short_of_maps():
        jax.clear_caches()
        gc.collect()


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


@pytest.fixture
def rounded_products():
    """The matrix products in a kernel or its gradient that a GPU may compute with ten bits of mantissa."""

    def find(kernel, params):
        lines = jax.jit(jax.value_and_grad(kernel)).lower(params).as_text().splitlines()
        return [line for line in lines if "dot_general" in line and "HIGHEST" not in line]

    return find


@pytest.fixture
def shows():
    """Whether each of some numbers is a coordinate of a figure's lines or bands, or the height of a bar."""

    def check(figure, values):
        drawn = [np.asarray(line.get_xydata(), float) for ax in figure.axes for line in ax.lines]
        drawn += [path.vertices for ax in figure.axes for each in ax.collections for path in each.get_paths()]
        drawn += [np.array([bar.get_height()]) for ax in figure.axes for bar in ax.patches]
        found = np.concatenate([x.ravel() for x in drawn])
        return np.size(values) > 0 and all(np.isclose(found, value, atol=0).any() for value in np.ravel(values))

    return check


class ExampleHub:
    """A weekly hub like the US influenza one, with an independent check of its rules."""

    LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)

    def __init__(self, folder):
        self.folder = folder

    def make(self, formats=("csv",), first="2024-01-06", **changes):
        import pandas as pd

        days = list(pd.date_range(first, periods=16, freq="7D").strftime("%Y-%m-%d"))
        ids = {
            "reference_date": {"optional": days[2:12]},
            "horizon": {"optional": [-2, -1, 0, 1, 2, 3]},
            "location": {"required": ["US"], "optional": ["01", "02"]},
            "target_end_date": {"optional": days},
        }
        self.ids = {name: {"required": None, "optional": None} | entry for name, entry in (ids | changes).items()}
        count = {"type": "double", "minimum": 0}
        samples = {"type": "integer", "min_samples_per_task": 100, "max_samples_per_task": 100}
        outputs = {
            "quantile": {"output_type_id": {"required": self.LEVELS}, "is_required": True, "value": count},
            "median": {"output_type_id": {"required": None}, "is_required": False, "value": count},
            "sample": {
                "output_type_id_params": samples | {"compound_taskid_set": ["reference_date", "location", "target"]},
                "is_required": False,
                "value": {"type": "integer", "minimum": 0},
            },
        }
        classes = {"pmf": {"output_type_id": {"required": [0, 1]}, "is_required": True, "value": count}}
        tasks = [
            {
                "task_ids": self.ids | {"target": {"required": None, "optional": [target]}},
                "output_type": types,
                "target_metadata": [{"target_id": target, "target_keys": {"target": target}, "time_unit": "week"}],
            }
            for target, types in (("wk change", classes), ("wk inc flu hosp", outputs))
        ]
        due = {"relative_to": "reference_date", "start": -6, "end": -3}
        rounds = [
            {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": tasks, "submissions_due": due}
        ]
        (config := self.folder / "hub-config").mkdir(parents=True, exist_ok=True)
        (config / "tasks.json").write_text(json.dumps({"rounds": rounds}))
        (config / "admin.json").write_text(json.dumps({"file_format": formats}))
        return self.folder

    def validated(self, path):
        """The file as the hubverse's own package reads it, once it has passed the rules."""
        import pandas as pd

        connection = pytest.importorskip("hubdata").connect_hub(self.folder)
        assert connection.get_dataset().files == [str(path)]
        table = connection.to_table().to_pandas()
        written = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
        assert {*written, "model_id"} == set(connection.schema.names)
        for name, entry in self.ids.items():
            required, optional = ({*map(str, entry[kind] or ())} for kind in ("required", "optional"))
            assert required <= set(map(str, table[name])) <= required | optional
        assert path.name.startswith(f"{table['reference_date'][0]}-{table['model_id'][0]}.")
        days = pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])
        assert (days.dt.days == 7 * table["horizon"]).all()
        assert (table["value"] >= 0).all()
        for (kind, *_), rows in table.groupby(["output_type", "location", "horizon"]):
            assert (
                len(rows) == rows["output_type_id"].nunique(dropna=False) == {"quantile": 5, "sample": 100}.get(kind, 1)
            )
            if kind == "quantile":
                assert tuple(rows["output_type_id"]) == self.LEVELS
                assert rows["value"].is_monotonic_increasing
        assert (table.query("output_type == 'sample'").groupby("output_type_id")["location"].nunique() == 1).all()
        return table


@pytest.fixture
def hub(tmp_path):
    return ExampleHub(tmp_path / "hub")


@pytest.fixture(scope="module")
def browser():
    chromium = os.environ.get("JAXUR_CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium and (driver := shutil.which("chromedriver"))):
        pytest.skip("Chromium or chromedriver is absent: install them, or set JAXUR_CHROMIUM to the browser's path")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    for flag in flags + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture
def visit(browser):
    """Open a page, and give a function that finds its elements."""

    def open_page(page, size=(1280, 720), scheme="light", scripts=True):
        screen = {"width": size[0], "height": size[1], "deviceScaleFactor": 1, "mobile": False}
        theme = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", theme)
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": not scripts})
        browser.get(page.as_uri())
        return lambda selector: browser.find_elements("css selector", selector)

    return open_page
