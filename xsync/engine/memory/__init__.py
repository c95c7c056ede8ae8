"""Keeping tasks within memory: budgets, tiles and scratch files."""
