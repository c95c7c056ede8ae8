"""Coupling between spikes and field potentials."""

__all__: list[str] = []
