"""Inner loops of transforms, filters and spectral measures."""
