"""The family's flags."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from jaxur.presentation.values import flag

if TYPE_CHECKING:
    from jaxur.data import Panel
    from jaxur.model import Model

_flag = functools.partial(flag, "Model")


@dataclass(frozen=True)
class Options:
    season: Annotated[
        float | None, _flag("The season's length, or 0 for none.", metavar="PERIOD", show_default="a year")
    ] = None
    smoothing: Annotated[float, _flag("How far to doubt the latest counts: 10 suits a noisy series.")] = 1.0

    def model(self, data: "Panel | None") -> "Model":
        from jaxur.pooled import PooledGrowth

        return PooledGrowth(True if self.season is None else self.season or False, self.smoothing)

    def assumptions(self, fit: object) -> list[str]:
        return ["The series rise and fall together, and go on as they did in their own past."]
