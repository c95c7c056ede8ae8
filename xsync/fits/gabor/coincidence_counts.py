"""The coincidence counts behind an uncorrected correlogram."""

import numpy as np

from xsync.engine.contract import Array
from xsync.model.errors import refusal

USE_COUNTS = (
    "Fit ccg(correction='none', normalize='count'), summed rather than averaged over conditions, "
    "or give each bin's standard error with errors=."
)
# The divisor is a number of trials, or the root of a product of two spike counts.
_WHOLE_POWER = {"none": 1, "geometric": 2}


def recover_counts(values: Array, normalize: str | None) -> tuple[Array, Array]:
    """Return (row, lag) counts, and the factor between each row's values and its counts.

    The values themselves give the factor away. The ``n_trials`` coordinate cannot, since it
    includes the trials that a site missed.
    """
    from xsync.kernels.lattice import whole_scale

    if (values < 0).any():
        received = f"a value of {np.nanmin(values):g}, as in a corrected correlogram"
        raise refusal("counts, whose error is √count", received, USE_COUNTS)
    scale = np.ones(len(values))
    fractional = (np.abs(values - np.rint(values)) > 1e-6).any(axis=1)
    if normalize is None:
        # Expected counts need not be whole, but values that never reach one are rates.
        wrong = fractional & ~(values >= 1).any(axis=1)
    elif normalize == "count":
        wrong = fractional
    else:
        scale = np.array([whole_scale(row, _WHOLE_POWER[normalize]) for row in values])
        wrong = np.isnan(scale)
    if wrong.any():
        received = "values that do not lead back to counts, as after averaging or smoothing"
        raise refusal("counts, whose error is √count", received, USE_COUNTS)
    return (values if normalize is None else np.rint(values * scale[:, None])), scale
