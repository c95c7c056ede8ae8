"""Spike counts that are kept as events, behind a Dask array."""
