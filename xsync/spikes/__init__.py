"""Synchrony in the time domain: correlograms and what is derived from them."""

from xsync.spikes.correlogram import ccg

__all__ = ["ccg"]
