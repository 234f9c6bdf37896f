"""What `jaxur demo` shows."""

import time

import numpy as np
import pandas as pd

import jaxur
from jaxur.plotting.figures import sheet_of
from jaxur.presentation import journal
from jaxur.presentation.analysis import Analysis

_WEEKS, _REPORTING, _KAPPA = 416, 0.1, 0.2
_REPRODUCTION_NUMBERS = 0.5, 0.6, 0.7, 0.8


def under_reporting(regions: int, seed: int) -> Analysis:
    journal.say(f"Simulating {regions:,} regions for {_WEEKS} weeks, with {_REPORTING:.0%} of cases reported")
    truth = np.resize(_REPRODUCTION_NUMBERS, (regions, 1))
    params = {
        "nu": 50 * (1 - truth) * (1 - _KAPPA),
        "phi": truth * (1 - _KAPPA),
        "kappa": _KAPPA,
        "psi": 0.1,
        "lambda1": 50,
    }
    model = jaxur.EndemicEpidemic(reporting=_REPORTING)
    panel = jaxur.simulate(model, params, length=_WEEKS, replicates=regions, seed=seed).panel

    began = time.perf_counter()
    table = pd.DataFrame({"series": panel.names, "true R": truth[:, 0]})
    fits = {"naive R": jaxur.fit(jaxur.EndemicEpidemic(reporting=1), panel), "corrected R": jaxur.fit(model, panel)}
    for name, fit in fits.items():
        table[name] = fit.estimates["phi"] / (1 - fit.estimates["kappa"])
    seconds = time.perf_counter() - began

    groups = table.groupby("true R")
    naive, corrected = ((table[name] / table["true R"] - 1).median() for name in fits)
    fitted = sum(int(fit.succeeded.sum()) for fit in fits.values())
    return Analysis(
        title="What under-reporting does to the reproduction number",
        shown=groups[list(fits)].median().assign(regions=groups.size()).reset_index(),
        findings=[
            f"At the median over the regions, ignoring under-reporting puts R off by {naive:+.0%}; "
            f"correcting for it, by {corrected:+.0%}.",
            f"{fitted:,} of {2 * regions:,} fits succeeded, in {seconds:.1f} s with any compilation.",
        ],
        assumptions=[
            f"The data are simulated, and the corrected fit is told that {_REPORTING:.0%} of cases are reported."
        ],
        tables={"reproduction_numbers": lambda: table},
        figures={
            "The corrected estimates of all the regions.": lambda: sheet_of(fits["corrected R"].plot)("estimates")
        },
    )
