"""One series' fit, as a pure function: the terms of its log-density, the updates of its scales, and what is kept."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxur.engine.laplace.frontal import Windows
from jaxur.engine.laplace.reweighting import Terms, linearised, reweighted_mode, variances
from jaxur.numerics.log_gamma import digamma, log_gamma
from jaxur.renewal.fitting import tuning
from jaxur.renewal.kernels import blocks
from jaxur.renewal.kernels.blocks import Constants, Rows, Timeline


class Setup(NamedTuple):
    """What only a fit needs. The arrays of walks are the fields of `WalkPrior`, for the model's own blocks."""

    known: Any  # how many steps come before the forecast
    guess: Any  # (step), of log infections
    start: Any  # (coefficient)
    centre: Any  # (coefficient), of its prior
    spread: Any  # (coefficient)
    held_psi: Any  # (stream), or NaN
    noise: Any  # the Poisson variance of infections, over their mean
    walk_sd: Any
    worth: Any
    freedom: Any
    widening: Any
    surprise: Any
    given: Any = None  # log ψ and each walk's log standard deviation, where an optimiser moves them


class Scales(NamedTuple):
    psi: Array  # (stream)
    typical: Array  # (walk), a variance
    local: Array  # (block, walk), each innovation's own
    renewal: Array  # (block, 1)
    # How much the data tell of log ψ and of each walk's log standard deviation.
    information: Array
    # Where they are given, the gradient of Laplace's approximation in them.
    gradient: Any = None


class Found(NamedTuple):
    """`centre` and `variance` are (period, path) from the first block on. `last` is the window at the forecast."""

    centre: Any
    variance: Any
    last: Any
    covariance: Any
    psi: Any
    walk_sd: Any
    ahead_sd: Any
    information: Any
    log_density: Any
    converged: Any
    steps: Any
    gradient: Any


class Epidemic:
    """The engine's `Regression` for one series."""

    def __init__(self, timeline: Timeline, constants: Constants, setup: Setup) -> None:
        self.constants, self.setup, self.steps = constants, setup, len(constants.fractions)
        self.windows = Windows(*blocks.layout_of(constants))
        self.blocks = blocks.in_blocks(timeline, setup.known, self.steps)
        self.predictors = functools.partial(blocks.predictors, constants)
        now = self.blocks
        self.used = jnp.arange(len(now.counts)) < setup.known // self.steps
        self.moving = (now.moving[:, -1] > 0) & self.used[:, None]
        counts, self.doubt, self.positive, self.tested = (
            blocks.by_block(x) for x in (now.counts, now.doubt, now.positive, now.tested)
        )
        self.seen, self.counts = ~jnp.isnan(counts), jnp.nan_to_num(counts)

    @property
    def prior(self) -> tuple[Array, Array]:
        """Before the first block infections grew steadily, and the walks stood still: at 0, but for that of R.

        Nobody was immune.
        """
        windows, setup = self.windows, self.setup
        unit, knots = np.eye(windows.size), windows.oldest[0] + np.arange(windows.depths[0])
        walks = windows.oldest[1 : 1 + len(setup.walk_sd)]
        rows = [
            np.diff(unit[knots], 2, axis=0) / tuning.PAST_BEND,
            (unit[walks] - unit[walks + 1]) / tuning.HELD,
            unit[walks[1:]] / tuning.HELD,
            unit[windows.oldest[1 + len(walks) :]],
        ]
        rest, ever = np.vstack(rows), -20.0 * unit[windows.oldest[1 + len(walks) :]].sum(axis=0)
        padding = 0, windows.size - windows.border
        return jnp.pad(setup.centre, padding) + ever, jnp.diag(jnp.pad(setup.spread**-2, padding)) + rest.T @ rest

    def first_chains(self) -> list[Array]:
        setup, depth, count = self.setup, self.windows.depths[0], len(self.used)
        ends = setup.known % self.steps - 1 + self.steps * jnp.arange(2 - depth, count + 1)
        knots = setup.guess[jnp.clip(ends, 0, setup.known - 1)]
        chains = [knots, *[jnp.zeros(count + blocks.WALK_DEPTH - 1)] * len(setup.walk_sd)]
        for population in self.constants.population:
            share = jnp.minimum(self.steps * jnp.cumsum(jnp.exp(knots[depth - 1 :])) / population, 0.95)
            chains.append(jnp.concatenate([jnp.full(1, -20.0), jax.scipy.special.logit(share)]))
        return chains

    def start(self) -> tuple[Array, Scales]:
        setup = self.setup
        state, typical = self.windows.of(setup.start, self.first_chains()), setup.walk_sd**2
        psi = jnp.where(jnp.isnan(setup.held_psi), tuning.PSI_START, jnp.maximum(setup.held_psi, 1e-8))
        local = jnp.where(self.moving, tuning.LOOSE_START**2 * typical, tuning.HELD**2)
        information = jnp.concatenate([jnp.ones_like(psi), 2 * setup.worth])
        return state, self._as_given(Scales(psi, typical, local, self.renewal_variance(state), information))

    def _as_given(self, wanted: Scales) -> Scales:
        """An update is a scoring step, so how far it would move the given scales is their gradient."""
        if (given := self.setup.given) is None:
            return wanted
        logs = jnp.log(jnp.concatenate([wanted.psi, jnp.sqrt(wanted.typical)]))
        held = jnp.concatenate([~jnp.isnan(self.setup.held_psi), self.setup.worth >= tuning.HELD_WORTH])
        used = jnp.where(held, logs, given)
        psi, sd = jnp.split(jnp.exp(used), [len(wanted.psi)])
        return wanted._replace(psi=psi, typical=sd**2, gradient=wanted.information * (logs - used))

    def renewal_variance(self, state: Array) -> Array:
        latest = state[:, self.windows.newest[0] - 1 : self.windows.newest[0] + 1].mean(axis=1, keepdims=True)
        return jnp.log1p(self.setup.noise * jnp.exp(-jnp.maximum(latest, -30)) / self.steps) + tuning.RENEWAL_SLACK**2

    def terms(self, predictors: Array, scales: Scales) -> Terms:
        """The counts' densities lack what does not depend on their means, which `normaliser` has."""
        rows, y, psi = Rows.of(predictors, self.constants), self.counts, self.dispersion(scales.psi)
        mean, chance = jnp.exp(rows.means), jax.nn.sigmoid(rows.surveys)
        counts = y * rows.means - (y + 1 / psi) * jnp.log1p(psi * mean), (y - mean) / (1 + psi * mean)
        surveys = (
            self.positive * rows.surveys - self.tested * jax.nn.softplus(rows.surveys),
            self.positive - self.tested * chance,
            self.tested * chance * (1 - chance),
        )
        steady = [jnp.full_like(rows.log_r, tuning.R_SD**2), jnp.full_like(rows.ever, tuning.SUM_SLACK**2)]
        weight, gap = 1 / jnp.hstack([scales.local, scales.renewal, *steady]), jnp.hstack(rows[2:])
        normal = (jnp.log(weight) - weight * gap**2) / 2, -weight * gap, weight
        reported = (jnp.where(self.seen, part, 0.0) for part in (*counts, mean / (1 + psi * mean)))
        return Terms(*(jnp.hstack(parts) for parts in zip(reported, surveys, normal, strict=True)))

    def dispersion(self, psi: Array) -> Array:
        return jnp.repeat(psi, self.steps) + self.doubt

    def normaliser(self, psi: Array) -> Array:
        """Of the counts and the surveys. That of the weak prior on R is taken out again, as it is no latent entry's."""
        y, size, k, n = self.counts, 1 / self.dispersion(psi), self.positive, self.tested
        counts = log_gamma(y + size) - log_gamma(size) - log_gamma(y + 1) - y * jnp.log(size)
        surveys = jnp.where(n > 0, log_gamma(n + 1) - log_gamma(k + 1) - log_gamma(n - k + 1), 0.0)
        return jnp.where(self.seen, counts, 0.0).sum() + surveys.sum() + self.used.sum() * np.log(tuning.R_SD)

    def rescaled(self, scales: Scales, state: Array, predictors: Array, variances: Array) -> Scales:
        rows, spread, setup = Rows.of(predictors, self.constants), Rows.of(variances, self.constants), self.setup
        psi, on_psi = self._next_psi(scales.psi, jnp.exp(rows.means), spread.means)
        # Of each innovation, the share that the data determine.
        determined = jnp.where(self.moving, jnp.clip(1 - spread.innovations / scales.local, 0, 1), 0.0)
        squares, worth = jnp.where(self.moving, rows.innovations**2, 0.0), setup.worth + determined.sum(axis=0)
        typical = (setup.worth * setup.walk_sd**2 + scales.typical * (squares / scales.local).sum(axis=0)) / worth
        information = jnp.concatenate([on_psi, 2 * worth])
        better = self._as_given(Scales(psi, typical, scales.local, self.renewal_variance(state), information))
        local = (setup.freedom * better.typical + squares) / (setup.freedom + determined)
        return better._replace(local=jnp.where(self.moving, local, tuning.HELD**2))

    def _next_psi(self, before: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """A scoring step on Laplace's approximation."""
        y, psi = self.counts, self.dispersion(before)
        slope = (jnp.log1p(psi * mean) - digamma(y + 1 / psi) + digamma(1 / psi)) / psi**2
        weight = (mean / (1 + psi * mean)) ** 2 / 2
        slope, weight = (
            jnp.where(self.seen, x, 0.0).reshape(len(y), -1, self.steps).sum(axis=(0, 2))
            for x in (slope + (y - mean) / (psi * (1 + psi * mean)) + variance * weight, weight)
        )
        psi = jnp.clip(before + slope / (weight + 1), before / 5, 5 * before).clip(tuning.LEAST_PSI, tuning.MOST_PSI)
        return jnp.where(jnp.isnan(self.setup.held_psi), psi, before), weight * psi**2

    def log_prior(self, scales: Scales) -> Array:
        """Of the walks' variances, less its value at their most likely ones."""

        def scaled_inverse_chi_square(ratio: Array, freedom: Array) -> Array:
            return (freedom * (jnp.log(ratio) - ratio + 1)).sum() / 2

        local = scaled_inverse_chi_square(jnp.where(self.moving, scales.typical / scales.local, 1), self.setup.freedom)
        return local + scaled_inverse_chi_square(self.setup.walk_sd**2 / scales.typical, self.setup.worth)

    def widened(self, scales: Scales) -> Scales:
        return scales._replace(local=jnp.where(self.moving, scales.local + self.added(scales), scales.local))

    def added(self, scales: Scales) -> Array:
        mean = (scales.local * self.moving).sum(axis=0) / jnp.maximum(self.moving.sum(axis=0), 1)
        doubt = (self.setup.worth + tuning.USUALLY_DETERMINED) / (scales.information[len(scales.psi) :] / 2)
        return self.setup.widening * doubt**2 * mean + self.setup.surprise**2


def fit_series(timeline: Timeline, constants: Constants, setup: Setup, max_steps: Array) -> Found:
    epidemic = Epidemic(timeline, constants, setup)
    mode = reweighted_mode(epidemic, *epidemic.start(), tuning.PATIENCE, max_steps)
    centre, jacobian = linearised(lambda *x: blocks.paths(constants, *x).T.ravel(), mode.state, epidemic.blocks)
    periods, last, scales = len(centre) * epidemic.steps // len(constants.period), epidemic.used.sum() - 1, mode.scales
    return Found(
        centre.reshape(periods, -1),
        variances(jacobian, mode.covariance).reshape(periods, -1),
        mode.state[last],
        mode.covariance[last],
        scales.psi,
        jnp.sqrt(scales.typical),
        jnp.sqrt(scales.typical + epidemic.added(scales)),
        scales.information,
        mode.log_density + epidemic.normaliser(scales.psi) + epidemic.log_prior(scales),
        mode.converged,
        mode.steps,
        scales.gradient,
    )
