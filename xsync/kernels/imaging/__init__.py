"""Corrections of movies. They sum in float64, leave NaN out, and overwrite what they are given."""
