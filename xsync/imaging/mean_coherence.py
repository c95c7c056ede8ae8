"""Each site's mean coherence with all others."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsync.engine.contract import Array
from xsync.engine.graphs.all_others import AllOthers
from xsync.engine.job import PLANNERS, Job, measure
from xsync.model.bad_sites import good_sites
from xsync.model.errors import refusal
from xsync.model.groups import Names
from xsync.model.recording import Data, as_recording
from xsync.model.sites import site_mask
from xsync.spectral.pairwise.coherence import coherence
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform


@measure
def mean_coherence(
    data: Data,
    transform: Transform | None = None,
    *,
    debiased: bool = False,
    over: str = "trial",
    band: Bands | None = None,
    remove_evoked: bool = False,
    mask: Any = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Map of each site's mean squared coherence with every other site, itself left out.

    With u the unit vector of a site's coefficients over trials and G the sum of ``uuᴴ`` over all
    n sites, this is ``(uᴴGu - 1) / (n - 1)``, so the work grows with the sites and not with their
    pairs. A site that lacks samples that others have is paired with each in turn, which is slow
    if there are thousands of them; mask those. With ``over="time"`` all sites are paired, so bin
    or mask a large image first.

    The work is about sites × (trials × tapers)². Trials that are rejected at every site, and sites
    that are NaN throughout, cost nothing.

    Parameters
    ----------
    data
        A recording over trial, time and sites.
    transform, debiased, over, band, remove_evoked, by, within, var
        As for ``coherence``.
    mask
        A boolean map. Sites outside it are NaN and count for no other.

    Returns
    -------
    A DataArray over the transform's dimensions and the sites. Dead, constant and bad sites are NaN,
    and are left out of the others' means.

    Examples
    --------
    >>> stack = xsync.simulate.vsdi(shape=(16, 16), coherence=0.8, rng=0)
    >>> hubs = stack.sync.mean_coherence(band=(8, 16), debiased=True).compute()
    >>> bool(((hubs > 0.05) == (hubs.patch > 0)).all())
    True
    """
    recording = as_recording(data, var)
    inside = np.ones(recording.site_shape, bool)
    if mask is not None:
        inside = site_mask(recording, mask, "mask=")
    if inside.sum() < 2:
        raise refusal("at least 2 sites", str(inside.sum()), "Widen the mask or the selection.")
    sites = good_sites(recording, np.flatnonzero(inside), "the recording", least=2)
    options = {"debiased": debiased, "over": over, "band": band, "remove_evoked": remove_evoked}
    job = PLANNERS[coherence](
        recording.array, transform, seed=inside, by=by, within=within, **options
    )
    return replace(
        job,
        name="mean_coherence",
        layout=AllOthers(sites),
        attrs={**job.attrs, "long_name": f"mean {job.attrs['long_name']} with all other sites"},
        finish=partial(_masked, job.finish, recording.site_dims, inside),
    )


def _masked(
    finish: Any, dims: tuple[str, ...], inside: Array, result: xr.DataArray
) -> xr.DataArray:
    result = finish(result) if finish else result
    if inside.all():
        return result
    return result.copy(deep=False, data=result.variable.where(xr.Variable(dims, inside)).data)
