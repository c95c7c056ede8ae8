"""Regression over pairs."""
