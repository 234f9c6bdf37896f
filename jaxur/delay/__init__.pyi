from .chain_ladder import ChainLadder as ChainLadder
from .kernels import log_likelihood as log_likelihood
from .kernels import row_log_likelihoods as row_log_likelihoods
from .kernels import simulate as simulate
from .models import GDM as GDM
from .models import GLM as GLM
from .models import DelayModel as DelayModel
from .models import GLMPlus as GLMPlus
