"""Smooth velocities in time, from a result's events."""
