"""The family's record."""

from jaxur.bdi.command import Options
from jaxur.bdi.indicators_command import INDICATORS
from jaxur.family import Family

FAMILY = Family(
    "bdi",
    "Birth-death-immigration",
    "Birth-death-immigration model: imported infections that spread below the epidemic threshold, reported by chance.",
    Options,
    example="--reporting 0.5",
    params="--reporting 0.5 --param transmission=0.9,removal=1,importation=1",
    verbs=("simulate",),
    commands=(INDICATORS,),
    stored=("jaxur.bdi.indicators", "jaxur.bdi.model"),
)
