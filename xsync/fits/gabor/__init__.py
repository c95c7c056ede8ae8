"""Gabor functions fitted to correlograms."""
