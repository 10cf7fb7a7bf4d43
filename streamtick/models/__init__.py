"""The time-series models, which also work alone, on arrays of numbers.

`ZipfScale`, `SkellamScale` and `DynamicSkellam` are of price moves in ticks, `Infigarch` of counts, `Trawl`
of spreads and `LogLaplace` of returns. A model is a filter: ``update`` or ``run`` shows it observations, and
``forecast`` gives the distribution of the next. ``fit`` estimates it, and ``simulate`` draws from it. The
numbers of equations and sections are those of the paper that the model's class cites.

>>> moves = ZipfScale(omega=0.02, beta=0.95, alpha=0.05, nu=4).simulate(2_000, seed=0)
>>> fit = ZipfScale.fit(moves)
>>> fit.converged, fit.filter().forecast().tail(0.99).var
(True, 10)
"""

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
