"""Testing for coupling by pairing different trials of two sites."""

from typing import Any

import xarray as xr

from xsync.model.groups import Names
from xsync.model.recording import Data
from xsync.model.rng import Rng, entropy
from xsync.stats.assumptions import require_distinct, require_exchangeable
from xsync.stats.designs import Repair
from xsync.stats.distribution import Measure, Plan
from xsync.stats.docstrings import documented
from xsync.stats.significance import Decision, assess
from xsync.stats.summaries import assemble, in_units_of, spread


@documented
def shuffle_test(
    data: Data,
    measure: Measure,
    *,
    alternative: str = "two-sided",
    adjust: str = "max",
    family: Names = None,
    alpha: float = 0.05,
    n_resamples: int = 1000,
    rng: Rng = None,
    keep_resamples: bool = False,
    **options: Any,
) -> xr.Dataset:
    """Test for coupling beyond locking to the stimulus, by pairing different trials of two sites.

    A site's pairing with itself is left out of both the estimate and the null. If conditions
    differ in their response, name them in ``by=`` or ``within=``.

    Parameters
    ----------
    {input}
    {test}
    {common}

    Returns
    -------
    A Dataset with ``estimate``, ``p_value``, ``significant``, ``null_mean``, and ``null_low`` and
    ``null_high``, which hold the central ``1 - alpha`` of the null at each point alone.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=2, evoked=5, rng=0)
    >>> result = lfp.sync.shuffle_test(xsync.plv, band=(25, 35), n_resamples=200, rng=0)
    >>> bool(result.estimate.max() > 0.9), bool(result.significant.any())
    (True, False)
    """
    decision = Decision(alternative, adjust, family, alpha, n_resamples)
    plan = Plan.of(data, measure, options)
    require_exchangeable(plan)
    design = Repair(entropy(rng), n_resamples, data.sizes["trial"])
    require_distinct(plan, design.distinct, alpha, "pairings")
    values = plan.distribution(design)
    estimate, mean, _, low, high = spread(values, 1 - alpha)
    _, verdicts, attrs = assess(values, decision)
    variables = {
        "estimate": (estimate, values.attrs),
        "null_mean": (mean, in_units_of(values, "shuffled {}")),
        "null_low": (low, in_units_of(values, "lower bound of shuffled {}")),
        "null_high": (high, in_units_of(values, "upper bound of shuffled {}")),
        **verdicts,
    }
    attrs = {"resampling": "shuffle_test", **attrs, "rng": design.root}
    return assemble(values, variables, attrs, lazy=plan.lazy, keep=keep_resamples)
