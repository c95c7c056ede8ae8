"""Spectral results of each site by itself."""
