"""Synchrony in the time domain: correlograms and what is derived from them."""

from xsync.spikes.correlogram import ccg
from xsync.spikes.rates import fano_factor, firing_rate, psth, unit_inclusion

__all__ = ["ccg", "fano_factor", "firing_rate", "psth", "unit_inclusion"]
