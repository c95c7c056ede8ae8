"""Coupling between signals: their correlation, spikes with a field, and one rhythm with another."""

from xsync.coupling.correlation import correlation
from xsync.coupling.nesting.pac import pac
from xsync.coupling.spike_field_coherence import spike_field_coherence
from xsync.coupling.spike_field_ppc import spike_field_ppc
from xsync.coupling.spike_triggered_average import spike_triggered_average

__all__ = [
    "correlation",
    "pac",
    "spike_field_coherence",
    "spike_field_ppc",
    "spike_triggered_average",
]
