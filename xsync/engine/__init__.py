"""Dask graphs over tiles that hold all trials of a few sites."""
