"""Checkpoints and clusters, with real processes and signals. Everything listens on the loopback address alone."""

import errno
import os
import signal
import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
import optax
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker
from numpyro import distributions

import jaxur
from jaxur import InputError, JaxurWarning
from jaxur.cli.app import run
from jaxur.inference import search

pytest.importorskip("jaxur.endemic")

MODEL = jaxur.EndemicEpidemic(0.5)
TRUTH = {"nu": 15, "phi": 0.4, "kappa": 0.3, "psi": 0.1, "lambda1": 50}
SCENARIO = jaxur.Scenario(MODEL, TRUTH, 416)
STUDY = """
import sys, time, jaxur, pandas

def mean(panel, scenario):
    time.sleep(0.3)
    return pandas.DataFrame({"nu": panel.values.mean(axis=1)})

scenario = jaxur.Scenario(jaxur.EndemicEpidemic(0.5), dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50), 416)
jaxur.study(scenario, {"mean": mean}, replicates=1024, checkpoint=sys.argv[1]).save(sys.argv[2])
"""


def mean(panel, scenario):
    return pd.DataFrame({"nu": panel.values.mean(axis=1)})


@pytest.fixture(scope="module")
def counts():
    return jaxur.simulate(MODEL, TRUTH, length=416, replicates=400).reported


@pytest.fixture(scope="module")
def local(counts):
    return jaxur.fit(MODEL, counts)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def parts(folder):
    return sorted(folder.glob("part-*"))


def test_a_fit_resumes_after_a_full_disk_and_repeats_only_what_is_missing(counts, local, tmp_path, monkeypatch):
    flush, search_part, searched = os.fsync, search._search_part, []

    def fill_up(descriptor):
        if len(parts(tmp_path)) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        flush(descriptor)

    with monkeypatch.context() as patch, pytest.raises(OSError, match=r"No space.*finished parts are safe"):
        patch.setattr(os, "fsync", fill_up)
        jaxur.fit(MODEL, counts, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3

    parts(tmp_path)[0].write_bytes(parts(tmp_path)[0].read_bytes()[:-20])
    monkeypatch.setattr(search, "_search_part", lambda *given: searched.append(1) or search_part(*given))
    with pytest.warns(JaxurWarning, match="damaged.*computed again"):
        resumed = jaxur.fit(MODEL, counts, checkpoint=tmp_path)
    assert (len(searched), len(parts(tmp_path))) == (3, 4)
    pd.testing.assert_frame_equal(resumed.summary(), local.summary(), check_exact=True)


def test_a_study_survives_ctrl_c_and_a_kill(tmp_path):
    folder, command = tmp_path / "job", [sys.executable, "-c", STUDY, tmp_path / "job", tmp_path / "study.jaxur"]
    heeding = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL), "stderr": subprocess.DEVNULL}
    for number, finished in (signal.SIGINT, 1), (signal.SIGKILL, 4):
        with warnings.catch_warnings(action="ignore"), subprocess.Popen(command, **heeding) as process:
            while len(parts(folder)) < finished and process.poll() is None:
                time.sleep(0.02)
            process.send_signal(number)
        assert process.returncode == -number and finished <= len(parts(folder)) < 8
    before = {part: part.stat().st_mtime_ns for part in parts(folder)}
    subprocess.run(command, check=True)
    assert before == {part: part.stat().st_mtime_ns for part in before}
    whole, resumed = jaxur.study(SCENARIO, {"mean": mean}, replicates=1024), jaxur.load(tmp_path / "study.jaxur")
    pd.testing.assert_frame_equal(resumed.estimates, whole.estimates, check_exact=True)
    pd.testing.assert_frame_equal(resumed.summary(), whole.summary(), check_exact=True)


def test_other_data_or_settings_are_refused(counts, tmp_path):
    jaxur.fit(MODEL, counts[:2], checkpoint=tmp_path / "fit")
    call = {"model": MODEL, "data": counts[:2]}
    changes = {"model": jaxur.EndemicEpidemic(0.4), "data": counts[1:3], "fixed": {"psi": 0.1}, "max_steps": 9}
    for name, value in (changes | {"optimizer": optax.adam(0.1), "precision": "float32"}).items():
        with pytest.raises(InputError, match=f"another job: it differs in .*{name}"):
            jaxur.fit(**call | {name: value}, checkpoint=tmp_path / "fit")
    with pytest.raises(InputError, match="differs in workflow"):
        jaxur.sample(**call, checkpoint=tmp_path / "fit")
    with pytest.raises(InputError, match="holds other files"):
        jaxur.fit(**call, checkpoint=tmp_path)

    def study(factor):
        estimators = {"mean": lambda *given: factor * mean(*given)}
        return jaxur.study(SCENARIO, estimators, replicates=9, checkpoint=tmp_path / "study").summary()

    pd.testing.assert_frame_equal(study(2), study(2))
    with pytest.raises(InputError, match="differs in estimators"):
        study(3)


def test_a_study_streams_in_flat_memory_to_the_same_summary():
    def peak(replicates, keep):
        tracemalloc.start()
        short = jaxur.Scenario(MODEL, TRUTH, 16)
        result = jaxur.study(short, {"mean": mean}, replicates=replicates, keep_estimates=keep)
        top = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result, top

    kept, (streamed, small), (_, large) = peak(8192, True)[0], peak(8192, False), peak(8 * 8192, False)
    pd.testing.assert_frame_equal(streamed.summary(), kept.summary(), rtol=1e-10)
    assert streamed.estimates is None and large < 1.2 * small


def test_a_cluster_fits_as_this_process_does(client, counts, local, tmp_path, capsys):
    pd.testing.assert_frame_equal(jaxur.fit(MODEL, counts, client=client).summary(), local.summary(), check_exact=True)
    pd.DataFrame(counts[:3].T, columns=list("abc")).rename_axis("week").to_csv(tmp_path / "counts.csv")
    flags = [
        "--scheduler",
        client.scheduler.address,
        "--checkpoint",
        tmp_path / "job",
        "--save",
        tmp_path / "fit.jaxur",
    ]
    assert run(list(map(str, ["fit", "endemic", tmp_path / "counts.csv", "--reporting", 0.5, *flags]))) == 0
    np.testing.assert_array_equal(jaxur.load(tmp_path / "fit.jaxur").estimates, local.estimates[:3])
    assert len(parts(tmp_path / "job")) == 1
    with pytest.raises(InputError, match=r"must be a dask\.distributed\.Client"):
        jaxur.fit(MODEL, counts, client=client.scheduler.address)


def test_a_cluster_backtests_as_this_process_does(client, tmp_path):
    pytest.importorskip("jaxur.delay")
    triangle = jaxur.Triangle(np.random.default_rng(0).poisson([20, 12, 5], (2, 30, 3)), "2024-01-01", "week")
    tables = [
        jaxur.backtest(triangle, jaxur.ChainLadder(), by=None, **where)
        for where in ({}, {"client": client, "checkpoint": tmp_path}, {"checkpoint": tmp_path})
    ]
    assert len(parts(tmp_path)) == 12
    for table in tables[1:]:
        pd.testing.assert_frame_equal(table, tables[0], check_exact=True)


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_a_cluster_samples_as_this_process_does(client, counts):
    fixed = {name: TRUTH[name] for name in ("kappa", "psi", "lambda1")}
    options = {"priors": {"nu": distributions.Gamma(4.0, 0.5)}, "fixed": fixed, "draws": 20, "warmup": 30, "chains": 2}
    here, there = (jaxur.sample(MODEL, counts[[0, 0, 1], :32], client=x, **options).summary() for x in (None, client))
    pd.testing.assert_frame_equal(there, here, check_exact=True)
    assert here["mean"].is_unique


def test_a_worker_that_is_killed_loses_nothing(client, tmp_path):
    def fatal(panel, scenario):
        if panel.names[0] == 256 and not (tmp_path / "died").exists():
            (tmp_path / "died").write_text(get_worker().address)
            os.kill(os.getpid(), signal.SIGKILL)
        return pd.DataFrame({"nu": panel.values.mean(axis=1)})

    there = jaxur.study(SCENARIO, {"mean": fatal}, replicates=640, client=client)
    assert (tmp_path / "died").read_text() not in client.nthreads()
    here = jaxur.study(SCENARIO, {"mean": mean}, replicates=640)
    pd.testing.assert_frame_equal(there.estimates, here.estimates, check_exact=True)


def test_parts_of_another_version_are_kept_with_a_warning(counts, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(jaxur, "__version__", "0.0.7")
        first = jaxur.fit(MODEL, counts[:2], checkpoint=tmp_path)
    with pytest.warns(JaxurWarning, match=r"parts from jaxur version 0\.0\.7"):
        resumed = jaxur.fit(MODEL, counts[:2], checkpoint=tmp_path)
    pd.testing.assert_frame_equal(resumed.estimates, first.estimates, check_exact=True)


def test_a_worker_of_another_version_is_refused(client, counts, monkeypatch):
    monkeypatch.setattr(jaxur, "__version__", "0.0.7")
    with pytest.raises(InputError, match=r"worker tcp.* has jaxur version .*this process has 0\.0\.7"):
        jaxur.fit(MODEL, counts[:2], client=client)


def test_the_bootstrap_refits_as_the_fit_was_made(counts, local, tmp_path):
    hurried = jaxur.fit(MODEL, counts[:2], start=dict(local.estimates[:2]), max_steps=2)
    assert hurried.succeeded.all()
    hurried.take([0]).save(tmp_path / "fit.jaxur")
    for fit in hurried, jaxur.load(tmp_path / "fit.jaxur"):
        with pytest.warns(JaxurWarning, match="refits failed"):
            assert (jaxur.bootstrap(fit, 20).failures > 10).all()
    assert not jaxur.bootstrap(local.take([0]), 20).failures.any()


@pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
def test_a_fit_in_balanced_blocks_and_large_pools_is_the_fit_in_one(monkeypatch):
    model = jaxur.EndemicEpidemic(0.5, feedback=False, family="poisson")
    counts = np.random.default_rng(0).poisson(np.linspace(40, 90, 45)[:, None], (45, 60)).astype(float)
    counts[[7, 30], 20:23] = 0, 0, 190
    whole = jaxur.fit(model, counts)
    assert whole.panel.unreported.any(axis=1).sum() == 2
    monkeypatch.setattr("jaxur.inference.problem._CELLS_A_BLOCK", 5 * 512)
    monkeypatch.setattr("jaxur.inference.search._WORTH_LARGE_POOLS", 10)
    pd.testing.assert_frame_equal(jaxur.fit(model, counts).summary(), whole.summary(), rtol=1e-9)
