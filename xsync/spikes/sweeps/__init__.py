"""Pair measures from lists of spikes, at the cost of the spikes and not of the bins."""
