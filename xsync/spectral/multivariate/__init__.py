"""Measures whose value for a pair depends on more than two sites, or on all frequencies."""
