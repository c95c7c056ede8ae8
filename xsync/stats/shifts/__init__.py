"""Nulls that move one site against the other in time."""
