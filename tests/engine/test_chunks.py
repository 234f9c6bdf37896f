import gc
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpyro.distributions import Gamma

from jaxur.engine.running import memory, program_cache, programs
from jaxur.engine.running.chunks import map_chunks, padded_size

TRACES = []


def running_total(power, row, shared):
    TRACES.append(power)
    return {"total": jax.lax.fori_loop(0, len(row), lambda i, total: total + row[i] ** power, shared)}


def totals(power, values, **options):
    return map_chunks(running_total, (power,), (values, np.array([0.5])), chunk_size=4, **options)["total"]


def test_any_number_of_rows_runs_in_order_in_float64_on_one_program():
    rows = np.random.default_rng(0).random((23, 3))
    np.testing.assert_allclose(totals(2, rows), (rows**2).sum(axis=1) + 0.5, rtol=1e-14)
    np.testing.assert_array_equal(totals(2, rows, rows=np.array([7, 1])), totals(2, rows)[[7, 1]])
    assert TRACES.count(2) == 1
    assert not jax.config.jax_enable_x64


def test_the_disk_cache_hits_and_survives_damage(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXUR_PROGRAM_CACHE", str(tmp_path))

    def in_a_new_process():
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        np.testing.assert_allclose(totals(3, np.full((2, 3), 2.0)), 24.5)
        return TRACES.count(3)

    assert in_a_new_process() == 1
    assert not list(tmp_path.glob("*.program")), "only jaxur's own code may go untraced"
    monkeypatch.setattr(program_cache, "_OWN_CODE", "")
    assert [in_a_new_process(), in_a_new_process()] == [2, 2]
    (stored,) = tmp_path.glob("*.program")
    stored.write_bytes(stored.read_bytes()[:-9])
    assert [in_a_new_process(), in_a_new_process()] == [3, 3]
    next(tmp_path.glob("*.code")).unlink()
    assert [in_a_new_process(), in_a_new_process()] == [4, 4]


@pytest.mark.parametrize("damage", [lambda content: content[:-9], lambda content: b"", lambda content: content[::-1]])
def test_damaged_machine_code_is_replaced_and_the_hosts_settings_stay(tmp_path, monkeypatch, damage):
    monkeypatch.setenv("JAXUR_PROGRAM_CACHE", str(tmp_path))
    settings, compilations, compile_ = dict(jax.config.values), [], jax.stages.Lowered.compile
    programs._known_options()
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *given: compilations.append(1) or compile_(*given))

    def in_a_new_process():
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        np.testing.assert_allclose(totals(4, np.full((2, 3), 2.0)), 48.5)
        return len(compilations)

    assert [in_a_new_process(), in_a_new_process()] == [1, 1]
    (stored,) = tmp_path.glob("*.code")
    stored.write_bytes(damage(stored.read_bytes()))
    assert [in_a_new_process(), in_a_new_process()] == [2, 2]
    assert jax.config.values == settings and not jax.config.values["jax_compilation_cache_dir"]


def guarded_sum(copies, row):
    return jax.lax.scan(lambda total, x: (total + sum(jax.lax.optimization_barrier([x] * copies)), None), 0.0, row)[0]


@pytest.mark.parametrize("copies", [1, 2])
def test_a_barrier_inside_a_fused_loop_compiles(copies):
    assert (map_chunks(guarded_sum, (copies,), (np.ones((2, 5)),), chunk_size=2) == 5 * copies).all()


def prior_mean(prior):
    return prior.mean


def test_a_stored_program_never_takes_a_priors_arguments_in_another_processs_order(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXUR_PROGRAM_CACHE", str(tmp_path))
    monkeypatch.setattr(program_cache, "_OWN_CODE", "")
    for order in ("concentration", "rate"), ("rate", "concentration"):
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        monkeypatch.setattr(Gamma, "gather_pytree_data_fields", classmethod(lambda _, order=order: order))
        prior = jax.tree.map(lambda value: np.array([value]), Gamma(4.0, 0.5))
        assert map_chunks(prior_mean, (), (prior,), chunk_size=1) == 8


def test_padding_wastes_little_and_needs_few_sizes():
    sizes = np.arange(128, 4097)
    padded = np.array([padded_size(int(size)) for size in sizes])
    assert (padded >= sizes).all()
    assert (padded <= 1.125 * sizes).all()
    assert len(set(padded)) == 41


def test_machine_code_never_brings_another_functions_constants(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXUR_PROGRAM_CACHE", str(tmp_path))
    for size in 1, 5000:
        for middle in 2.0, 3.0:
            weights = np.r_[np.ones(size), middle, np.ones(size)]
            total = programs.from_host(lambda x, weights=weights: x @ weights)(np.ones_like(weights))
            assert total == 2 * size + middle


def doubled(index, *arrays):
    return 2 * arrays[index]


def test_programs_that_differ_only_in_which_argument_they_use_keep_their_own_code(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXUR_PROGRAM_CACHE", str(tmp_path))
    assert [programs.from_host(doubled, 1)(index, 1.0, 5.0) for index in (0, 1)] == [2, 10]
    for unused in [np.ones(3)], [np.ones(4)], [1], [1.0, 1.0]:
        assert programs.from_host(doubled, 1)(0, 1.0, *unused) == 2


def weighted(middle, x):
    return x @ np.r_[np.ones(5000), middle, np.ones(5000)]


def test_own_code_with_large_constants_is_kept_with_them(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXUR_PROGRAM_CACHE", str(tmp_path))
    monkeypatch.setattr(program_cache, "_OWN_CODE", "")
    for _ in range(2):
        monkeypatch.setattr(programs, "_programs", type(programs._programs)())
        assert [programs.from_host(weighted, 1)(middle, np.ones(10_001)) for middle in (2.0, 3.0)] == [10_002, 10_003]
        monkeypatch.setattr(program_cache, "_lowered", None)


def test_a_new_process_can_run_kept_code_that_calls_lapack(tmp_path):
    code = (
        "from jaxur.engine.running.programs import from_host; from jaxur.numerics.linear import upper_factor;"
        "import numpy; print(from_host(upper_factor)(9 * numpy.eye(2)).trace())"
    )
    for _ in range(2):
        settings = os.environ | {"JAXUR_PROGRAM_CACHE": str(tmp_path)}
        assert float(subprocess.check_output([sys.executable, "-c", code], env=settings)) == 6
        assert len(list(tmp_path.glob("*.program"))) == 1


def many_kernels(step, x):
    for _ in range(5):
        x = jax.numpy.sort(jax.numpy.sin(step * x))[:-1]
    return x


def maps_of_machine_code():
    return sum(line.split()[1::3] == ["r-xp", "0"] for line in memory._OWN_MAPS.read_text().splitlines())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's memory maps")
@pytest.mark.parametrize("cached", [False, True])
def test_a_long_lived_process_gives_memory_maps_back_before_it_runs_out(tmp_path, monkeypatch, cached):
    monkeypatch.setenv("JAXUR_PROGRAM_CACHE", str(tmp_path) if cached else "")
    monkeypatch.setattr(programs, "_programs", type(programs._programs)())
    monkeypatch.setattr(programs, "_FEWEST_KEPT", 2)
    monkeypatch.setattr(memory, "_MOST_MAPS", tmp_path / "most")  # a worker may be near its real limit
    gc.collect()
    run, counts = programs.from_host(many_kernels, 1), []
    for step in range(1, 9):
        memory._MOST_MAPS.write_text("100000000" if step < 4 else "100")
        assert run(step, np.ones(30)).shape == (25,)
        counts.append(maps_of_machine_code())
    assert counts[0] < counts[1] < counts[2], "a program that is kept takes maps"
    assert max(counts[3:]) <= counts[2]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a priority for each thread")
def test_only_the_thread_that_writes_kernels_gives_way_and_only_on_a_quiet_machine(tmp_path):
    code = """
import os, pathlib, sys, jax, numpy
from jaxur.engine.running import compiling, programs
compiling._LOAD = pathlib.Path(sys.argv[1])
own, seen, compile_ = os.getpriority(os.PRIO_PROCESS, 0), [], jax.stages.Lowered.compile
jax.stages.Lowered.compile = lambda *given: seen.append(os.getpriority(os.PRIO_PROCESS, 0)) or compile_(*given)
for running, function in (1, jax.numpy.cumsum), (10_000, jax.numpy.cumprod):
    compiling._LOAD.write_text(f"0.1 0.1 0.1 {running}/20000 7")
    assert programs.from_host(function)(numpy.array([1.0, 2.0, 3.0]))[-1] == 6
assert seen[-2:] == [min(own + compiling._LOWER_BY, 19), own], seen
assert {os.getpriority(os.PRIO_PROCESS, int(thread)) for thread in os.listdir("/proc/self/task")} == {own}
"""
    settings = os.environ | {"JAXUR_PROGRAM_CACHE": ""}
    subprocess.run([sys.executable, "-c", code, tmp_path / "load"], env=settings, check=True)
