"""The host's way of running a batch and the device's give the same results, and the device's moves little."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import jaxur
from jaxur.cli.study_file import read_plan
from jaxur.engine.running import devices, memory, resident
from jaxur.engine.running.chunks import map_chunks, take

pytest.importorskip("jaxur.endemic")

MODEL = jaxur.EndemicEpidemic(0.5, "~ season(12)", feedback=False, family="poisson")
TRUTH = {"endemic.intercept": 2.0, "endemic.sin1": 0.5, "endemic.cos1": 0.2, "phi": 0.1, "lambda1": 10}
FIXED = {"lambda1": 10}
PADDED = 512
ON_FOUR_DEVICES = """
import os, jax, numpy as np, jaxur
from jaxur.engine.running import programs
from jaxur.engine.running.chunks import map_chunks

used, call = [], programs.Program.__call__

def watched(program, *arguments):
    results = call(program, *arguments)
    result = jax.tree.leaves(results)[0]
    used.append([(shard.device.id, len(shard.data)) for shard in result.addressable_shards])
    return results

programs.Program.__call__ = watched
model = jaxur.EndemicEpidemic(0.5, feedback=False, family="poisson")
counts = np.random.default_rng(0).poisson(6, (30, 32))
fit = jaxur.fit(model, counts, fixed={"phi": 0, "lambda1": 10})
np.testing.assert_allclose(fit.estimates["nu"], 2 * counts[:, 1:].mean(axis=1), rtol=1e-6)
assert used and all(shards == [(device, 8) for device in range(4)] for shards in used), used

for batching in "device", "host":
    os.environ["JAXUR_BATCHING"] = batching
    used.clear()
    with jax.default_device(jax.devices()[2]):
        assert (map_chunks(abs, (), (-np.arange(20.0),), chunk_size=4) == np.arange(20)).all()
    assert {device for shards in used for device, _ in shards} == {2}, used
"""


@pytest.fixture(scope="module")
def counts():
    """With late starts, gaps, a series that cannot be fitted, and some that end on a bound and are restarted."""
    counts = jaxur.simulate(MODEL, TRUTH, length=64, replicates=30).reported.astype(float)
    counts[1, :5] = counts[2, :5] = counts[3, 20:30] = np.nan
    counts[4] = 0
    return counts


@pytest.fixture
def fetched(monkeypatch):
    """What each round trip has brought."""
    trips, get = [], jax.device_get
    monkeypatch.setattr(jax, "device_get", lambda tree: trips.extend([tree] * bool(jax.tree.leaves(tree))) or get(tree))
    return trips


def on_both(monkeypatch, run):
    results = []
    for batching in "host", "device":
        monkeypatch.setenv("JAXUR_BATCHING", batching)
        results.append(run())
    return results


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_fits_and_their_errors_are_the_same_on_both_paths(counts, monkeypatch):
    host, device = on_both(monkeypatch, lambda: jaxur.fit(MODEL, counts, fixed=FIXED))
    assert set(host.status) == {"converged", "boundary", "all_zero"}
    assert list(device.status) == list(host.status)
    np.testing.assert_allclose(device.log_likelihood, host.log_likelihood, atol=1e-6)
    np.testing.assert_allclose(device.estimates, host.estimates, atol=1e-4)
    np.testing.assert_allclose(device.std_errors, host.std_errors, rtol=1e-2)


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_a_bootstrap_is_the_same_on_both_paths_and_its_series_stay_on_the_device(counts, monkeypatch, fetched):
    fit = jaxur.fit(MODEL, counts[[0, 1, 3]], fixed=FIXED)
    host, device = on_both(monkeypatch, lambda: jaxur.bootstrap(fit, 10))
    np.testing.assert_allclose(device.std_errors, host.std_errors, rtol=1e-3)
    assert fetched and not any({128, PADDED} & {*array.shape} for array in jax.tree.leaves(fetched))


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_a_fit_uploads_its_counts_once_and_comes_back_twice(counts, monkeypatch, fetched):
    monkeypatch.setenv("JAXUR_BATCHING", "device")
    sent, put = [], jax.device_put
    monkeypatch.setattr(jax, "device_put", lambda array, *rest: sent.append(array.shape) or put(array, *rest))
    jaxur.fit(MODEL, counts, fixed=FIXED)
    assert sorted(shape for shape in sent if PADDED in shape) == [
        (2, PADDED, 3),
        (32, PADDED),
    ]  # a design for each start
    assert len(fetched) == 2


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_a_forecast_is_the_same_on_both_paths_and_its_draws_stay_on_the_device(counts, monkeypatch, fetched):
    model, rare = jaxur.EndemicEpidemic(0.5, feedback=False, family="poisson"), np.arange(64) == 30
    fit = jaxur.fit(model, np.vstack([counts[:5], rare]), fixed=FIXED | {"phi": [0.1] * 5 + [2]})
    host, device = on_both(monkeypatch, lambda: fit.forecast(60, level=0.8, draws=150))
    assert {text[:12] for text in host.message} == {"", "There is no ", "From horizon"}
    pd.testing.assert_frame_equal(device, host, rtol=1e-9)
    assert fetched and not any(150 in array.shape for array in jax.tree.leaves(fetched))


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_a_nowcast_is_the_same_on_both_paths_and_its_strata_share_their_round_trips(monkeypatch, fetched):
    pytest.importorskip("jaxur.delay")
    counts = np.random.default_rng(0).poisson([60, 60, 30, 20, 14, 10, 6], (4, 30, 7)).astype(float)
    counts[2] = np.nan
    triangle = jaxur.Triangle(counts, start="2024-01-01", unit="week").as_of(30)  # the shape of the family's tests
    host, device = on_both(monkeypatch, lambda: jaxur.nowcast(triangle).summary())
    pd.testing.assert_frame_equal(device, host, rtol=0.002)
    assert len(fetched) == 2 + 4 * 3  # the fits and their draws; on four dates, the GDM's two members and their draws


def test_series_are_sharded_over_the_devices_unless_one_is_the_default():
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAXUR_BATCHING": "device"}
    command = [sys.executable, "-W", "ignore", "-c", ON_FOUR_DEVICES]
    subprocess.run(command, env=os.environ | settings, check=True)


def scaled(row, factor):
    return row * factor


def test_resident_rows_are_picked_and_kept_across_calls_that_memory_splits(monkeypatch):
    monkeypatch.setenv("JAXUR_BATCHING", "device")
    monkeypatch.setattr(memory, "_most_that_fits", {})
    monkeypatch.setattr(memory, "memory_load", lambda program, _: program.memory_analysis().output_size_in_bytes / 400)
    values, rows, heard = np.random.default_rng(0).random((50, 3)), np.arange(49, 8, -1), []
    arguments = take(resident.resident(values), rows), np.array([2.0])
    doubled = map_chunks(scaled, (), arguments, chunk_size=4, keep=True, advance=heard.append)
    assert heard == [16, 16, 9]
    np.testing.assert_array_equal(map_chunks(scaled, (), (doubled, rows), chunk_size=4), 2 * (values[rows].T * rows).T)


def test_large_counts_and_fractions_arrive_exactly(monkeypatch):
    monkeypatch.setenv("JAXUR_BATCHING", "device")
    for odd in 3.0, np.nan, 2.0**24 + 1, 0.1, 1e300:
        values = np.arange(3.0 * 2**13).reshape(3, -1)
        values[1, 1] = odd
        np.testing.assert_array_equal(resident.on_host(resident.resident(values)), values)
        np.testing.assert_array_equal(resident.on_host(resident.resident(0 * values)), 0 * values)


def test_an_unknown_batching_is_refused(monkeypatch):
    monkeypatch.setenv("JAXUR_BATCHING", "gpu")
    with pytest.raises(jaxur.InputError, match="JAXUR_BATCHING is 'gpu'"):
        map_chunks(scaled, (), (np.ones(2), np.ones(2)), chunk_size=2)


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000\n"}, 3),
        ("0::/", {"cpu.max": "max 100000\n"}, None),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "400000 100000"}, 1),
        ("4:cpu,cpuacct:/elsewhere", {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ("", {}, None),
    ],
)
def test_a_containers_quota_limits_the_cores(membership, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(devices, "_CGROUPS", tmp_path)
    monkeypatch.setattr(devices, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.delenv("JAXUR_CORES", raising=False)
    assert devices.cores() == (expected or 64)


ARMA = {"ar1": 0.5, "mean": 10, "variance": 1, "omega": 0.3, "q": 0.5}
SCENARIOS = {
    "arma": lambda: (jaxur.MisreportedARMA(), ARMA),
    "bdi": lambda: (jaxur.BDI(0.5), {"transmission": 0.5, "removal": 1, "importation": 4}),
    "inar": lambda: (jaxur.HiddenINAR(), {"alpha": 0.4, "rate": 3, "omega": 0.5, "q": 0.3}),
    "endemic": lambda: (
        jaxur.EndemicEpidemic(0.3, epidemic="~ walk(t)", feedback=False, reporting_pattern="~ season(7)"),
        {"nu": 20, "epidemic.intercept": -0.7, "epidemic.walk_sd": 0.02, "psi": 0.02, "lambda1": 40}
        | {"reporting_pattern.sin1": 0.2, "reporting_pattern.cos1": 0},
    ),
}


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
@pytest.mark.parametrize("family", SCENARIOS)
def test_a_study_is_the_same_on_both_paths_and_its_series_stay_on_the_device(family, monkeypatch, fetched):
    pytest.importorskip(f"jaxur.{family}")
    scenario = jaxur.Scenario(*SCENARIOS[family](), length=91)

    def run():
        fetched.clear()
        return jaxur.study(scenario, replicates=6).estimates

    host, device = on_both(monkeypatch, run)
    assert host["estimate"].notna().mean() > 0.8
    pd.testing.assert_frame_equal(device, host, rtol=0.01, atol=1e-3)
    assert fetched and not any(array.shape[1:] in ((91,), (96,)) for array in jax.tree.leaves(fetched))


def test_a_study_from_a_file_keeps_its_series_on_the_device_too(tmp_path, monkeypatch, fetched):
    (file := tmp_path / "study.toml").write_text(
        '[scenarios.a]\nmodel = "arma"\nlength = 91\n'
        "params = { ar1 = 0.5, mean = 10, variance = 1, omega = 0.3, q = 0.5 }\n"
    )
    pytest.importorskip("jaxur.arma")
    plan = read_plan(file)

    def run():
        fetched.clear()
        return jaxur.study(plan.scenarios, plan.estimators, replicates=6).estimates

    pd.testing.assert_frame_equal(*on_both(monkeypatch, run), rtol=0.01, atol=1e-3)
    assert fetched and not any(array.shape[1:] in ((91,), (96,)) for array in jax.tree.leaves(fetched))
