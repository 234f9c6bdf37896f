"""The family's record."""

from jaxur.family import Family
from jaxur.inar.command import Options

FAMILY = Family(
    "inar",
    "Hidden INAR",
    "INAR hidden Markov model: how often and how much low counts are under-reported, from the series alone.",
    Options,
    example="--innovations sir --intensity '~ t + season(7)'",
    params="--param alpha=0.5,rate=2,omega=0.6,q=0.3",
    prior="--prior 'q=Beta(4, 8)'",
    vary="omega=0.5,0.7,0.9",
    glossary={
        "reported share": "The reported cases as a share of the true ones, over the observed periods.",
        "alpha": "The share of a period's true count that carries over into the next.",
        "rate": "New true cases a period, on average.",
        "omega": "How often a period is under-reported.",
        "q": "The share of its cases that an under-reported period shows.",
        "size": "All the new cases of the epidemic curve.",
        "growth": "The curve's early rate of growth a period.",
        "initial_size": "Where the curve starts.",
        "initial_mean": "The expected true count in the first period.",
        "psi": "Overdispersion: 0 means that the new cases are Poisson.",
        "persistence": "The autocorrelation of being under-reported: 0 means that there are no runs.",
    },
    stored=("jaxur.inar.model",),
)
