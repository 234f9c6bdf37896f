"""Simulated series."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxur.cli.analyses.common import model_name
from jaxur.inference.given import inputs_of
from jaxur.model import JointModel, Model
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.analysis import Analysis
from jaxur.results.tables import tidy
from jaxur.workflows.simulate import Simulation


def simulation_analysis(simulation: Simulation, model: Model, params: Mapping[str, float]) -> Analysis:
    """The true values have a file of their own, so that either file reads back without flags."""
    replicates = len(simulation.true)
    names = pd.Index([f"sim{number:0{len(str(replicates))}}" for number in range(1, replicates + 1)])
    if isinstance(model, JointModel):
        names = simulation.panel.names

    def table(values: np.ndarray) -> pd.DataFrame:
        return tidy({"series": names, "time": simulation.panel.times}, **{"count" if model.counts else "value": values})

    reported, true = simulation.reported.mean(axis=1), simulation.true.mean(axis=1)
    finite = np.isfinite(true)
    means = (
        f" A period has {reported[finite].mean():.4g} reported of {true[finite].mean():.4g}, on average."
        if finite.any()
        else ""
    )
    return Analysis(
        title=f"{model_name(model)} simulation",
        shown=pd.DataFrame({"series": names, "mean reported": reported, "mean true": true}),
        findings=[f"Simulated {simulation.panel.describe()}.{means}"],
        assumptions=[f"The parameters are {listed(model, params)}."],
        tables={"reported": lambda: table(simulation.reported), "true": lambda: table(simulation.true)},
        figures={"The true series, and what is reported of them.": sheet_of(simulation.plot)},
        failed=int((~finite).sum()),
        total=replicates,
    )


def listed(model: Model, params: Mapping[str, float]) -> str:
    inputs = {parameter.name: value for parameter, value, _ in inputs_of(model) if isinstance(value, float)}
    return ", ".join(f"{name} = {value:g}" for name, value in (inputs | dict(params)).items())
