"""From the raw trace to trials that are ready for a measure."""

from xsync.preprocess.cut_trials import cut_segments, cut_trials
from xsync.preprocess.detect_spikes import detect_spikes
from xsync.preprocess.downsample import downsample
from xsync.preprocess.dropped_trials import dropped_trials
from xsync.preprocess.filters import bandpass, highpass, lowpass, notch
from xsync.preprocess.remove_spikes import remove_spikes
from xsync.preprocess.rereference import rereference
from xsync.preprocess.saccades import saccades
from xsync.preprocess.trial_selection import crop_at_reaction, equalize_trials, exclude_trials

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
    "rereference",
    "saccades",
]
