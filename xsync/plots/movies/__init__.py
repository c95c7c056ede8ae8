"""Movies of maps over time."""
