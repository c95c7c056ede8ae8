"""Movies from cameras."""
