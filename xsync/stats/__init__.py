"""Resampling and tests, over any measure."""

__all__: list[str] = []
