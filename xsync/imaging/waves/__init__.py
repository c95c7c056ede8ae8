"""Travelling waves: their direction, speed and singularities, and a test of a shared direction."""
