"""Small recordings and results of every kind, all lazy so that calls only check and plan."""

from functools import cache

import numpy as np
import xarray as xr

import xsync

_ORDER = np.random.default_rng(0).permutation(24)
_FACTS = {
    "condition": ("trial", np.array(["blank", "grating", "plaid"])[_ORDER % 3]),
    "reaction_time": ("trial", np.linspace(0.5, 0.9, 24)),
    "correct": ("trial", _ORDER % 4 > 0),
}
_STIMULI = {
    "direction": ("trial", 45.0 * (_ORDER // 3)),
    "size": ("trial", 1.0 + _ORDER // 3),
    "spatial_frequency": ("trial", 1.0 + _ORDER // 3),
}


@cache
def examples():
    spikes = xsync.simulate.spikes(n_trials=24, rng=0).chunk()
    lfp = xsync.simulate.field_potentials(n_trials=24, rng=0).chunk()
    movie = xsync.simulate.vsdi(n_trials=24, shape=(16, 16), rng=0).assign_coords(_FACTS)
    tuned, fields = spikes.assign_coords(_FACTS | _STIMULI), lfp.assign_coords(_FACTS)
    wide = xsync.simulate.figure_ground(n_trials=2, rng=0)
    wide = wide.assign(wideband=wide.wideband.variable.chunk()).drop_vars("correct")
    ccg = tuned.sync.ccg(0.1, correction="none", by="condition")
    rates = spikes.sync.firing_rate()
    return {
        "spikes": spikes,
        "tuned spikes": tuned,
        "continuous spikes": spikes.isel(trial=0, drop=True),
        "one train": spikes.spikes.isel(unit=0),
        "one unit": spikes.isel(unit=[0]),
        "fields": fields,
        "continuous fields": lfp.isel(trial=[0]),
        "one trace": lfp.lfp.isel(trial=0, channel=0, drop=True),
        "movie": movie,
        "continuous movie": movie.isel(trial=0, drop=True),
        "pixels": movie.isel(y=0, drop=True).rename(x="pixel"),
        "mixed": xr.merge(
            [spikes.isel(time=slice(0, None, 2)), lfp], compat="equals", join="exact"
        ),
        "wide band": wide,
        "wide band with spikes": wide.assign(spikes=wide.sync.detect_spikes().spikes),
        "correlograms": ccg,
        "autocorrelograms": spikes.sync.acg(0.1),
        "peaks": ccg.sync.correlogram_peak(),
        "rccg": spikes.sync.rccg(),
        "psth": spikes.sync.psth(),
        "phases": fields.sync.phase_difference(band=(20, 40)),
        "envelopes": fields.sync.envelope(band=(20, 40)),
        "plv": lfp.sync.plv(band=(20, 40)),
        "coherency": lfp.sync.coherency(),
        "map": movie.sync.snr_map(epoch=(0.5, 1), baseline=(0, 0.4)),
        "test": fields.sync.auc(factor="condition", between=("blank", "grating"), rng=0),
        "sizes": tuned.sync.fit_size_tuning(),
        "selectivity": tuned.sync.selectivity(factor="correct"),
        "subjects": xsync.combine([rates + i for i in range(6)]),
    }
