"""Coincidences that come in excess at some moment of the trial."""
