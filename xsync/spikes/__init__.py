"""Synchrony in the time domain: correlograms and what is derived from them."""

from xsync.spikes.autocorrelogram import acg
from xsync.spikes.coincidences import coincidences_per_spike, sttc
from xsync.spikes.correlogram import ccg
from xsync.spikes.counts import noise_correlation, pair_rate, signal_correlation
from xsync.spikes.joint import jpsth
from xsync.spikes.latency import aligned_strength, latency_shifts
from xsync.spikes.peaks import correlogram_peak
from xsync.spikes.population import match_conditions, population_average, rank_conditions
from xsync.spikes.rates import fano_factor, firing_rate, psth, unit_inclusion
from xsync.spikes.smoothing import smooth_correlogram
from xsync.spikes.strength import correlation_strength, rccg, rccg_rise_time, synchrony_strength

__all__ = [
    "acg",
    "aligned_strength",
    "ccg",
    "coincidences_per_spike",
    "correlation_strength",
    "correlogram_peak",
    "fano_factor",
    "firing_rate",
    "jpsth",
    "latency_shifts",
    "match_conditions",
    "noise_correlation",
    "pair_rate",
    "population_average",
    "psth",
    "rank_conditions",
    "rccg",
    "rccg_rise_time",
    "signal_correlation",
    "smooth_correlogram",
    "sttc",
    "synchrony_strength",
    "unit_inclusion",
]
