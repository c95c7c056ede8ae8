"""Voltage-sensitive dye imaging: from camera counts to regions and responses."""

__all__: list[str] = []
