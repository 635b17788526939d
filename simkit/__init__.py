"""Simulate satellite tracking and determine orbits."""
