"""Coupling between spikes and a field potential."""

from xsync.coupling.spike_field_coherence import spike_field_coherence
from xsync.coupling.spike_field_ppc import spike_field_ppc
from xsync.coupling.spike_triggered_average import spike_triggered_average

__all__ = ["spike_field_coherence", "spike_field_ppc", "spike_triggered_average"]
