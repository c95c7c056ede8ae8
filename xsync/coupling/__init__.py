"""Coupling between signals: their plain correlation, and spikes with a field potential."""

from xsync.coupling.correlation import correlation
from xsync.coupling.spike_field_coherence import spike_field_coherence
from xsync.coupling.spike_field_ppc import spike_field_ppc
from xsync.coupling.spike_triggered_average import spike_triggered_average

__all__ = ["correlation", "spike_field_coherence", "spike_field_ppc", "spike_triggered_average"]
