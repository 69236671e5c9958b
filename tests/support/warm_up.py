"""A shorter warm-up, for tests that do not judge how good the maps are.

On a small scan the warm-up is most of the work. Other processes do not see the change.
"""

from unittest import mock

from qmri._methods import warm_up


def brief_warm_up():
    """A context in which each kind of step is still taken, but with few runs and products."""
    return mock.patch.object(warm_up, "_COARSE", warm_up._COARSE._replace(most_runs=5, products=6))
