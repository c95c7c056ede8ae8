"""Phase-amplitude coupling."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsync.coupling.nesting.indices import TortIndex, VectorLength
from xsync.coupling.nesting.statistic import Nesting
from xsync.engine.job import Job, measure
from xsync.engine.memory.budget import fitting, parts
from xsync.engine.samples import Samples
from xsync.engine.site_job import EachSite, SiteJob, with_any_sites
from xsync.model.errors import listing, one_of, refusal, warn_assumption, whole
from xsync.model.groups import Names, make_groups
from xsync.model.layout import Pairs, Regions, make_layout
from xsync.model.recording import Data, Recording, as_recording
from xsync.model.sites import Sites
from xsync.model.time import tidy
from xsync.transforms.band import Band
from xsync.transforms.hilbert import Analytic, Hilbert
from xsync.transforms.transform import fit

Bands: TypeAlias = Band | Iterable[Band] | Mapping[str, Band]
_NAMES = {"tort": "modulation index", "vector": "normalised mean vector length"}
# Samples times bands below which a task of their own costs more than it saves.
_WORTH_A_TASK = 2**20


class _PairJob(Job):
    def values(self) -> Any:
        """Give idle threads a share of the amplitude bands, if there are few sites and groups."""
        import dask.array as da
        from dask.system import CPU_COUNT

        values, whole = super().values(), self.statistic
        if not isinstance(whole, Nesting):
            return values
        fast, n_bands = whole.fast, len(whole.fast.bands)
        # Every share filters the phases again, so it takes at least as many amplitudes.
        least = max(2, len(whole.slow.bands), _WORTH_A_TASK / self.recording.array.size)
        shares = int(min(CPU_COUNT / values.npartitions, n_bands / least))
        if shares < 2:
            return values
        pieces = []
        for some in parts(n_bands, fitting(-(-n_bands // shares), 1, n_bands)):
            own = replace(fast, frequencies=fast.frequencies[some], bands=fast.bands[some])
            job = replace(self, statistic=replace(whole, fast=own))
            pieces.append(super(_PairJob, job).values())
        return da.concatenate(pieces, axis=-1)


class _SiteJob(_PairJob, SiteJob):
    pass


@measure
def pac(
    data: Data,
    phase: Bands,
    amplitude: Bands,
    *,
    method: str = "tort",
    n_bins: int = 18,
    pairs: Pairs | None = None,
    seed: Sites | None = None,
    regions: Regions | None = None,
    by: Names = None,
    within: Names = None,
    var: str | None = None,
) -> Job:
    """Phase-amplitude coupling: how far a fast rhythm's amplitude follows a slow one's phase.

    Phase φ and amplitude A come from ``Hilbert`` in each trial, and the samples of all trials are
    pooled. Both indices run from 0 to 1, and are above 0 by chance, the more so the shorter the
    recording. ``shuffle_test`` turns each trial's amplitude against its phase, which tests any
    rhythm that is not strictly periodic; with ``null="trials"`` it allows for evoked responses.
    A sharp waveform has harmonics that pass either test, so look at the raw trace too.

    Parameters
    ----------
    data
        A recording over time, with or without trials and sites.
    phase, amplitude
        Each a band (low, high) in hertz, a list of them, or ``{name: (low, high)}``. Every phase
        band meets every amplitude band. Modulation lies in sidebands, so an amplitude band must be
        at least twice as wide as the phase band's upper edge; a narrower one gives a warning.
    method
        ``"tort"``: the mean of A in each bin of φ is scaled to sum to 1, and the index is
        ``1 - entropy / ln(n_bins)``. An empty bin gives NaN. ``"vector"``: ``|Σ A exp(iφ)| / Σ A``,
        which misses two opposite peaks in a cycle, and is biased if φ is not evenly spread.
    n_bins
        For ``"tort"``, the number of equal bins from -π.
    pairs
        Pairs of labels (a, b): a's phase with b's amplitude. By default, each site with itself.
    seed, regions
        As for ``coherence``. The seed, or the earlier region, gives the phase.
    by
        Trial coordinate(s). Gives a separate result for each value.
    within
        Trial coordinate(s). Resampling stays inside each value.
    var
        The variable of a Dataset, if several fit.

    Returns
    -------
    A DataArray over ``phase_frequency`` and ``amplitude_frequency``, at the bands' centres, and
    over the sites or ``pair``. Sites marked bad are NaN. A constant trial is left out.

    References
    ----------
    Tort, Komorowski, Eichenbaum and Kopell (2010), Journal of Neurophysiology 104, 1195-1210.

    Examples
    --------
    >>> time = np.arange(60_000) / 1000
    >>> theta = np.cos(2 * np.pi * 8 * time)
    >>> gamma = 0.2 * (1 + 0.5 * theta) * np.cos(2 * np.pi * 80 * time)
    >>> lfp = xr.DataArray(theta + gamma, {"time": time})
    >>> lfp.sync.pac((6, 10), [(60, 100)], method="vector").values.round(2)
    array([[0.25]])
    """
    one_of("method", method, _NAMES)
    n_bins = whole("n_bins", n_bins, 2)
    alone = pairs is None and seed is None and regions is None
    recording = with_any_sites(data, var) if alone else as_recording(data, var)
    layout = EachSite() if alone else make_layout(recording, pairs, seed, regions)
    groups = make_groups(recording.array, by, within)
    slow, fast = _filters("phase", phase, recording), _filters("amplitude", amplitude, recording)
    _check_sidebands(slow, fast)
    statistic = Nesting(TortIndex(n_bins) if method == "tort" else VectorLength(), slow, fast)
    attrs = {
        "long_name": _NAMES[method],
        "units": "1",
        "method": method,
        "n_bins": n_bins if method == "tort" else None,
        **slow.attributes(),
    }
    coords = _labels("phase", slow) | _labels("amplitude", fast)
    kind, source = _SiteJob if alone else _PairJob, Samples.of(recording)
    return kind("pac", recording, layout, groups, source, statistic, "none", attrs, coords)


def _filters(name: str, bands: Any, recording: Recording) -> Analytic:
    if not isinstance(bands, Iterable) or isinstance(bands, str):
        fix = f"Write {name}=(low, high) in hertz, or [(f - 2, f + 2) for f in centres]."
        raise refusal(f"{name} to be a band or a list of bands", repr(bands), fix)
    fitted = fit(Hilbert(bands), recording.time, np.dtype(float), None)
    assert isinstance(fitted, Analytic)
    return fitted


def _check_sidebands(slow: Analytic, fast: Analytic) -> None:
    top = max(high for _, high in slow.bands)
    if narrow := [band for band in fast.bands if band[1] - band[0] < 2 * top * (1 - 1e-9)]:
        warn_assumption(
            f"The amplitude band(s) {listing(narrow, 4)} Hz are too narrow to hold the sidebands "
            f"of a rhythm of {top:g} Hz, so its coupling is underestimated or missed. Make them at "
            f"least {2 * top:g} Hz wide, or lower the phase bands."
        )
    elif low := [band for band in fast.bands if band[0] < top]:
        warn_assumption(
            f"The amplitude band(s) {listing(low, 4)} Hz reach into the phase bands, which end at "
            f"{top:g} Hz, so one rhythm can seem coupled with itself. Keep the two apart."
        )


def _labels(side: str, filters: Analytic) -> dict[str, xr.Variable]:
    dim, (low, high) = f"{side}_frequency", zip(*filters.bands, strict=True)
    columns = {
        dim: (filters.frequencies, f"frequency of the {side}"),
        f"{side}_band_low": (low, "lower passband edge"),
        f"{side}_band_high": (high, "upper passband edge"),
    }
    names = {f"{side}_band": xr.Variable(dim, np.array(filters.names))} if filters.names else {}
    return names | {
        name: xr.Variable(dim, tidy(values), {"long_name": text, "units": "Hz"})
        for name, (values, text) in columns.items()
    }
