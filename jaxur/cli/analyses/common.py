"""What the analyses of fits and posteriors share."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxur.data import Panel
from jaxur.model import Model
from jaxur.plotting.figures import sheet_of
from jaxur.presentation.sheets.sheet import Sheet
from jaxur.registry import families

if TYPE_CHECKING:
    from jaxur.results.fit import Fit
    from jaxur.results.posterior import Posterior

GLOSSARY = {
    "status": 'The numbers are valid if this is "converged" or "boundary". The latter means that a parameter ended at '
    "a limit of its range, such as 0. That is common, so it shows here only with a note, and always in the files.",
    "log_likelihood": "How well the model fits. It compares models of one series, and not series with each other.",
    "r_hat": "Near 1 if the chains agree.",
    "ess": "How many independent draws the chains are worth.",
}
_CAPTIONS = {
    "fit": "The reports, and what the model expected in each period from the earlier ones.",
    "r_eff": "How many further cases one case causes. Above the dashed line, cases tend to grow.",
    "reconstruction": "The true series that the model infers from the reports, under the assumptions above.",
    "sources": "The expected true cases: endemic, caused within the series, or imported from the others.",
    "estimates": "The estimates of each parameter.",
    "residuals": "If the model is right, the residuals show no pattern over time, follow the diagonal, have no "
    "autocorrelation beyond the grey band, and give a flat histogram.",
    "pseudo_residuals": "How surprising each report is, given all the others. If the model is right, they show no "
    "pattern over time and their ranges cover the diagonal. A negative autocorrelation at lag 1 is usual.",
    "misreporting": "The reports, coloured by the probability that each was misreported.",
    "autocorrelation": "How alike periods some way apart are. If the model is right, the points follow the solid line.",
    "trace": "Each parameter's posterior, and its chains, which should overlap and not drift.",
}
_SERIES_A_FIGURE = 12
_SERIES_IN = {"residuals": 4, "pseudo_residuals": 4, "trace": 1}


def model_name(model: Model) -> str:
    family = families().get(model.name)
    return family.title if family else type(model).__name__


def in_words(parameter: str) -> str:
    return "The reporting probability π" if parameter == "reporting" else parameter


def assumptions(options: Any, result: "Fit | Posterior") -> list[str]:
    return options.assumptions(result) if hasattr(options, "assumptions") else []


def held(fixed: Mapping[str, float]) -> list[str]:
    return [f"{in_words(name)} is held at {value:g}." for name, value in fixed.items()]


def attention(names: pd.Index, *reasons: tuple[Any, Any]) -> pd.DataFrame:
    """From pairs of a mask of series and a reason, which is one text or one a series. Rare ones come first."""
    tables = [pd.DataFrame({"series": names, "reason": reason})[np.asarray(mask, bool)] for mask, reason in reasons]
    rarest = (table.sort_values("reason", key=lambda x: x.map(x.value_counts()), kind="stable") for table in tables)
    return pd.concat(rarest, ignore_index=True)


def figures(
    result: "Fit | Posterior", usable: np.ndarray, kinds: Sequence[str], level: float
) -> dict[str, Callable[[], Sheet]]:
    """Plots of every usable series, or of the largest if they are too many."""
    drawn: dict[str, Callable[[], Sheet]] = {}
    for kind in kinds if usable.any() else ():
        caption = _CAPTIONS.get(kind, f"{kind.replace('_', ' ').capitalize()}.")
        if kind == "estimates":
            drawn[caption] = functools.partial(sheet_of(result.plot), kind, level=level)
            continue
        pages = pages_of(result.panel, usable, _SERIES_IN.get(kind))
        for note, rows in pages.items():
            drawn[f"{caption} {note}".strip()] = functools.partial(_plot, result, rows, kind, level)
    return drawn


def pages_of(panel: Panel, usable: np.ndarray, most: int | None = None) -> dict[str, np.ndarray]:
    """The series of each figure, under a note that says which they are."""
    rows = np.flatnonzero(usable)
    if len(rows) <= (most or _SERIES_A_FIGURE):
        return {"": rows}
    largest = rows[np.argsort(-np.nansum(panel.values[rows], axis=1), kind="stable")[: most or _SERIES_A_FIGURE]]
    which = "This is the largest" if most == 1 else f"These are the {len(largest)} largest"
    return {f"{which} of {len(rows):,} series; --series picks others.": largest}


def _plot(result: "Fit | Posterior", rows: np.ndarray, kind: str, level: float) -> Sheet:
    return sheet_of(result.take(rows).plot)(kind, level=level)
