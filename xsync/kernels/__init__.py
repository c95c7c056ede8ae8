"""Inner loops in NumPy and numba. Import these modules inside the task that needs them."""
