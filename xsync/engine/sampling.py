"""How a measure's estimate strays from its true value, which an interval must allow for."""

import math
from dataclasses import dataclass

#: A bias that falls as 1/n is what resampling adds to the estimate once more.
SMOOTH = (1.0, 1.0)
#: A modulus is smooth far from zero. At zero its bias grows with the noise's amplitude, which
#: resampling raises by a factor of only √2.
MODULUS = (1.0, 1 / (math.sqrt(2) - 1))
NO_BIAS = (0.0, 0.0)


@dataclass(frozen=True)
class Sampling:
    """A measure's traits. The defaults assume nothing, and only make an interval wider."""

    #: The least and the most bias, in multiples of the resamples' mean less the estimate.
    bias: tuple[float, float] = (NO_BIAS[0], MODULUS[1])
    #: The range of the values.
    limits: tuple[float, float] = (-math.inf, math.inf)
    #: How far a debiased value v still falls short with n trials, in multiples of v (1 - v) / n.
    shortfall: float = 0.0
    #: If rare trials are all that keep the measure from its upper limit: about how far it falls
    #: for each share of such trials. A recording may hold none of them by chance.
    lapse: float = 0.0
    #: Dimensions whose points count rare events at like rates. A point with none has no spread of
    #: its own, and borrows theirs.
    bins: tuple[str, ...] = ()


CORRELATION = Sampling(limits=(-1, 1))
