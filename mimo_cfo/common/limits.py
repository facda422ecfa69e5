"""Limits that every layer shares."""

MAX_CHANNELS = 8
"""The most antennas on either side of a link."""
