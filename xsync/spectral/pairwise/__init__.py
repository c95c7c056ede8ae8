"""Spectral measures of two sites."""
