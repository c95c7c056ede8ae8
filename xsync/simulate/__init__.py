"""Seeded recordings with planted effects, for learning the measures and testing an analysis."""

from xsync.simulate.collinear import collinear
from xsync.simulate.field_potentials import field_potentials
from xsync.simulate.figure_ground import figure_ground
from xsync.simulate.spikes import spikes
from xsync.simulate.vsdi import vsdi

__all__ = ["collinear", "field_potentials", "figure_ground", "spikes", "vsdi"]
