"""What `fit` returns: `Fit`, or the subclass in the module named after the model's family."""

import importlib
import importlib.util

from jaxur.model import Model
from jaxur.workflows.results.base import Fit

__all__ = ["Fit", "result_type"]


def result_type(model: Model) -> type[Fit]:
    module = f"{__name__}.{model.name}"
    return importlib.import_module(module).RESULT if importlib.util.find_spec(module) else Fit
