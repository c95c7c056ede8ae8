"""A map of xsync for its user: its names by task, and which of them suit some data."""
