"""The family's record."""

from jaxur.arma.command import Options
from jaxur.family import Family

FAMILY = Family(
    "arma",
    "Misreported ARMA",
    "Misreported ARMA: rates or other continuous series, some points of which are off by a constant factor.",
    Options,
    example="--p 1 --r 0",
    params="--param ar1=0.7,mean=10,variance=1,omega=0.3,q=0.7",
    prior="--prior 'omega=Beta(2, 5)'",
    vary="q=0.5,0.6,0.7,0.8",
    continuous=True,
    glossary={
        "omega": "The probability that a point is misreported.",
        "q": "A misreported point is the true value times this factor.",
        "reported share": "The sum of the reports, as a share of the sum of the true values.",
        "mean": "The mean of the true series.",
        "variance": "The variance of the new noise that enters the true series in each period.",
        "ar1": "How much of the last true value's deviation from the mean carries over.",
        "ma1": "How much of the last period's noise carries over.",
    },
    stored=("jaxur.arma.mixture_fit", "jaxur.arma.order"),
)
