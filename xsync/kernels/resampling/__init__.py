"""Inner loops over resamples."""
