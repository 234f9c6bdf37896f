from .model import BDI as BDI
from .simulation import simulate as simulate
from .theory import Moments as Moments
from .theory import moments as moments
