"""Testing a time-resolved measure against its own baseline."""
