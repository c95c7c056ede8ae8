"""Continuous recordings of acquisition systems, through Neo and MNE-Python."""
