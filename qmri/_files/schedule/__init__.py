"""Schedules of angles and times, in text tables and in files of arrays."""
