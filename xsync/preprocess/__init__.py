"""From the raw trace to trials that are ready for a measure."""

from xsync.preprocess.cutting import cut_segments, cut_trials
from xsync.preprocess.decimation import downsample
from xsync.preprocess.filtering import bandpass, highpass, lowpass, notch
from xsync.preprocess.ledger import dropped_trials
from xsync.preprocess.selection import crop_at_reaction, equalize_trials, exclude_trials
from xsync.preprocess.wideband import detect_spikes, remove_spikes

__all__ = [
    "bandpass",
    "crop_at_reaction",
    "cut_segments",
    "cut_trials",
    "detect_spikes",
    "downsample",
    "dropped_trials",
    "equalize_trials",
    "exclude_trials",
    "highpass",
    "lowpass",
    "notch",
    "remove_spikes",
]
