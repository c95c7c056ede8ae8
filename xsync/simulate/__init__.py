"""Seeded recordings with planted effects, for learning the measures and testing an analysis."""

from xsync.simulate.contours import collinear
from xsync.simulate.fields import field_potentials
from xsync.simulate.stacks import vsdi
from xsync.simulate.trains import spikes

__all__ = ["collinear", "field_potentials", "spikes", "vsdi"]
