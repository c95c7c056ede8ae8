"""Zarr and netCDF stores."""
