"""Preparing continuous signals: trials, filters and exclusions."""

__all__: list[str] = []
