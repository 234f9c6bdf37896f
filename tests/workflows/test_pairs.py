"""Each model in each workflow does what the table in docs/choosing.md says."""

import functools
import runpy
from pathlib import Path

import numpy as np
import pytest

import jaxur
from jaxur.cli.analyses.fit import fit_analysis
from jaxur.cli.output import OutputOptions, deliver
from jaxur.registry import families

pytestmark = pytest.mark.filterwarnings("ignore::jaxur.JaxurWarning")
ROOT = Path(__file__).parents[2]
SECTION = (ROOT / "docs" / "choosing.md").read_text().partition("## Which workflows")[2]
HEADER, _, *ROWS = ([x.strip(" `") for x in row.split("|")[1:-1]] for row in SECTION.split("\n\n")[2].splitlines())
PAIRS = [(name.split()[-1].lower(), row[0], row[i]) for i, name in enumerate(HEADER) if i for row in ROWS]
REASONS = {
    "renewal": "path of R",
    "pooled": "regression of its own for each horizon|each horizon by a",
    "bdi": "moments",
}


@functools.cache
def fitted(name):
    for family in "endemic", "renewal", "coupled", "pooled", "inar", "arma", "bdi", "delay":
        pytest.importorskip(f"jaxur.{family}")
    example = runpy.run_path(ROOT / "benchmarks" / "catalogue.py")["EXAMPLES"][name]
    return example, jaxur.fit(example.model, example.data(2))


def nowcast_of(panel):
    counts = np.round(panel.values).clip(0).astype(int)
    early = np.random.default_rng(0).binomial(counts, 0.7)
    triangle = jaxur.Triangle(np.stack([early, counts - early], axis=-1), names=panel.names)
    return jaxur.nowcast(triangle.as_of(counts.shape[1]), jaxur.ChainLadder())


def run(workflow, example, fit, folder):
    """Numbers, of which there must be some, and all finite."""
    model, params, length, varied = example
    data, params = fit.panel, params or {}
    match workflow:
        case "fit":
            return fit.log_likelihood
        case "on a nowcast":
            return jaxur.fit(model, nowcast_of(data)).estimates.sum(axis=1, min_count=1)
        case "sample":
            return jaxur.sample(model, data, draws=10, warmup=20, chains=2, max_tree_depth=4).summary()["mean"]
        case "simulate":
            return jaxur.simulate(model, params, length=length).reported
        case "forecast":
            return fit.forecast_draws(2).reported
        case "backtest":
            return jaxur.backtest(data, model, horizon=2, periods=2).summary()["wis"]
        case "study":
            return jaxur.study(jaxur.Scenario(model, params, length), replicates=2).summary()["mean"].dropna()
        case "bootstrap":
            return jaxur.bootstrap(fit, 2).summary()["estimate"]
        case "sensitivity":
            return jaxur.sensitivity(model, data, varied or {fit.estimates.columns[0]: [0]}).fit.log_likelihood
        case "distribution":
            return jaxur.distribution(model, params, like=data).log_prob(data.values)
        case "save":
            fit.save(folder / "fit.jaxur")
            loaded = jaxur.load(folder / "fit.jaxur")
            assert loaded.estimates.equals(fit.estimates)
            return loaded.log_likelihood
        case "report":
            analysis = fit_analysis(fit, families()[model.name], None, {}, 0.95, 0)
            deliver(analysis, OutputOptions(report=folder / "page.html"))
            assert "<svg" in (folder / "page.html").read_text(encoding="utf-8")
            return fit.log_likelihood


def test_the_table_has_every_family():
    assert {name for name, *_ in PAIRS} - {"walk"} == set(families()) - {"delay"} and len(ROWS) == 12


@pytest.mark.parametrize(("name", "workflow", "works"), PAIRS)
def test_a_pair_works_or_is_refused_with_its_reason(name, workflow, works, tmp_path):
    if works == "yes":
        values = np.asarray(run(workflow, *fitted(name), tmp_path), float)
        assert values.size and np.isfinite(values).all()
    else:
        with pytest.raises(jaxur.InputError, match=REASONS[name]):
            run(workflow, *fitted(name), tmp_path)
