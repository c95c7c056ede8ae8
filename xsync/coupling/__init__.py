"""Coupling between spikes and a field potential."""

from xsync.coupling.average import spike_triggered_average
from xsync.coupling.consistency import spike_field_ppc
from xsync.coupling.spectra import spike_field_coherence

__all__ = ["spike_field_coherence", "spike_field_ppc", "spike_triggered_average"]
