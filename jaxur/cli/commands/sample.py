"""jaxur sample FAMILY FILE"""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from jaxur.cli.hub import HubOptions
from jaxur.cli.output import OutputOptions, deliver
from jaxur.cli.reading import CountsFile, CountsOptions, load_counts
from jaxur.cli.scaling import Precision, ScalingOptions
from jaxur.cli.verbs import Fixed, Horizon, Level, add_verb
from jaxur.errors import InputError
from jaxur.family import Family
from jaxur.presentation.priors import parse_prior, prior_texts
from jaxur.presentation.values import assignments, flag

Priors = Annotated[
    list[str] | None,
    flag("Model", "A prior in place of the default, such as 'kappa=Beta(2, 8)'. Repeatable.", metavar="NAME=LAW"),
]
Cut = Annotated[
    list[str] | None, flag("Model", "Keep this parameter's prior from being updated. Repeatable.", metavar="NAME")
]


@dataclass(frozen=True)
class SamplerOptions:
    draws: Annotated[int, flag("Sampler", "Draws to keep in each chain.", metavar="N", min=4, max=10**6)] = 1000
    warmup: Annotated[int, flag("Sampler", "Draws for tuning, before those.", metavar="N", min=1, max=10**6)] = 400
    chains: Annotated[int, flag("Sampler", "Chains for each series.", metavar="N", min=1, max=1000)] = 4
    target_accept: Annotated[float, flag("Sampler", "Raise it if trajectories diverge.", metavar="P")] = 0.9
    max_tree_depth: Annotated[int, flag("Sampler", "A draw takes at most 2^N steps.", metavar="N", min=1, max=15)] = 10


def register(app: typer.Typer) -> None:
    add_verb(app, "sample", "Draw from the posterior of each series of a file, by NUTS.", _command, _examples)


def _examples(family: Family) -> list[str]:
    return [
        f"counts.csv {family.prior or family.example} --report report.html",
        f"counts.csv {family.example} --series Berlin --draws 2000 --seed 1 --out results",
    ]


def _command(family: Family) -> Callable[..., None]:
    def command(
        file: CountsFile,
        options: Any,
        sampler: SamplerOptions,
        reading: CountsOptions,
        output: OutputOptions,
        scaling: ScalingOptions,
        hub: HubOptions,
        prior: Priors = None,
        cut: Cut = None,
        fix: Fixed = None,
        forecast: Horizon = 0,
        level: Level = 0.95,
        precision: Precision = "float64",
    ) -> None:
        from jaxur.cli.analyses.forecast import split_future
        from jaxur.cli.analyses.posterior import posterior_analysis
        from jaxur.inference.given import inputs_of
        from jaxur.workflows.sample import sample

        texts, fixed = prior_texts(prior), assignments(fix, "--fix")
        priors = {name: parse_prior(name, text) for name, text in texts.items()}
        panel = load_counts(file, reading, continuous=family.continuous)
        forecast = max(forecast, hub.horizon(panel))
        panel, future = split_future(panel, forecast, options)
        model = options.model(panel)
        for parameter, value, _ in inputs_of(model):
            if value is not None and parameter.name in priors:
                raise InputError(f"{parameter.name} has both a value and a --prior. Give one of the two.")
        held = [name.strip() for names in cut or () for name in names.split(",")]
        settings = {"fixed": fixed, "seed": output.seed, "precision": precision, **asdict(sampler)}
        with scaling.arguments() as where:
            result = sample(model, panel, priors=priors, cut=held, **settings, **where)
        analysis = posterior_analysis(result, family, options, texts, fixed, level, output.seed, forecast, future)
        submission = hub.submission(result, forecast, seed=output.seed, covariates=future or None)
        deliver(analysis, output, [file], result, submission)

    return command
