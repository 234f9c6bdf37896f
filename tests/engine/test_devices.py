"""There is no GPU here. Its code paths run on the CPU, and what it would compile is lowered for CUDA."""

import functools
import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxur
from jaxur.engine.running import chunks, memory
from jaxur.engine.sampling import nuts
from jaxur.engine.search import derivatives, minimise
from jaxur.inference.posterior_density import PosteriorDensity, log_posterior
from jaxur.inference.problem import Problem
from jaxur.numerics import backend

MODELS = {
    "endemic": lambda: jaxur.EndemicEpidemic(0.5, endemic="~ season(12)"),
    "inar": lambda: jaxur.HiddenINAR(),
    "arma": lambda: jaxur.MisreportedARMA(1, 1, memory=2),
    "bdi": lambda: jaxur.BDI(0.5),
}
TRIANGLE = jaxur.Triangle(np.random.default_rng(0).poisson([20, 12, 5], (3, 14, 3))).as_of(14)


@pytest.fixture
def accelerator(monkeypatch):
    jax.clear_caches()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with jax.enable_x64(True):
        yield
    jax.clear_caches()


def for_cuda(function, *arguments):
    """Exporting refuses callbacks, and any custom call that CUDA lacks."""
    leaves, structure = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*structure.unflatten(leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert not re.search("callback|lapack|stablehlo.(send|recv|infeed|outfeed)", text)
    return text


def bound(name):
    pytest.importorskip(f"jaxur.{name}")
    problem = Problem.bind(MODELS[name](), np.random.default_rng(0).poisson(4, (2, 32)))
    cases = jax.tree.map(lambda x: np.repeat(x, 2 // len(x), axis=0), problem.cases(np.arange(2)))
    return problem, problem.model.grid_sizes()[0], cases, np.full((2, len(problem.free)), 0.5)


@pytest.mark.parametrize("name", MODELS)
def test_whole_searches_and_simulators_lower_for_cuda(name, accelerator):
    problem, grid, cases, position = bound(name)
    target = problem.target(grid)
    plan = minimise._plan(target, target.box(), cases)
    limits = np.array([9]), np.array([False])
    job = minimise._Job(position[:, None], np.ones((2, 1), bool), np.zeros((2, 1), int), np.zeros(2), *limits)
    assert "stablehlo.while" in for_cuda(functools.partial(minimise._on_device, plan, 2, 2, 2), job, cases)

    def simulate(position, case):
        return target.model.simulate(jax.random.key(0), target.params(position, case), case.series)

    for_cuda(jax.vmap(simulate), position, cases)


def test_the_searches_of_walks_and_coupled_regions_lower_for_cuda(accelerator):
    walk_search = pytest.importorskip("jaxur.endemic.fitting.walk_search")
    coupled = pytest.importorskip("jaxur.coupled.fitting.system")
    counts = np.random.default_rng(0).poisson(4, (2, 16))
    problem = Problem.bind(jaxur.EndemicEpidemic(0.5, epidemic="walk(t)", serial_interval=[1]), counts)
    case, start = jax.tree.map(lambda x: x[0], problem.cases(np.arange(1))), np.ones(len(problem.free))
    search = functools.partial(walk_search._search, problem.target())
    assert "stablehlo.while" in for_cuda(search, case, start, np.zeros_like(start), 9)
    system = coupled.System(Problem.bind(jaxur.CoupledEpidemic(0.5, [(0, 1)]), counts))
    for_cuda(functools.partial(coupled.derivatives.slope, system.structure, False), system.starts[0], system.data)


def whole_chain(density, chain):
    sampler, seed = nuts.Sampler(10, 10), jax.random.key_data(jax.random.key(0))
    return nuts._iterate(density, sampler, 20, chain, nuts._begin(density, sampler, chain, seed, 0, 0))[1]


@pytest.mark.parametrize("name", MODELS)
def test_whole_chains_lower_for_cuda(name, accelerator):
    problem, grid, cases, position = bound(name)
    density = PosteriorDensity.of(problem, grid, {})
    chains = nuts.Whitened(position, position[:, :, None] * position[:, None], density.evidence(cases, {}, position))
    for_cuda(jax.vmap(functools.partial(whole_chain, nuts.Density(log_posterior, (density,)))), chains)


@pytest.mark.parametrize("name", MODELS)
def test_float32_is_not_promoted_inside_a_likelihood(name, x64):
    problem, grid, cases, position = bound(name)
    target, one = problem.target(grid), derivatives.in_float32(jax.tree.map(lambda x: x[0], (position, cases)))

    def rough(position, case):
        if target.has_quadratic:
            return target.quadratic(position, case)
        return target.log_densities(target.predict(position, case), case)

    assert not re.findall(r"tensor<(?!1xf64)\d[\dx]*xf64>", jax.jit(rough).lower(*one).as_text())


def laid_out(model):
    fitting = pytest.importorskip("jaxur.delay.fitting.strata")
    return fitting.make_jobs(getattr(jaxur, model)(), TRIANGLE, 0, None, None, 0)[0].lay_out()


@pytest.mark.parametrize("model", ["GDM", "GLMPlus"])
def test_nowcast_steps_lower_for_cuda(model, accelerator):
    approximation, layout = pytest.importorskip("jaxur.delay.fitting.approximation"), laid_out(model)
    shape = layout.room()
    regression = layout.padded(shape)
    scales, parts = regression.prior.centre, np.zeros((2, regression.own.shape[1]))
    noise = approximation.Noise(np.stack([scales, scales]), np.ones(2, np.uint64), np.arange(64))
    one = regression, scales, parts, noise, np.int32(9), np.int32(1)
    both = jax.tree.map(lambda x: np.stack([x, x]), one)
    for_cuda(jax.vmap(functools.partial(approximation.survey, layout.rows(shape))), *both)


def test_a_nowcasts_chain_lowers_for_cuda(accelerator):
    sampling, layout = pytest.importorskip("jaxur.delay.fitting.sampling"), laid_out("GDM")
    free = layout.active(layout.shape)
    size = len(layout.scale_names) + len(free)
    chain = nuts.Whitened(
        np.zeros(size),
        np.eye(size),
        sampling.Coordinates(layout.regression, free, np.eye(9), 1.0 + free[9:], 0.0 * free),
    )
    for_cuda(functools.partial(whole_chain, nuts.Density(sampling.log_posterior, (layout.rows(layout.shape),))), chain)


def test_an_accelerators_stacked_scan_is_an_ordinary_scan(accelerator):
    def step(carry, x):
        count, (a, b), v = carry
        return (count + 1, (a * x + b, a - b), v * b), {"sum": a + b, "count": count, "first": v[0], "all": v}

    start, items = (0, (np.array(1.0), np.array(0.5)), np.ones(3)), np.linspace(0, 1, 11)
    for options in {}, {"reverse": True}:
        ours, plain = (jax.tree.leaves(scan(step, start, items, **options)) for scan in (backend.scan, jax.lax.scan))
        for found, expected in zip(ours, plain, strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-12)


def cube(x):
    return x**3


def test_a_chunk_that_memory_cannot_hold_is_halved_and_stays_so(monkeypatch):
    compile_chunk, sizes = chunks.compile_chunk, []

    def small_device(function, static, arguments, size, *rest):
        def exhausted(*_):
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")

        sizes.append(size)
        return exhausted if size > room else compile_chunk(function, static, arguments, size, *rest)

    monkeypatch.setattr(chunks, "compile_chunk", small_device)
    monkeypatch.setattr(memory, "_most_that_fits", {})
    values, room, heard = np.arange(50.0), 20, []
    for _ in range(2):
        assert (chunks.map_chunks(cube, (), (values,), chunk_size=64, advance=heard.append) == values**3).all()
    assert sizes == [64, 32, 16, 16] and heard == [16, 16, 16, 2] * 2
    room = 0
    with pytest.raises(jax.errors.JaxRuntimeError, match="RESOURCE_EXHAUSTED"):
        chunks.map_chunks(cube, (), (values,), chunk_size=64)


def test_a_chunk_is_sized_to_the_devices_memory_before_it_runs(monkeypatch):
    device = SimpleNamespace(memory_stats=lambda: {"bytes_limit": 50_000, "bytes_in_use": 45_000})
    monkeypatch.setattr(memory, "memory_load", lambda program, _, load=memory.memory_load: load(program, device))
    monkeypatch.setattr(memory, "_most_that_fits", {})
    values, heard = np.ones((64, 25)), []
    assert (chunks.map_chunks(cube, (), (values,), chunk_size=64, advance=heard.append) == 1).all()
    assert heard == [8] * 8  # 200 bytes a series, in 40% of the free memory
