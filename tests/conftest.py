"""Settings for the whole suite."""

from hypothesis import settings

# The same examples on every run and machine, however busy it is.
settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, max_examples=25
)
settings.load_profile("repeatable")
