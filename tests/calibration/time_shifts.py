"""Error rates of ``shuffle_test`` with shifts, and of ``baseline_test``.

One call holds many experiments: disjoint pairs, each a family of its own.
"""

import os
from functools import cache, partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import signal
from scipy.io import loadmat

import xsync

PAIRS = [(2 * n, 2 * n + 1) for n in range(50)]
DATA = Path(os.environ.get("XSYNC_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
ALPHA_BAND = {"measure": xsync.coherence, "band": (8, 12)}
SPECTRUM = {"measure": xsync.coherence, "transform": xsync.Fourier(fmin=4, fmax=20)}


def mixed(values, coherence):
    """Give the second site of each pair so much squared coherence with the first."""
    weight = np.asarray(coherence)[..., None]
    values[..., 1::2] = weight**0.5 * values[..., ::2] + (1 - weight) ** 0.5 * values[..., 1::2]
    return values


def rest(rng, coherence=0.0, seconds=30):
    values = mixed(rng.standard_normal((100 * seconds, 2 * len(PAIRS))), coherence)
    return xsync.from_array(values, ("time", "channel"), sampling_rate=100)


def narrow(rng):
    """A rhythm of 10 Hz that keeps its phase for about 2 s."""
    pole = np.exp(-1 / 200 + 2j * np.pi * 0.1)
    noise = rng.standard_normal((7000, 2 * len(PAIRS)))
    values = signal.lfilter([1], [1, -pole], noise, axis=0).real[1000:]
    return xsync.from_array(values, ("time", "channel"), sampling_rate=100)


def trains(rng, shared=0.0):
    """Eight seconds of spikes at 15 Hz. Each unit's rate drifts in its own way."""
    drift = signal.lfilter([0.1], [1, -0.995], rng.standard_normal((4000, 2 * len(PAIRS))), axis=0)
    counts = rng.poisson(0.03 * np.exp(drift / 2))
    counts[:, 1::2] += rng.binomial(counts[:, ::2], shared)
    return xsync.from_array(counts.astype("u1"), ("time", "unit"), sampling_rate=500, name="spikes")


@cache
def _rat():
    file = loadmat(DATA / "tort-lfp" / "LFP_HG_HFO.mat")
    return [signal.decimate(file[name].ravel(), 10, ftype="fir") for name in ("lfpHG", "lfpHFO")]


def hippocampus(rng):
    """Stretches of two rat LFPs, a pair's two sites at least 30 s apart."""
    one, other = _rat()
    room = len(one) - 3000
    first = rng.integers(room, size=len(PAIRS))
    second = (first + rng.integers(3000, room - 3000, size=len(PAIRS))) % room
    times = np.arange(3000)[:, None]
    values = np.stack([one[times + first], other[times + second]], axis=-1).reshape(3000, -1)
    return xsync.from_array(values, ("time", "channel"), sampling_rate=100)


def segments(make, step=0.25, dropped=0.0):
    def cut(rng):
        data = make(rng).sync.cut_segments(1.0, step=step)
        return data.isel(trial=rng.random(data.sizes["trial"]) >= dropped)

    return cut


def events(rng):
    return rest(rng).sync.cut_trials(np.sort(rng.uniform(1, 29, 80)), epoch=(-0.2, 0.8))


def rejections(test, make, options):
    def rejects(seed):
        rng = np.random.default_rng(seed)
        chosen = {"pairs": PAIRS, "family": (), **options}
        if "regions" in chosen:
            del chosen["pairs"]
        result = test(make(rng), n_resamples=199, rng=rng, **chosen)
        if "regions" in chosen:
            result = result.isel(pair=result.region_a == result.region_b)
        found = result.significant
        return found.any([dim for dim in found.dims if dim != "pair"]).values

    return rejects


shifted = partial(rejections, xsync.shuffle_test)
OVER_FREQUENCY = {**SPECTRUM, "family": "frequency"}
CCG = {"measure": xsync.ccg, "max_lag": 0.01, "correction": "none", "family": "lag"}
THREES = {**ALPHA_BAND, "regions": {n: [3 * n, 3 * n + 1, 3 * n + 2] for n in range(12)}}
AT_TEN = {**SPECTRUM, "band": (10, 10)}

SHIFT_NULL = {
    "segments overlapping by half, coherence": shifted(segments(rest, 0.5), ALPHA_BAND),
    "segments overlapping by 75%, coherence": shifted(segments(rest), ALPHA_BAND),
    "the same, maximum over frequency": shifted(segments(rest), OVER_FREQUENCY),
    "the same, cluster mass": shifted(segments(rest), {**OVER_FREQUENCY, "adjust": "cluster"}),
    "the same, inside a region of 3 sites": shifted(segments(rest), THREES),
    "the same, 30% of the segments dropped": shifted(segments(rest, dropped=0.3), AT_TEN),
    "80 overlapping trials at random events": shifted(events, {**AT_TEN, "remove_evoked": True}),
    'adjacent segments of a narrow rhythm, `null="shift"`': shifted(
        segments(narrow, 1.0), {**AT_TEN, "null": "shift"}
    ),
    "one trial, correlogram of spikes with drifting rates": shifted(trains, CCG),
    "rat LFP, segments overlapping by 75%, maximum over frequency": shifted(
        segments(hippocampus), OVER_FREQUENCY
    ),
    "rat LFP, the same with 30% dropped": shifted(
        segments(hippocampus, dropped=0.3), OVER_FREQUENCY
    ),
    "rat LFP, one trial, multitaper coherence": shifted(hippocampus, ALPHA_BAND),
}
SHIFT_PLANTED = {
    "segments overlapping by 75%, coherence 0.05": shifted(
        segments(partial(rest, coherence=0.05)), ALPHA_BAND
    ),
    "the same, 30% dropped": shifted(
        segments(partial(rest, coherence=0.05), dropped=0.3), ALPHA_BAND
    ),
    "one trial, correlogram, 10% shared spikes": shifted(partial(trains, shared=0.1), CCG),
}

TIMES = np.arange(-50, 70) / 100
AFTER = TIMES >= 0.2


def _labelled(values, sites="channel"):
    coords = {"time": TIMES, sites: np.arange(values.shape[-1])}
    return xr.DataArray(values, coords, ("trial", "time", sites))


def task(rng, before=0.0, after=None, gain=1.0, evoked=0.0, gaps=False):
    values = rng.standard_normal((40, len(TIMES), 2 * len(PAIRS)))
    values = mixed(values, np.where(AFTER, before if after is None else after, before))
    values *= np.where(AFTER, gain, 1)[:, None]
    values += (evoked * AFTER * np.sin(2 * np.pi * 20 * TIMES))[:, None]
    if gaps:
        values[:10, 5], values[10:, 95:] = np.nan, np.nan
    return _labelled(values)


def locked_unit(rng, before, after, locking=(0.5, 0.5)):
    """Ten units at these rates, each locked to a rhythm of 20 Hz in its own field."""
    phase = 2 * np.pi * (20 * TIMES[:, None] + rng.random((40, 1, 10)))
    depth = np.where(AFTER, locking[1], locking[0])[:, None]
    rate = np.where(AFTER, after, before)[:, None] * (1 + depth * np.cos(phase))
    field = np.cos(phase) + rng.standard_normal(phase.shape) / 2
    return xr.Dataset(
        {"spikes": _labelled(rng.poisson(rate / 100), "unit"), "lfp": _labelled(field)}
    )


@cache
def _scalp():
    import mne

    path = DATA / "eeglab-sample" / "eeglab_data_epochs_ica.set"
    return mne.read_epochs_eeglab(path, verbose="error").get_data()[..., 64:224]


def scalp(rng):
    """Scalp EEG around a stimulus; a pair's two sites come from different halves of the trials."""
    values, sites = _scalp(), []
    for _ in PAIRS:
        sites += [values[half, rng.integers(32)] for half in rng.permutation(80).reshape(2, -1)]
    coords = {"time": np.arange(-64, 96) / 128, "channel": np.arange(len(sites))}
    return xr.DataArray(np.stack(sites, axis=-1), coords, ("trial", "time", "channel"))


def changed(make, options, times=slice(None)):
    def test(data, **keywords):
        return xsync.baseline_test(data, baseline=(-0.5, 0), **keywords).sel(time=times)

    return rejections(test, make, {"family": "time", **options})


SLIDING = {"transform": xsync.Fourier(window=0.2, step=0.05), "band": (20, 20)}
COHERENCE = {"measure": xsync.coherence, **SLIDING}
CENTRED = {**COHERENCE, "remove_evoked": True}
PLV = {"measure": xsync.plv, "band": (15, 25)}
UNITS = {**SLIDING, "pairs": [(n, n) for n in range(10)]}
SFC = {"measure": xsync.spike_field_coherence, **UNITS}
PPC = {"measure": xsync.spike_field_ppc, **UNITS}
steady = partial(task, before=0.4)

BASELINE_NULL = {
    "no coherence": changed(task, COHERENCE),
    "steady coherence 0.4": changed(steady, COHERENCE),
    "steady coherence, cluster mass": changed(steady, {**COHERENCE, "adjust": "cluster"}),
    "steady coherence, amplitude times 4": changed(partial(steady, gain=4), COHERENCE),
    "steady coherence, evoked response, `remove_evoked`": changed(
        partial(steady, evoked=3), CENTRED
    ),
    "no coherence, gaps in the baseline and 75% of trials ending early": changed(
        partial(task, gaps=True), COHERENCE
    ),
    "the times before coherence falls from 0.4 to 0": changed(
        partial(steady, after=0), COHERENCE, slice(None, 0.1)
    ),
    "no locking, Hilbert PLV": changed(task, PLV),
    "steady locking, Hilbert PLV": changed(steady, PLV),
    "spike-field coherence, rate from 15 to 45 Hz": changed(
        partial(locked_unit, before=15, after=45), SFC
    ),
    "spike-field PPC, rate from 45 to 15 Hz": changed(
        partial(locked_unit, before=45, after=15), PPC
    ),
    "scalp EEG, coherence, `remove_evoked`": changed(
        scalp, {**CENTRED, "transform": xsync.Fourier(window=0.25, step=0.0625), "band": (8, 12)}
    ),
    "scalp EEG, Hilbert PLV, `remove_evoked`": changed(
        scalp, {**PLV, "band": (8, 12), "remove_evoked": True}
    ),
}
BASELINE_PLANTED = {
    "coherence from 0 to 0.3": changed(partial(task, after=0.3), COHERENCE),
    "coherence from 0.5 to 0": changed(partial(task, before=0.5, after=0), COHERENCE),
    "Hilbert PLV, coherence from 0 to 0.4": changed(partial(task, after=0.4), PLV),
    "spike-field coherence, locking begins as the rate triples": changed(
        partial(locked_unit, before=15, after=45, locking=(0, 0.9)), SFC
    ),
}

TABLES = {
    ("Shifts, null experiment", "Rejected"): SHIFT_NULL,
    ("Shifts, planted effect", "Found"): SHIFT_PLANTED,
    ("Baseline, null experiment", "Rejected"): BASELINE_NULL,
    ("Baseline, planted effect", "Found"): BASELINE_PLANTED,
}
