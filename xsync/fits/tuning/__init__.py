"""Tuning curves, and how two sites differ in them."""
