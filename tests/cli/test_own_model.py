"""The manual's recipe for a new family, as it stands there."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxur
from jaxur import registry


@pytest.fixture(scope="module")
def recipe():
    page = (Path(__file__).parents[2] / "docs" / "own-model.md").read_text()
    module = types.ModuleType("autoregression")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, module.__name__, module)
        patch.setattr(registry, "MODULES", [*registry.MODULES, module.__name__])
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), vars(module))
        yield module


@pytest.mark.filterwarnings("ignore:The Identity link")
def test_it_fits_as_a_poisson_regression_does_and_is_saved(recipe, tmp_path):
    counts = recipe.panel.values[0]
    peer = sm.GLM(counts[1:], sm.add_constant(counts[:-1]), sm.families.Poisson(sm.families.links.Identity())).fit()
    recipe.fit.save(tmp_path / "fit.jaxur")
    loaded = jaxur.load(tmp_path / "fit.jaxur")
    np.testing.assert_allclose(loaded.estimates.iloc[0], peer.params, rtol=1e-3)
    np.testing.assert_allclose(loaded.log_likelihood.iloc[0], peer.llf, atol=1e-4)


def test_it_is_fitted_and_sampled_on_the_command_line(recipe, cli):
    pd.DataFrame(recipe.panel.values.T, columns=list("abc")).rename_axis("week").to_csv("counts.csv")
    assert cli("fit", "autoregression", "counts.csv", "--save", "fit.jaxur", "--report", "fit.html").code == 0
    np.testing.assert_allclose(jaxur.load("fit.jaxur").estimates, recipe.fit.estimates)

    assert cli("sample", "autoregression", "counts.csv", "--series", "a", "--save", "posterior.jaxur").code == 0
    phi = jaxur.load("posterior.jaxur").draws["phi"]
    assert abs(phi.mean() - recipe.fit.estimates["phi"].iloc[0]) < phi.std() / 2
