"""A model has the capabilities that it inherits or defines, and the hooks of earlier releases still work."""

import pickle

import numpy as np
import pytest

import jaxur
from jaxur import model as protocol
from jaxur.model import Parameter, Refusal, Series, ask

RELEASED_HOOKS = """
admits check chunk_size counts derived derived_range doubts edge_mass fit_type for_sampling forecast forecasts
grid_sizes growth has_forecasts has_quadratic impossible information inputs joint latent_log_prior log_densities
log_likelihood moments name narrow_start needed_grid on_grid parameters plausible_grid predict prepare priors
probabilities quadratic quasi_likelihood rare_input recursion refusals scores_in_float32 screened_starts search_block
simulate special_case start starts_in_jax structure sure_starts task_size too_large
""".split()  # noqa: SIM905


class Bare(jaxur.Model):
    def parameters(self):
        return (Parameter("mean", 0),)

    def prepare(self, panel, horizon=0):
        return Series(panel.values, {}, {})


class Cautious:
    def refusals(self, batch):
        return [*super().refusals(batch), Refusal(np.nanmax(batch.values, axis=1) > 100, "too_large", "Over 100.")]


class Hooked(Cautious, Bare):
    sure_starts = 2

    def start(self, batch, fixed):
        return {"mean": np.ones((1, 1))}

    def predict(self, params, series):
        return -((series.values - params["mean"]) ** 2)

    def log_likelihood(self, params, series):
        return 2 * super().log_likelihood(params, series)


def test_the_core_is_small():
    public = {name for name in dir(jaxur.Model) if not name.startswith("_")}
    assert public == {"name", "counts", "quasi_likelihood", "fit_type", "parameters", "prepare", "structure"}


def test_defining_hooks_gives_their_capabilities_and_no_others():
    offered = [x for x in vars(protocol).values() if isinstance(x, type) and issubclass(x, protocol.Capability)]
    owned = {x for x in offered if isinstance(Hooked(), x)} - {protocol.Capability}
    assert owned == {protocol.HasLikelihood, protocol.SearchHints}
    assert Hooked().log_likelihood({"mean": 1.0}, Series(np.array([2.0, 4.0]), {}, {})) == -20
    assert ask(Hooked(), protocol.SearchHints).sure_starts == 2 and ask(Bare(), protocol.SearchHints).sure_starts == 1


def test_a_joint_model_is_fitted_by_the_hook_that_it_defines():
    class Together(Bare, protocol.JointModel):
        def fit_jointly(self, problem, start, method):
            raise LookupError(problem.panel.values.sum())

    with pytest.raises(LookupError, match="21"):
        jaxur.fit(Together(), [[1, 2, 3], [6, 5, 4]])
    with pytest.raises(jaxur.InputError, match="does not offer a posterior"):
        jaxur.sample(Together(), [[1, 2, 3], [6, 5, 4]])


def test_a_hook_of_a_mixin_extends_the_default():
    with pytest.warns(jaxur.JaxurWarning):
        fit = jaxur.fit(Hooked(), [[0, 0, 0, 0], [3, 200, 4, 5]])
    assert fit.status.tolist() == ["all_zero", "too_large"]


def test_every_released_hook_can_be_read_from_any_model_and_from_the_class():
    assert not [name for name in RELEASED_HOOKS if not (hasattr(jaxur.Model, name) and hasattr(Bare(), name))]
    model = pickle.loads(pickle.dumps(Bare()))
    assert model.on_grid(5) is model and model.grid_sizes() == (0,) and not (model.joint or model.has_quadratic)
    assert jaxur.Model.derived_range(model, "x") == (0, np.inf) and not hasattr(model, "no_such_hook")
    with pytest.raises(jaxur.InputError, match="Bare does not offer fitted values"):
        model.moments({}, None)


@pytest.mark.parametrize(
    ("work", "lacking"),
    [
        (lambda: jaxur.fit(Bare(), [1, 2, 3]), "predict and start"),
        (lambda: jaxur.sample(Hooked(), [1, 2, 3]), "priors"),
        (lambda: jaxur.simulate(Hooked(), {"mean": 1}, length=3), "simulate"),
        (lambda: jaxur.backtest([1, 2, 3, 4, 5], Hooked()), "forecast"),
    ],
)
def test_a_workflow_says_which_methods_it_needs(work, lacking):
    with pytest.raises(jaxur.InputError, match=f"does not offer .* define {lacking}\\.$"):
        work()
