"""Correlograms, their corrections and their peaks."""
