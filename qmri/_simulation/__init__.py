"""Simulated scans that carry their truth."""

from qmri._simulation.scan import simulate

__all__ = ["simulate"]
