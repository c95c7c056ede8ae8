"""Synchrony in the time domain: correlograms and what is derived from them."""

from xsync.spikes import missing_trials  # noqa: F401
from xsync.spikes.coincidences import coincidences_per_spike
from xsync.spikes.correlograms.acg import acg
from xsync.spikes.correlograms.ccg import ccg
from xsync.spikes.correlograms.jpsth import jpsth
from xsync.spikes.correlograms.peak import correlogram_peak
from xsync.spikes.correlograms.smoothing import smooth_correlogram
from xsync.spikes.jitter.jitter_test import jitter_test
from xsync.spikes.noise_correlation import noise_correlation
from xsync.spikes.pair_rate import pair_rate
from xsync.spikes.population import match_conditions, population_average, rank_conditions
from xsync.spikes.rates import fano_factor, firing_rate, psth, unit_inclusion
from xsync.spikes.signal_correlation import signal_correlation
from xsync.spikes.strength.correlation_strength import correlation_lag, correlation_strength
from xsync.spikes.strength.latency_shifts import aligned_strength, latency_shifts
from xsync.spikes.strength.rccg import rccg, rccg_rise_time
from xsync.spikes.strength.synchrony_strength import synchrony_strength
from xsync.spikes.sttc import sttc
from xsync.spikes.unitary.unitary_events import unitary_events

__all__ = [
    "acg",
    "aligned_strength",
    "ccg",
    "coincidences_per_spike",
    "correlation_lag",
    "correlation_strength",
    "correlogram_peak",
    "fano_factor",
    "firing_rate",
    "jitter_test",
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
    "unitary_events",
]
