"""The family's record."""

from jaxur.endemic.command import Options
from jaxur.endemic.rt_command import RtOptions
from jaxur.family import Family

FAMILY = Family(
    "endemic",
    "Endemic-epidemic",
    "Endemic-epidemic model: reproduction numbers, given the probability that a case is reported.",
    Options,
    example="--reporting 0.043 --season 52",
    params="--reporting 0.25 --param nu=15,phi=0.4,kappa=0.3,psi=0.1,lambda1=50",
    prior="--prior 'reporting=Beta(430, 9570)' --cut reporting",
    vary="reporting=0.02,0.043,0.1,1",
    glossary={
        "R_eff": "The effective reproduction number: how many further cases one case causes. "
        "Above 1, cases tend to grow.",
        "R_eff min": "The lowest effective reproduction number over time: how many further cases one case causes.",
        "R_eff max": "The highest effective reproduction number over time. Above 1, cases tend to grow.",
        "nu": "New true cases a period that no earlier case in the series explains.",
        "phi": "How many cases one case causes in the very next period.",
        "kappa": "The share of infectiousness that carries over to each further period.",
        "psi": "Overdispersion: 0 means that the true counts are Poisson.",
        "lambda1": "The expected true count in the first period.",
        "serial_mean": "The mean of the estimated serial interval, before it is cut at its last lag.",
        "reporting": "The probability that a case is reported.",
    },
    rt=RtOptions,
    stored=("jaxur.endemic.exact_model",),
)
