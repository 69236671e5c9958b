"""A scan: the measured data, and all that is known of how they were measured."""

from qmri._scan.scan import PER_FRAME_KEYS, RANGE_KEYS, SEQUENCE_KEYS, Scan

__all__ = ["PER_FRAME_KEYS", "RANGE_KEYS", "SEQUENCE_KEYS", "Scan"]
