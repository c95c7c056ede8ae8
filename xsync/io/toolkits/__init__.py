"""Other toolkits' objects."""
