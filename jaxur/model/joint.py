"""The protocol of a model whose series depend on each other."""

import abc
from collections.abc import Mapping
from typing import Any, ClassVar

from jaxtyping import PRNGKeyArray

from jaxur.errors import InputError
from jaxur.model.arrays import Params, Paths, Series
from jaxur.model.base import Model


class JointModel(Model):
    """All series share one likelihood, so no workflow may treat them one by one. Each hands over the whole panel."""

    joint: ClassVar[bool] = True

    @abc.abstractmethod
    def series_names(self, count: int | None) -> list[Any]:
        """The series to simulate, of which the user may have asked for a `count`."""

    @abc.abstractmethod
    def fit_jointly(self, problem: Any, start: Mapping[str, Any], method: Any) -> Any:
        """The `Fit` of a `Problem`."""

    @abc.abstractmethod
    def sample_jointly(self, problem: Any, plan: Any, cut: Mapping[str, Any], advance: Any) -> Any:
        """The `Posterior` of a `Problem`. `cut` holds the values of the parameters that keep their prior."""

    @abc.abstractmethod
    def draw_jointly(self, params: Mapping[str, Any], blank: Any, seed: int, replicate: int = 0) -> Paths:
        """One path for each series of the panel `blank`."""

    @abc.abstractmethod
    def true_values(self, params: Mapping[str, float], blank: Any) -> dict[str, float]:
        """The parameters and the constant derived quantities, against which a study scores its fits."""

    @abc.abstractmethod
    def joint_distribution(self, constants: Params, paths: Params, panel: Any, validate_args: bool | None) -> Any:
        """The NumPyro distribution of all the panel's series."""

    def task_size(self) -> int:
        return 1

    def predict(self, params: Params, series: Series) -> Any:
        raise self._inseparable()

    def simulate(self, key: PRNGKeyArray, params: Params, series: Series) -> Paths:
        raise self._inseparable()

    def priors(self, series: Series) -> dict[str, Any]:
        raise self._inseparable()

    def _inseparable(self) -> InputError:
        return InputError(
            f"The series of a {type(self).__name__} depend on each other, and this takes them one by one."
        )
