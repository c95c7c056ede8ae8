"""Spike-field coherence."""

from dataclasses import replace

from xsync.coupling.coupling_job import CouplingJob, Meeting, coupling_measure, trace_as_unit
from xsync.coupling.joint_recording import Choice, Sides
from xsync.engine.job import PLANNERS, Job
from xsync.model.groups import Names
from xsync.model.layout import Pairs
from xsync.model.recording import Data
from xsync.model.sites import Sites
from xsync.spectral.pairwise.coherence import coherence
from xsync.transforms.band import Bands
from xsync.transforms.transform import Transform


@coupling_measure
def spike_field_coherence(
    data: Data,
    transform: Transform | None = None,
    *,
    squared: bool = True,
    debiased: bool = False,
    band: Bands | None = None,
    spikes: Choice = None,
    field: Choice = None,
    remove_evoked: bool = False,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: str | None = None,
    by: Names = None,
    within: Names = None,
) -> Job:
    """Coherence between each unit's spikes and each field, at each frequency.

    For a spike train N and a field X it is ``|mean N conj(X)|² / (mean |N|² mean |X|²)``. It grows
    with the firing rate even when each spike is locked alike, so compare units or conditions of
    unequal rates with ``spike_field_ppc``: for a locked unit, ``compare`` finds a change of rate
    alone in this measure.

    Parameters
    ----------
    data
        A Dataset with spikes and a field, or one of the two.
    transform
        ``Fourier``, ``Multitaper`` (the default), ``Morlet`` or ``Hilbert``.
    squared, debiased, band
        As in ``coherence``.
    {shared}

    Returns
    -------
    A DataArray over ``pair`` and the transform's dimensions. A unit without spikes gives NaN.

    Examples
    --------
    >>> lfp = xsync.simulate.field_potentials(n_channels=1, rng=0).sync.bandpass((38, 42))
    >>> lfp["spikes"] = lfp.lfp > 0.2
    >>> sfc = lfp.sync.spike_field_coherence(xsync.Fourier())
    >>> bool(sfc.sel(frequency=40) > 0.5), bool(sfc.sel(frequency=100) < 0.1)
    (True, True)
    """
    spikes, seed = trace_as_unit(spikes, seed)
    sides = Sides.of(data, spikes, field)
    recording = sides.joined()
    job = PLANNERS[coherence](
        recording.array.assign_coords(time=recording.time.coordinate()),
        transform,
        squared=squared,
        debiased=debiased,
        band=band,
        remove_evoked=remove_evoked,
        pairs=[(0, 1)],
        by=by,
        within=within,
    )
    attrs = {**job.attrs, "long_name": job.attrs["long_name"].replace("coh", "spike-field coh")}
    job = replace(job, name="spike_field_coherence", attrs=attrs, reversal="none")
    return CouplingJob.of(job, sides, Meeting.of(sides, pairs, seed, regions))
