"""Seeded recordings with planted effects, for learning the measures and testing an analysis."""

from xsync.simulate.contours import collinear
from xsync.simulate.fields import field_potentials
from xsync.simulate.figures import figure_ground
from xsync.simulate.stacks import vsdi
from xsync.simulate.trains import spikes

__all__ = ["collinear", "field_potentials", "figure_ground", "spikes", "vsdi"]
