"""Every public name, gathered from the topic packages."""

from xsync import (
    coupling,
    explorer,
    fits,
    imaging,
    io,
    plots,
    preprocess,
    responses,
    simulate,
    spectral,
    spikes,
    stats,
    tutorial,
)
from xsync.coupling import *  # noqa: F403
from xsync.engine.missing.count_trials import count_trials
from xsync.explorer import *  # noqa: F403
from xsync.fits import *  # noqa: F403
from xsync.imaging import *  # noqa: F403
from xsync.io import *  # noqa: F403
from xsync.model.errors import AssumptionWarning
from xsync.model.pairs.selection import pair, to_matrix
from xsync.plots import *  # noqa: F403
from xsync.preprocess import *  # noqa: F403
from xsync.responses import *  # noqa: F403
from xsync.spectral import *  # noqa: F403
from xsync.spikes import *  # noqa: F403
from xsync.stats import *  # noqa: F403

# Each topic package lists its own public names.
__all__ = ["AssumptionWarning", "count_trials", "pair", "simulate", "to_matrix", "tutorial"]
__all__ += coupling.__all__
__all__ += explorer.__all__
__all__ += fits.__all__
__all__ += imaging.__all__
__all__ += io.__all__
__all__ += plots.__all__
__all__ += preprocess.__all__
__all__ += responses.__all__
__all__ += spectral.__all__
__all__ += spikes.__all__
__all__ += stats.__all__
