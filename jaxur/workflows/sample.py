"""Bayesian inference by NUTS, for one series or a panel."""

import functools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal, cast

import jax
import numpy as np
import pandas as pd

from jaxur.engine.running.chunks import in_background, map_chunks, put, take
from jaxur.engine.running.devices import cores
from jaxur.engine.running.progress import Advance, progress_bar
from jaxur.engine.running.resident import resident
from jaxur.engine.running.tasks import Task
from jaxur.engine.sampling.nuts import Density, Sampler, Whitened, compile_nuts, run_nuts
from jaxur.engine.search.minimise import rough_mode
from jaxur.engine.search.settings import Settings
from jaxur.errors import InputError, JaxurWarning, argument, option, wants_float32, whole_number
from jaxur.inference.execution import Execution, Folder
from jaxur.inference.given import find_parameter, inputs_of, require_model
from jaxur.inference.patterns import refuse_above_one
from jaxur.inference.posterior_density import (
    PosteriorDensity,
    Sampling,
    check_priors,
    float32_error,
    log_posterior,
    support_of,
)
from jaxur.inference.problem import Problem
from jaxur.inference.refusals import refuse
from jaxur.inference.restarts import starting_positions
from jaxur.inference.search import search
from jaxur.model import HasLatents, HasPriors, JointModel, Model, ask
from jaxur.results.imputed import IMPUTATIONS, completions, counts_and_draws
from jaxur.results.imputed_posterior import ImputedPosterior
from jaxur.results.joint import SamplesJointly
from jaxur.results.posterior import Posterior, Samples
from jaxur.status import Status

_JOINT_NOWCAST = (
    "A nowcast's counts are uncertain, and each of its draws has a joint posterior of its own. Use jaxur.fit, which "
    "pools them, or sample the complete periods."
)
CUT_VALUES = 40
_CUT_WARMUP = 150
# A distortion of the log-posterior by this much changes no probability by more than 2%.
_HARMLESS_ROUNDING = 0.02


def sample(
    model: Model,
    data: Any,
    *,
    priors: Mapping[str, Any] | None = None,
    cut: str | Sequence[str] = (),
    fixed: Mapping[str, Any] | None = None,
    covariates: Mapping[str, Any] | pd.DataFrame | None = None,
    draws: int = 1000,
    warmup: int = 400,
    chains: int = 4,
    seed: int = 0,
    target_accept: float = 0.9,
    max_tree_depth: int = 10,
    precision: Literal["float64", "float32"] = "float64",
    client: Any = None,
    checkpoint: Folder = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample each series' posterior.

    Args:
        model: What to fit, as in `fit`.
        data: As in `fit`. A nowcast is cut: each chain gets one of its draws as the counts.
        priors: NumPyro distributions that replace the model's defaults, by parameter. A prior on an input, such as
            "reporting", makes it a parameter.
        cut: Parameters that keep their prior, and are not updated by the data. The draws are then shared among 40
            chains, each of which holds them at another of their prior's values.
        fixed: Parameters to hold at one value, or at one a series.
        covariates: Values for the model's formulas, by name.
        draws: How many draws each chain keeps.
        warmup: How many draws each chain tunes itself with first.
        chains: How many chains each series has.
        seed: The seed of the random draws.
        target_accept: The rate of acceptance to tune for. Raise it if there are divergences.
        max_tree_depth: How often a trajectory may double.
        precision: With "float32", the likelihood runs in float32 for each series where that is accurate enough.
        client: A Dask client, whose workers share the work.
        checkpoint: A folder that keeps the finished parts, from which the same call resumes.
        progress: Whether to show a progress bar. By default a terminal or a notebook gets one.

    Returns:
        A `Posterior`, with draws and diagnostics. Doubts about the chains are also given as warnings.

    Example:
        >>> model = jaxur.EndemicEpidemic(reporting=0.25)
        >>> truth = dict(nu=15, phi=0.4, kappa=0.3, psi=0.1, lambda1=50)
        >>> panel = jaxur.simulate(model, truth, length=416, replicates=3).panel
        >>> from numpyro.distributions import Beta
        >>> posterior = jaxur.sample(model, panel[0], priors={"reporting": Beta(25, 75)}, cut="reporting")
        >>> round(float(posterior.draws["reporting"].mean()), 2)
        0.25
    """
    require_model(model)
    priors, fixed, cut = dict(priors or {}), dict(fixed or {}), [cut] if isinstance(cut, str) else list(cut)
    check_priors(model, priors, fixed)
    if bare := [name for name in cut if name not in priors]:
        raise InputError(
            f"cut names {', '.join(bare)}, which needs a prior to be drawn from: add it to ", option("priors"), "."
        )
    if not 0 < target_accept < 1:
        raise InputError(argument("target_accept"), f" is {target_accept!r}; it must lie between 0 and 1.")
    counts = whole_number("warmup", warmup), whole_number("draws", draws, 4), whole_number("chains", chains)
    sampler = Sampler(*counts, target_accept, whole_number("max_tree_depth", max_tree_depth))

    # An input with a prior needs a stand-in value, from which the starts and the default priors take their scale.
    inputs = tuple(given.parameter.name for given in inputs_of(model) if given.parameter.name in priors)
    stand_ins = {name: np.median(_prior_values(model, name, priors[name], seed)) for name in inputs}
    data, completed = counts_and_draws(data)
    if completed is not None and isinstance(model, JointModel):
        raise InputError(_JOINT_NOWCAST)
    bound = Problem.bind(model, data, fixed, covariates, levels=stand_ins)
    model = cast(Model, bound.model.sampled_on(bound.panel)) if isinstance(bound.model, HasLatents) else bound.model
    ask(model, SamplesJointly if isinstance(model, JointModel) else HasPriors)
    problem = Problem(model, bound.panel, bound.fixed, inputs)
    if not set(problem.names) - set(cut):
        raise InputError("Every parameter is fixed or cut, so there is nothing to sample.")

    # The warm-up's windows are too short to learn the correlations of many latent parameters.
    sampler = sampler._replace(dense_mass=not any(parameter.latent for parameter in problem.free))
    plan = Sampling(priors, sampler, whole_number("seed", seed, least=0), wants_float32(precision))
    held = {name: _prior_values(model, name, priors[name], seed) for name in cut}
    settings = {"priors": sorted(priors.items()), "cut": sorted(cut), "seed": seed, "precision": precision}
    settings |= {} if completed is None else {"nowcast": completed}
    execution = Execution(client, checkpoint, workflow="sample", **problem.identity(), **settings, **sampler._asdict())
    with progress_bar(f"Sampling {len(problem.panel):,} series", len(problem.panel), progress) as advance:
        if isinstance(model, SamplesJointly):
            work = functools.partial(
                model.sample_jointly, problem, plan._replace(sampler=_for_cut(sampler)) if cut else plan, held
            )
            posterior = execution.as_one_task(work, len(problem.panel), advance)
        else:
            samples = _sample_parts(problem, plan, held, completed, execution, advance)
            if completed is None:
                posterior = Posterior(problem, samples, tuple(cut))
            else:
                posterior = ImputedPosterior(problem, samples, (*cut, "nowcast"), problem.streams, completed)
    for message in posterior.warnings():
        warnings.warn(message, JaxurWarning, stacklevel=2)
    return posterior


def _sample_parts(
    problem: Problem,
    plan: Sampling,
    cut: dict[str, np.ndarray],
    completed: np.ndarray | None,
    execution: Execution,
    advance: Advance,
) -> Samples:
    series, chains = len(problem.panel), plan.sampler.chains
    size = execution.part_size(series, 1, problem.block_size(8 * chains))

    def task(first: int, part: Problem) -> Task:
        own = None if completed is None else completed[first * IMPUTATIONS : (first + size) * IMPUTATIONS]
        run = functools.partial(_sample_cut, cut, own) if cut or own is not None else _sample
        return Task(functools.partial(run, part, plan), len(part.panel))

    tasks = map(task, range(0, series, size), problem.parts(size))
    threads = min(-(-cores() // (size * chains)), -(-series // size))
    for index, part in enumerate(execution.run(tasks, advance, threads)):
        if not index:
            samples = Samples.empty(series, *part.values.shape[1:])
        put(samples, slice(index * size, (index + 1) * size), part)
    medians = np.median(samples.values, axis=(1, 2))
    samples.values[refuse_above_one(problem, medians, samples.status, samples.message)] = np.nan
    return samples


def _sample(problem: Problem, plan: Sampling, advance: Advance) -> Samples:
    sampler = plan.sampler
    samples = Samples.empty(len(problem.panel), sampler.chains, sampler.draws, len(problem.free))
    everyone = np.arange(len(problem.panel))
    maxima = _choose_grids(problem, samples)
    for block in problem.blocks(everyone, 8 * sampler.chains):
        status, message = refuse(problem, problem.cases(block))
        refused = status != ""
        samples.status[block[refused]], samples.message[block[refused]] = status[refused], message[refused]
        usable = block[samples.status[block] == ""]
        advance(len(block) - len(usable))
        for grid in np.unique(samples.grid[usable]):
            rows = usable[samples.grid[usable] == grid]
            _sample_group(problem, rows, maxima[rows], plan, advance, samples)
    return samples


def _choose_grids(problem: Problem, samples: Samples) -> np.ndarray:
    """A posterior reaches further than the maximum does, so it gets the next larger grid. Returns the maxima."""
    sizes = problem.grids.grid_sizes()
    maxima = np.full((len(problem.panel), len(problem.free)), np.nan)
    if sizes != (0,):
        plain = Problem(problem.model, problem.panel, problem.fixed)
        plain.batch_size = problem.batch_size
        outcome = search(plain, lambda _: None)
        samples.grid[:] = np.take(sizes, np.searchsorted(sizes, outcome.grid) + problem.model.counts, mode="clip")
        too_large = outcome.solution.status == Status.TOO_LARGE
        samples.status[too_large], samples.message[too_large] = Status.TOO_LARGE, problem.grids.too_large()
        if not problem.sampled:
            maxima = outcome.solution.position
    return maxima


def _sample_group(
    problem: Problem, rows: np.ndarray, maxima: np.ndarray, plan: Sampling, advance: Advance, samples: Samples
) -> None:
    priors, sampler = plan.priors, plan.sampler
    density, cases = PosteriorDensity.of(problem, samples.grid[rows[0]], priors), problem.cases(rows)
    chunk_size = density.target.hints.chunk_size(problem.batch_size * sampler.chains)
    starts = problem.natural(starting_positions(problem, density.target, cases, {}, maxima, chunk_size), cases.basis)
    for name in problem.sampled:
        starts[..., problem.names.index(name)] = cases.series.known[name].mean(axis=1, keepdims=True)
    evidence = density.evidence(cases, priors, starts[:, 0])
    uploaded = resident(evidence)
    wide, narrow = Density(log_posterior, (density,)), Density(log_posterior, (density.in_float32(),))
    in_background(compile_nuts, narrow if plan.float32 else wide, starts[:1, 0], take(evidence, [0]), sampler)
    settings = Settings(max(chunk_size // len(problem.free), 1), max_steps=100)
    mode = rough_mode(density, density.unconstrained(starts, evidence.typical[:, None]), uploaded, settings)

    found = np.isfinite(mode.value)
    samples.status[rows[~found]], samples.message[rows[~found]] = Status.NOT_FINITE, Status.NOT_FINITE.advice
    advance(int((~found).sum()))
    if not found.any():
        return
    rows, whitened = (
        rows[found],
        Whitened(mode.position[found], _inverse_root(mode.curvature[found]), take(uploaded, found)),
    )
    exact_enough = np.zeros(len(rows), bool)
    if plan.float32:
        exact_enough = map_chunks(float32_error, (density,), tuple(whitened), chunk_size=1) < _HARMLESS_ROUNDING
    for log_density, members in (narrow, np.flatnonzero(exact_enough)), (wide, np.flatnonzero(~exact_enough)):
        if members.size:
            own, streams = take(whitened, members), problem.streams[rows[members]]
            chains = run_nuts(
                log_density, own, sampler, seed=plan.seed, streams=streams, chunk_size=chunk_size, advance=advance
            )
            values = density.natural(chains.positions, take(take(evidence.typical, found), members)[:, None, None])
            put(samples[:4], rows[members], (values, *chains[1:]))


def _inverse_root(hessian: np.ndarray) -> np.ndarray:
    scale = 1 / np.sqrt(np.maximum(np.abs(np.einsum("nii->ni", hessian)), 1e-8))
    values, vectors = np.linalg.eigh(hessian * scale[:, :, None] * scale[:, None, :])
    return scale[:, :, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-8))[:, None, :]


def _for_cut(sampler: Sampler) -> Sampler:
    """Each chain starts whitened at its own mode, and is too short to learn a better mass matrix."""
    draws = max(-(-sampler.draws * sampler.chains // CUT_VALUES), 20)
    warmup = min(sampler.warmup, _CUT_WARMUP)
    return sampler._replace(warmup=warmup, draws=draws, chains=1, adapt_mass=False, dense_mass=False)


def _sample_cut(
    cut: dict[str, np.ndarray], completed: np.ndarray | None, problem: Problem, plan: Sampling, advance: Advance
) -> Samples:
    series = len(problem.panel)
    held = {name: np.tile(values, series) for name, values in cut.items()}
    rows = np.repeat(np.arange(series), CUT_VALUES)
    if completed is None:
        copies = problem.take(rows).holding(held)
    else:
        copies = (
            completions(problem, completed).take(rows * IMPUTATIONS + np.arange(len(rows)) % IMPUTATIONS).holding(held)
        )
    copies.streams = (problem.streams[:, None] * CUT_VALUES + np.arange(CUT_VALUES)).ravel() % 2**32
    copies.batch_size = problem.batch_size * CUT_VALUES
    others = {name: prior for name, prior in plan.priors.items() if name not in cut}
    parts = _sample(
        copies, plan._replace(priors=others, sampler=_for_cut(plan.sampler)), lambda done: advance(done / CUT_VALUES)
    )

    columns = dict(zip(copies.names, np.moveaxis(parts.values, -1, 0), strict=True))
    columns |= {name: np.broadcast_to(values[:, None, None], parts.energy.shape) for name, values in held.items()}
    values = np.stack([columns[name] for name in problem.names], axis=-1)
    per_draw = (x.reshape(series, CUT_VALUES, *x.shape[2:]) for x in (values, *parts[1:4]))
    samples = Samples(*per_draw, *(x.reshape(series, CUT_VALUES).max(axis=1) for x in parts[4:]))
    samples.values[samples.status != ""] = np.nan
    return samples


def _prior_values(model: Model, name: str, prior: Any, seed: int) -> np.ndarray:
    """The middles of `CUT_VALUES` equally likely strata of the prior, within the parameter's range, in random order."""
    lower, upper = support_of(find_parameter(model, name), prior)
    drawn = np.asarray(prior.sample(jax.random.key(0), (20_000,)), float)
    inside = drawn[(drawn > lower) & (drawn <= upper)]
    if len(inside) < 10 * CUT_VALUES:
        raise InputError(f"The prior of {name} has hardly any mass between {lower:g} and {upper:g}.")
    rng = np.random.default_rng([whole_number("seed", seed, least=0), *name.encode()])
    return rng.permutation(np.quantile(inside, (np.arange(CUT_VALUES) + 0.5) / CUT_VALUES))
