"""These are the time-series models, each with ``update``, ``run``, ``forecast``, ``simulate`` and ``fit``."""

from streamtick.models.distributions.integer import IntegerDistribution, TailRisk
from streamtick.models.dynamic_skellam.model import DynamicSkellam
from streamtick.models.dynamic_skellam.state_space import SkellamStateSpace, StateSpaceFit
from streamtick.models.estimation.fit import ConvergenceWarning, Fit, load_fit
from streamtick.models.estimation.outliers import outlying_counts, outlying_prices
from streamtick.models.infigarch.model import Infigarch
from streamtick.models.infigarch.weights import weights_stay_positive
from streamtick.models.log_laplace.model import LogLaplace
from streamtick.models.skellam.model import SkellamScale
from streamtick.models.trawl.model import Trawl
from streamtick.models.zipf.model import ZipfScale

__all__ = [
    "ConvergenceWarning",
    "DynamicSkellam",
    "Fit",
    "Infigarch",
    "IntegerDistribution",
    "LogLaplace",
    "SkellamScale",
    "SkellamStateSpace",
    "StateSpaceFit",
    "TailRisk",
    "Trawl",
    "ZipfScale",
    "load_fit",
    "outlying_counts",
    "outlying_prices",
    "weights_stay_positive",
]
